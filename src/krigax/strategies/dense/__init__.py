"""Kriging from all the data."""
