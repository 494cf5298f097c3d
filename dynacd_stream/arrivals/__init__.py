"""Which files make which snapshot, and in what order: one answer for every way in."""
