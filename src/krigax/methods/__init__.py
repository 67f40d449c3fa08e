"""The verbs that users call: pose a problem, run it, report."""
