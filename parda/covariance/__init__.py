"""The background-error covariance B = U Uᵀ, with U = K D F (Weaver et al. 2005, eq. 10)."""
