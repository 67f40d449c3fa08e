"""The default: a fitter that returns the automatic model of a survey."""
