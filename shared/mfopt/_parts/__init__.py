"""The parts of a strategy, and what they are shown."""
