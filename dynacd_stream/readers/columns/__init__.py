"""Guessing which of a table's columns holds the source, the target, the time and the weight."""
