"""Minimisers of the inner loop's cost. They know only vectors and operators."""
