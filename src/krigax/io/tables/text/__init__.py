"""Text tables, from their bytes to their cells."""
