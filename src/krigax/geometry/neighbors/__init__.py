"""Finding the data that a search gives each target."""
