"""Fitting a model to a sample variogram."""
