"""Boundary and barrier lines."""
