"""Searches for the design with the highest score."""
