"""Kriging from the neighbours that a search finds."""
