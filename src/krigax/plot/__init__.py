"""Figures, drawn from plain arrays and datasets. No mathematics."""
