"""Scores that say which design to simulate next."""
