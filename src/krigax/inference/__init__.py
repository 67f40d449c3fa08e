"""Sample variograms, model fitting, likelihood and local intrinsic identification."""
