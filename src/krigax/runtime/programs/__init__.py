"""Compiled programs, kept in memory and between runs."""
