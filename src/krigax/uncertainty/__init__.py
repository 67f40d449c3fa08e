"""The joint distribution of the errors at many targets: their covariance, and draws from it."""
