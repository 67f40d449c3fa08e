"""GSLIB's kt3d and cokb3d: parameter files, data and output."""
