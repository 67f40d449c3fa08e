"""Tables, rasters, GSLIB files and model files. No mathematics."""
