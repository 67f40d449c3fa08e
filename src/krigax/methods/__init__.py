"""The functions that users call. Each poses a problem, solves it and returns a result."""
