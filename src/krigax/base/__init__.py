"""What every layer shares: array handling, precision, warnings and optional packages."""
