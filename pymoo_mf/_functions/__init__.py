"""The functions that users call on a result or an algorithm, and the problem of risks."""
