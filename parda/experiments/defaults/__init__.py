"""Twins of parda's own default settings."""
