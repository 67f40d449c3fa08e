"""Kriging from overlapping patches."""
