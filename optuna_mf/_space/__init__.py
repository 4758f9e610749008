"""The search space: what the objective asks for, and the rules that narrow it."""
