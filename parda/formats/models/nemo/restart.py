"""The corrected copy of a NEMO restart, whole or by rank."""

import glob
import re
from pathlib import Path

import numpy as np

from parda.formats.gridded.layout import FileLayout
from parda.formats.models.corrections import restart_copies, transport
from parda.formats.models.interface import Correction
from parda.formats.netcdf import pieces_of
from parda.grid.variables import VARIABLES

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


def files_of_restart(path: Path) -> list[Path]:
    """The ocean's, and beside them those of its ice, tracers and icebergs."""
    stem = glob.escape(re.sub(r"(_\d{4,})?\.nc4?$", "", path.name))
    others = [each for kind in ("ice", "trc", "icb") for each in sorted(path.parent.glob(f"{stem}_{kind}*.nc"))]
    return [piece.path for piece in pieces_of(path)] + others


def correct_restart(copies: dict[Path, Path], correction: Correction) -> None:
    """Collective."""
    increment, layout = correction.increment, correction.domain.layout
    grid, source = increment.grid, correction.catalogue.records["temperature"][correction.index].source
    if source.shape != layout.shape:  # the mesh's file has halos and the restart has none, or the reverse
        ny, nx = grid.topology.shape
        layout = FileLayout.nemo(grid.mesh, source.shape[1] > nx, source.shape[0] > ny)
    with restart_copies(grid, source.path, copies) as restart:
        for name, levels in _TIME_LEVELS.items():
            restart.add(levels, increment[name], layout, VARIABLES[name].point)
            if name in _DEPTH_MEANS:
                restart.add(_DEPTH_MEANS[name], _depth_mean(correction, name), layout, VARIABLES[name].point)
        restart.stretch(_THICKNESSES, increment["ssh"], layout)


def _depth_mean(correction: Correction, name: str) -> np.ndarray:
    if correction.layers:
        return sum(correction.layers.shares(VARIABLES[name].point) * correction.increment[name], np.zeros(()))
    flow, depth = transport(correction.increment, name)
    return np.divide(flow, depth, out=flow, where=depth > 0)
