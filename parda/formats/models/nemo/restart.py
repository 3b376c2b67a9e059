"""The corrected copy of a NEMO restart, whole or by rank."""

import glob
import re
from pathlib import Path

import numpy as np

from parda.formats.gridded.layout import FileLayout
from parda.formats.gridded.source import Source
from parda.formats.models.corrections import restart_copies, transport
from parda.formats.models.interface import Correction
from parda.formats.netcdf import pieces_of, variable_names
from parda.grid.variables import VARIABLES
from parda.settings.variables import ICE

# Every time level of leapfrog, of RK3 and of the barotropic steps gets the increment, or it would pass for a tendency.
_TIME_LEVELS = {
    "temperature": ("tn", "tb"),
    "salinity": ("sn", "sb"),
    "ssh": ("sshn", "sshb", "ssha", "sshb_e", "sshbb_e"),
    "u": ("un", "ub"),
    "v": ("vn", "vb"),
}
_DEPTH_MEANS = {"u": ("uu_n", "ub_e", "ubb_e"), "v": ("vv_n", "vb_e", "vbb_e")}
_THICKNESSES = ("e3t_n", "e3t_b", "fse3t_n", "fse3t_b")  # of levels that move with the surface
# SI3's amounts for each square metre of sea: of area, volume, salt, age, ponds and heat.
_ICE_AMOUNTS = re.compile(r"a_i|v_i|v_s|sv_i|oa_i|a_ip|v_ip|v_il|(e_i|e_s|szv_i)_l\d+")
_LEAST_ICE = 1e-6  # a lesser cover has no thickness to speak of


def files_of_restart(path: Path) -> list[Path]:
    """The ocean's, and beside them those of its ice, tracers and icebergs."""
    stem = glob.escape(re.sub(r"(_\d{4,})?\.nc4?$", "", path.name))
    others = [each for kind in ("ice", "trc", "icb") for each in sorted(path.parent.glob(f"{stem}_{kind}*.nc"))]
    return [piece.path for piece in pieces_of(path)] + others


def correct_restart(copies: dict[Path, Path], correction: Correction) -> None:
    """Collective."""
    increment = correction.increment
    grid, source = increment.grid, correction.catalogue.records["temperature"][correction.index].source
    layout = _layout_of(correction, source)
    with restart_copies(grid, source.path, copies) as restart:
        for name, levels in _TIME_LEVELS.items():
            restart.add(levels, increment[name], layout, VARIABLES[name].point)
            if name in _DEPTH_MEANS:
                restart.add(_DEPTH_MEANS[name], _depth_mean(correction, name), layout, VARIABLES[name].point)
        restart.stretch(_THICKNESSES, increment["ssh"], layout)


def correct_declared(
    copies: dict[Path, Path], correction: Correction, name: str, source: Source, change: np.ndarray
) -> bool:
    """A tracer's change goes to both of its time levels. SI3's ice keeps its thickness, snow, salinity and temperature.

    Collective.
    """
    grid, layout, stored = correction.domain.grid, _layout_of(correction, source), source.name.lower()
    if name == ICE and stored != "a_i":
        return False
    with restart_copies(grid, source.path, copies) as restart:
        if name != ICE:
            names = [f"tr{level}{stored[3:]}" for level in "nb"] if stored[:3] in ("trn", "trb") else [source.name]
            restart.add(names, change, layout)
            return True
        cover = correction.background[ICE].astype(float)
        growth = np.divide(change, cover, out=np.zeros(cover.shape), where=cover > _LEAST_ICE)
        held = grid.comm.on_root(lambda: sorted(filter(_ICE_AMOUNTS.fullmatch, variable_names(source.path))))
        restart.grow(held, growth, layout)
    if count := grid.comm.count(np.count_nonzero((cover <= _LEAST_ICE) & (change > 0.01))):
        correction.domain.note(
            f"The analysis has new ice in {count:,} cells of open water. The corrected restart lacks it, since its "
            "thickness is not known. NEMO makes such ice from bckinseaice."
        )
    return True


def _layout_of(correction: Correction, source: Source) -> FileLayout:
    """The mesh's file may have halos and the restart none, or the reverse."""
    grid, layout = correction.domain.grid, correction.domain.layout
    ny, nx = grid.topology.shape
    return (
        layout
        if source.shape == layout.shape
        else FileLayout.nemo(grid.mesh, source.shape[1] > nx, source.shape[0] > ny)
    )


def _depth_mean(correction: Correction, name: str) -> np.ndarray:
    if correction.layers:
        return sum(correction.layers.shares(VARIABLES[name].point) * correction.increment[name], np.zeros(()))
    flow, depth = transport(correction.increment, name)
    return np.divide(flow, depth, out=flow, where=depth > 0)
