"""Models as text and as files, and those of other packages."""
