"""Rasters in, and their values at points."""
