"""The default in time, and in more than three dimensions: a model of the algebra, fitted to blocks."""
