"""Small driven oceans that the tests of the model and of its users share."""

import dataclasses

import numpy as np
from grids import stratified

from parda.grid.fields import Fields
from parda.model import Forcing, OceanModel
from parda.settings.inputs import DAY
from parda.settings.model import ModelSettings


def driven_model(grid, temperature="potential", **settings):
    """A model with every kind of forcing on."""
    lon, lat = np.radians(grid.longitude()), np.radians(grid.latitude())
    forcing = Forcing(
        stress=lambda time: np.stack([-0.1 * np.cos(6 * lat), 0.04 * np.sin(3 * lon + time / (3 * DAY))]),
        heat=lambda time: 150 * np.sin(5 * lat + time / (5 * DAY)),
        fresh_water=lambda time: 5e-5 * (0.3 + np.cos(4 * lon)),
        temperature=lambda time: 26 + np.cos(lon),
    )
    settings = {"restoring": {"temperature_days": 30, "salinity_days": 60}, "sponge": {"width_km": 900}} | settings
    reference = dataclasses.replace(stratified(grid), temperature_kind=temperature)
    return OceanModel(grid, ModelSettings(**settings), forcing, reference)


def spun_up(grid, temperature="potential"):
    """That model, and a moving state at time 0."""
    model = driven_model(grid, temperature)
    return model, model.run(dataclasses.replace(stratified(grid), temperature_kind=temperature), -2 * DAY, 0)


def perturbation(grid, seed=0):
    """Noise of a likely size in each variable."""
    noise = Fields.random(grid, seed=seed)
    for name, size in {"temperature": 0.2, "salinity": 0.05, "ssh": 0.01, "u": 0.02, "v": 0.02}.items():
        noise[name] *= size
    return noise
