"""Which data a target sees, and what is factored once: all the data, the nearest, or overlapping patches."""
