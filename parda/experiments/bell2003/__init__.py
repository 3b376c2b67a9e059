"""Bell et al. (2003): Timely Optimal Interpolation."""
