"""Weaver et al. (2005): the multivariate balance."""
