"""Rules that say at which level to simulate it."""
