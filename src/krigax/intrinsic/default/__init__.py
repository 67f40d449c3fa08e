"""The default: one model of the whole survey, kriged in overlapping patches."""
