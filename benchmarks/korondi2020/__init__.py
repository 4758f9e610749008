"""Tables 2, 4 and 6 of Korondi et al. (2020)."""
