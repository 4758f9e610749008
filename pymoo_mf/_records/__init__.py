"""The records: individuals as evaluations, and the history of both."""
