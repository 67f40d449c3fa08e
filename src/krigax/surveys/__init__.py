"""From a user's files to the arguments of the methods, and from results back to files."""
