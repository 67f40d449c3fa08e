"""What the methods return, with provenance, datasets and the choice of figure."""
