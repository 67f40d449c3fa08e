"""Grids, metrics, neighbour search and boundary lines."""
