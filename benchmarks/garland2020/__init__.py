"""The modified Branin cases of Garland et al. (2020)."""
