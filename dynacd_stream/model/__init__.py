"""The paper's model, DynACD, and nothing else: arrays in, arrays out, and no I/O."""
