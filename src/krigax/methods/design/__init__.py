"""Sampling design: which sites to measure."""
