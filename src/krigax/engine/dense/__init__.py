"""Global kriging, from one factorisation."""
