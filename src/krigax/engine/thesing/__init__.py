"""Thesing's rules, which identify the covariance and the order of the trend at every target."""
