"""Start designs."""
