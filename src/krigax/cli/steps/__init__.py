"""From flags to the arguments of the library, and from its results to files and printed lines."""
