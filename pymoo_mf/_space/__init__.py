"""The search space: a problem's variables, constraints and levels."""
