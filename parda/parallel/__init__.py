"""Tiles, halos, exact sums and distributed vectors. The only package that imports mpi4py."""
