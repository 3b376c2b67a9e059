"""K, the balance operator of Weaver et al. (2005): salinity, density, sea level, pressure and currents."""

from parda.balance.operator import Balance

__all__ = ["Balance"]
