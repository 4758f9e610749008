"""Risk from a batch of simulations of one design, by polynomial chaos or plain sampling."""
