"""Kriging with no model given: the default, and Thesing's rules."""
