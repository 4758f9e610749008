"""One Gaussian process over designs and a fidelity that is a number."""
