"""Writing results in the formats that GIS and geostatistics programs read."""
