"""Covariance models: immutable pytrees."""
