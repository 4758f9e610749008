"""What the history says of designs that have not been simulated."""
