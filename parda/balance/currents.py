"""Balanced currents: density, then pressure, its equatorial correction and geostrophy, a few levels at a time."""

import numpy as np

from parda.balance.columns import chunks, padded_planes
from parda.balance.density import Expansion
from parda.balance.equator import EquatorialCorrection
from parda.balance.geostrophy import Geostrophy
from parda.balance.pressure import PressureGradient, differences_adjoint, level_order
from parda.grid.fields import Fields
from parda.grid.geometry import Grid


class Currents:
    """(δu_B, δv_B) from δT, δS and the sea level that the fields hold, which sets the pressure at the reference
    depth. All calls are collective.

    The adjoint fills halos and gathers, as the forward does, so both have the same bits on any tiling.
    """

    def __init__(self, grid: Grid, reference_depth: float) -> None:
        self._grid = grid
        self._chunks = chunks(grid, level_order(grid, reference_depth))
        self._along_i = PressureGradient(grid, "U", reference_depth)
        self._along_j = PressureGradient(grid, "V", reference_depth)
        self._correction = EquatorialCorrection(grid)
        self._u, self._v = Geostrophy(grid, "U"), Geostrophy(grid, "V")
        self._buffers = [padded_planes(grid) for _ in range(3)]
        self._plane = np.zeros(grid.tile.shape)

    def add(self, expansion: Expansion, fields: Fields, sign: float) -> None:
        halo = self._grid.halo(1)
        ssh = halo.pad(fields["ssh"])
        self._along_i.begin(ssh)
        self._along_j.begin(ssh)
        for chunk in self._chunks:
            density, east, north = (buffer[: chunk.size] for buffer in self._buffers)
            expansion.density(fields, chunk, density)
            halo.fill(density)
            self._along_i.advance(chunk, density, east)
            self._v.add(chunk, east, sign, fields["v"])
            self._along_j.advance(chunk, density, north)
            self._correction.forward(chunk, north)
            self._u.add(chunk, north, sign, fields["u"])

    def add_adjoint(self, expansion: Expansion, fields: Fields) -> None:
        self._along_i.begin_adjoint()
        self._along_j.begin_adjoint()
        for chunk in reversed(self._chunks):
            spare, east, north = (buffer[: chunk.size] for buffer in self._buffers)
            self._u.adjoint(chunk, fields["u"], spare, north)
            self._correction.adjoint(chunk, north)
            self._along_j.advance_adjoint(chunk, north)
            self._v.adjoint(chunk, fields["v"], spare, east)
            self._along_i.advance_adjoint(chunk, east)
            self._fill(east, north)
            for n, k in enumerate(chunk):
                differences_adjoint(east[n], north[n], self._plane)
                expansion.add_density_adjoint(fields, k, self._plane)
        east, north = self._buffers[1][0], self._buffers[2][0]
        self._along_i.end_adjoint(east)
        self._along_j.end_adjoint(north)
        self._fill(east, north)
        differences_adjoint(east, north, self._plane)
        fields["ssh"] += self._plane * (self._grid.levels() > 0)

    def _fill(self, east: np.ndarray, north: np.ndarray) -> None:
        finish = self._grid.halo(1, "U").start(east, vector=True)
        self._grid.halo(1, "V").fill(north, vector=True)
        finish()
