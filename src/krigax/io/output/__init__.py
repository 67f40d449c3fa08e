"""Results out, in the formats that GIS and geostatistics programs read."""
