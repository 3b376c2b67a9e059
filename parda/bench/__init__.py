"""Benchmarks and scaling studies."""
