"""Learning curves: what the values on the way say of the final one, and when to stop."""
