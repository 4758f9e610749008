"""Models of one output at every level. They know nothing of optimisation."""
