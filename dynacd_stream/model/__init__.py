"""The DynACD model: arrays in, arrays out, and no I/O."""
