"""The default method: one model fitted to the whole survey, and kriged in overlapping patches."""
