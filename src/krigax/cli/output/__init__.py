"""From results to what the user gets: files, figures and printed sentences.

All use the names, rows and coordinate system of the files that the data came from.
"""
