"""The checks of `rdz doctor`."""
