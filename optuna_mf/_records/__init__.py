"""The records: what is stored in a study, and how its trials are read back."""
