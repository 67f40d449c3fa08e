"""The user-facing methods: check the input, search, run, report."""
