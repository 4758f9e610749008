"""Design variables, their conditions, and the space that they span."""
