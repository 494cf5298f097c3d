"""A monitor for networks that arrive as periodic dumps, built on the DynACD model."""
