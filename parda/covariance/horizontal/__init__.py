"""Horizontal correlations: each level by itself, within its own coasts."""
