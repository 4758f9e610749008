"""Trust-region model management (Alexandrov et al. 1998), by which the default search converges."""
