"""Fitting the amplitudes of B and R to the departures."""
