"""Cutting a table's rows into periods, each of which becomes a snapshot."""
