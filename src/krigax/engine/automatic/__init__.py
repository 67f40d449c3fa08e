"""Kriging with the automatic model."""
