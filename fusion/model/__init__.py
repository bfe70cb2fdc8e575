"""What all estimators share, and the two simple ones: path loss alone, and the paper's Algorithm 1."""
