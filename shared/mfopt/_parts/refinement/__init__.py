"""How top-level evaluations converge on an optimum, and leave it once it is spent."""
