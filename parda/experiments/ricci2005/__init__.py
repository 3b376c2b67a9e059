"""Ricci et al. (2005): the T-S constraint."""
