"""Vectors, linear operators and minimisers. Nothing here knows a grid."""
