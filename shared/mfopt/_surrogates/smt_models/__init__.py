"""SMT's own multi-fidelity models."""
