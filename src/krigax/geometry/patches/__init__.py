"""Overlapping patches of data that cover all of space."""
