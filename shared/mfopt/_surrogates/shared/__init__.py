"""`MFKriging` for several outputs at once, which share a kernel and its training."""
