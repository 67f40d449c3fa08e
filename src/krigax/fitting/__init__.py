"""Fitting a model to data: likelihood, regression and the optimiser."""
