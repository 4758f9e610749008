"""Stochastic radial basis functions."""
