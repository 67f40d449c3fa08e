"""Reading rasters, and sampling them at points."""
