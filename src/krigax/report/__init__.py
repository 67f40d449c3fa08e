"""One self-contained page about a map."""
