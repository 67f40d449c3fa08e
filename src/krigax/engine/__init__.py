"""Observations, assembly and solvers. Pure JAX: no I/O and no host callback."""
