"""A small basin in Veros, for `test_veros.py`. It runs in Veros's own environment, and knows nothing of parda.

veros_basin.py twin FOLDER                                 the truth and a wrong run, day by day
veros_basin.py day SNAPSHOT INCREMENT OUTPUT               one day from the restart beside SNAPSHOT
"""

import sys
from pathlib import Path

import h5py
import numpy as np
from veros import VerosSetup, runtime_settings, veros_routine

runtime_settings.update(linear_solver="scipy", loglevel="error")
DAY = 86400.0


class Basin(VerosSetup):
    warming = 0.0

    @veros_routine
    def set_parameter(self, state):
        settings = state.settings
        settings.nx, settings.ny, settings.nz = 10, 8, 4
        settings.dt_mom = settings.dt_tracer = DAY / 12
        settings.x_origin, settings.y_origin, settings.coord_degree = 320.0, 14.0, True
        settings.enable_hor_friction, settings.A_h = True, 1e5
        settings.enable_hor_diffusion, settings.K_h = True, 1e3
        settings.eq_of_state_type = 3

    @veros_routine
    def set_grid(self, state):
        vs = state.variables
        vs.dxt, vs.dyt, vs.dzt = 2 + 0 * vs.dxt, 2 + 0 * vs.dyt, np.array([220.0, 190, 160, 130])

    @veros_routine
    def set_coriolis(self, state):
        vs = state.variables
        vs.coriolis_t = 0 * vs.coriolis_t + 2 * state.settings.omega * np.sin(np.radians(vs.yt))

    @veros_routine
    def set_topography(self, state):
        vs = state.variables
        vs.kbot = np.ones_like(vs.kbot) + (vs.xt[:, None] < 323)  # a shelf in the west

    @veros_routine
    def set_initial_conditions(self, state):
        vs = state.variables
        eddy = self.warming * np.exp(-((vs.xt[:, None] - 330) ** 2 + (vs.yt - 21) ** 2) / 30)
        vs.temp = 0 * vs.temp + ((4 + (18 + eddy[..., None]) * np.exp(vs.zt / 400)) * vs.maskT)[..., None]
        vs.salt = 0 * vs.salt + 35 * vs.maskT[..., None]
        vs.surface_taux = 0.05 * np.sin((vs.yt - 13) / 5) * vs.maskU[:, :, -1]

    @veros_routine
    def set_forcing(self, state):
        pass

    @veros_routine
    def set_diagnostics(self, state):
        snapshot = state.diagnostics["snapshot"]
        snapshot.output_path, snapshot.output_frequency = str(self.folder / "snapshot.nc"), DAY
        snapshot.output_variables = ["temp", "salt", "u", "v"]

    @veros_routine
    def after_timestep(self, state):
        pass


def run(folder, days, restart=None, increment=None, warming=0.0):
    folder.mkdir(exist_ok=True)
    files = {"restart_output_filename": str(folder / "restart.h5"), "restart_input_filename": restart and str(restart)}
    basin = Basin(override={"runlen": days * DAY, **files})
    basin.folder, basin.warming = folder, warming
    basin.setup()
    if increment:
        with h5py.File(increment) as file, basin.state.variables.unlock():
            for ours, theirs in {"temp": "temperature", "salt": "salinity"}.items():
                change = np.pad(np.where(file[theirs][:] < 1e19, file[theirs][:], 0).T, [(2, 2), (2, 2), (0, 0)])
                setattr(basin.state.variables, ours, getattr(basin.state.variables, ours) + change[..., None])
    basin.run(show_progress_bar=False)


if __name__ == "__main__":
    task, *paths = sys.argv[1], *map(Path, sys.argv[2:])
    if task == "twin":
        run(paths[0] / "truth", 3, warming=2.0)
        run(paths[0] / "first", 1)
        run(paths[0] / "free", 2, paths[0] / "first/restart.h5")
    else:
        run(paths[2], 1, paths[0].with_name("restart.h5"), paths[1])
