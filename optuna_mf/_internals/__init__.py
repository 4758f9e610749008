"""All that leans on what Optuna does not promise. `tests/hosts/optuna/test_internals.py` watches it."""
