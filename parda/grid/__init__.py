"""C-grid geometry, fields on it, the equation of state and the elliptic solver."""
