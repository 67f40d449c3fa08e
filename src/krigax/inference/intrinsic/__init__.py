"""Local intrinsic kriging: the covariance and the order of the trend, identified at every target."""
