"""Bonekamp et al. (2001): 4D-Var on the surface forcing."""
