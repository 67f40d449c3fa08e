"""Estimating the data from one another: folds, and what each one hides."""
