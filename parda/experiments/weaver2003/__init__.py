"""Weaver (2003): 3D-Var against 4D-Var."""
