"""Autoregressive co-kriging, and the surrogates that are built on it."""
