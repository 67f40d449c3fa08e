"""One file for each command, whose docstring is its help.

A command imports its steps as it runs, so that `--help` does not wait for JAX.
"""
