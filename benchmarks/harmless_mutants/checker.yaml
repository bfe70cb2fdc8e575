"objections: True  =>  False": It is zip's `strict`, over two lists that the same loop fills with one entry for each transmitter.
"_is_over: mean_db[worst] + _points(len(on)) @ np.linalg.cholesky(covariance[worst] + 1e-06 * np.eye(len(on))).T  =>  mean_db[worst] - _points(len(on)) @ np.linalg.cholesky(covariance[worst] + 1e-06 * np.eye(len(on))).T":
  The normal distribution is symmetric, so the mirrored points are as good a sample of it.
"_points: _POINTS + 1  =>  _POINTS - 1": Counting on 2,046 points in place of 2,048 changes a count by two at most, and on average by 0.1%.
