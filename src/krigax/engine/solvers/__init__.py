"""Batches of positive definite systems, one solver a file."""
