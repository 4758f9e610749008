"""Risk through the surrogate against sampled risk and against BoTorch."""
