"""Evaluations as the rows of a table: earlier ones to import, and a round's sheet."""
