"""One file a command. Each imports its steps as it runs, so that `--help` does not pay for JAX."""
