"""Results in the terms of the files that their data came from: as layers, tables, figures and sentences."""
