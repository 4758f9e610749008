"""The functions that users call on a study or a trial."""
