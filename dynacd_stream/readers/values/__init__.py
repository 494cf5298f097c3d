"""Parsing a column's cells as node names, times or weights."""
