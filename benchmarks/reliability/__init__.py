"""Reliability-based design: whether answers that are called safe are safe, and what they cost."""
