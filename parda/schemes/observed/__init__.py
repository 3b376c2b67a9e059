"""H B Hᵀ of 3D-Var, applied and roughly inverted without whole fields."""
