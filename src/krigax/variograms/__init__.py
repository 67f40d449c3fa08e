"""Sample variograms."""
