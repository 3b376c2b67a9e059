"""From samples of the departures to the factors on B's and R's default standard deviations. All is collective."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parda.covariance.adaptive.blocks import Traits, block_of
from parda.covariance.adaptive.depths import depth_factors
from parda.covariance.adaptive.likelihood import Block, most_probable
from parda.covariance.adaptive.observation_errors import default_errors
from parda.covariance.adaptive.sample import KINDS, blocks_of
from parda.covariance.columns import depth_weights
from parda.covariance.components import Factors
from parda.covariance.multiscale import MultiscaleError
from parda.covariance.ocean_scales import PRIORS

LEAST_PLACES = 10  # with fewer the prior stands, and an analysis is linear in its departures
_GROSS = 8.0  # medians of the departures over their expected sizes


@dataclass(frozen=True)
class Fit:
    factors: Factors
    values: int = 0  # that it rests on; 0 if the prior stands
    outliers: int = 0


def fit_factors(covariance: MultiscaleError, samples: Sequence[np.ndarray]) -> Fit:
    """From each window's `gather_sample`, made with no factors. The covariance's own stay as they are.

    The first rank fits and rounds, so the result depends neither on the tiling nor on the last bits of the departures.
    """
    comm, given, pooled = covariance.grid.comm, covariance.factors, np.concatenate(samples)
    if sum(np.unique(sample["cell"]).size for sample in samples) < LEAST_PLACES or not pooled["departure"].any():
        return Fit(given)
    by_depth = comm.on_root(lambda: _by_depth(covariance, pooled))
    shaped = covariance.with_factors(Factors(given.by_name, {**by_depth, **given.by_depth}))
    places = {kind: _places(samples, kind) for kind in KINDS}
    leaders = _leaders(covariance, places)
    blocks, used, outliers = [], 0, 0
    for sample in (sample.copy() for sample in samples if sample.size):
        for name in filter(covariance.adapts, shaped.factors.by_depth):
            rows = sample["kind"] == KINDS.index(name)
            for column in ("size", "error_scale"):
                sample[column][rows] *= shaped.factors.at_depths(name, sample["depth"][rows])
        sound = _without_gross_errors(sample)
        rows = comm.on_root(lambda: blocks_of(sound))  # noqa: B023
        chosen = np.unique(np.concatenate([np.zeros(0, int), *rows]))
        values, used, outliers = sound[chosen], used + chosen.size, outliers + sample.size - sound.size
        traits = _traits(shaped, values)
        if comm.is_root:
            blocks += [
                block_of(values, traits, np.searchsorted(chosen, each), shaped.all_components, leaders) for each in rows
            ]
    fixed = dict(given.by_name)
    for kind in ("sst", "ssh"):
        # Within one day, an error that neighbours share cannot be told from the background's.
        if max(np.unique(sample["day"][sample["kind"] == KINDS.index(kind)]).size for sample in samples) == 1:
            fixed.setdefault(f"{kind}_shared_error", 0.0)
    variables = {name: variable for name, variable in _variables(covariance).items() if name not in leaders}
    has_profiles = places["temperature"] >= LEAST_PLACES
    found, dropped = comm.on_root(lambda: _in_stages(blocks, variables, fixed, has_profiles))
    found |= {name: (found | fixed)[leader] for name, leader in leaders.items()}
    if "ssh_basin" in found:
        # A basin's sea level tells of its mass, and of the altimeter's reference, as much as of its heat.
        # The departures cannot show that once their offset is removed.
        found["ssh_basin"] = max(found["ssh_basin"], (found | fixed).get("temperature_basin", 0.0))
    rounded = {name: float(f"{value:.3g}") for name, value in found.items()}
    return Fit(Factors(rounded | fixed, shaped.factors.by_depth), used, outliers + dropped)


def _in_stages(
    blocks: list[Block], variables: dict[str, str], fixed: dict[str, float], has_profiles: bool
) -> tuple[dict[str, float], int]:
    """Profiles set the errors of temperature and salinity, which the far more values of sea level would outvote."""
    at_sea_level = [block.kinds == KINDS.index("ssh") for block in blocks]
    if not has_profiles or not any(rows.any() for rows in at_sea_level):
        return most_probable(blocks, variables, fixed)
    below = [block.part(~rows) for block, rows in zip(blocks, at_sea_level, strict=True) if not rows.all()]
    found, dropped = most_probable(below, variables, fixed)
    settled = {name: factor for name, factor in found.items() if variables[name] != "ssh"}
    above = [block for block, rows in zip(blocks, at_sea_level, strict=True) if rows.any()]
    more, dropped_too = most_probable(above, variables, fixed | settled)
    return settled | more, dropped + dropped_too


def _places(samples: Sequence[np.ndarray], kind: str) -> int:
    return sum(np.unique(sample["cell"][sample["kind"] == KINDS.index(kind)]).size for sample in samples)


def _leaders(covariance: MultiscaleError, places: dict[str, int]) -> dict[str, str]:
    """For the components that the data cannot tell from another, that other. They keep their prior ratio."""
    leaders: dict[str, str] = {}
    if places["salinity"] < LEAST_PLACES:
        leaders |= {f"salinity_{scale}": f"temperature_{scale}" for scale in PRIORS}
    if places["temperature"] < LEAST_PLACES:
        eddies = "displacement" if places["sst"] >= LEAST_PLACES else "temperature_eddy"
        leaders |= {"displacement": eddies, "ssh_eddy": eddies, "ssh_broad": "temperature_broad"}
    free = {each.name for each in covariance.all_components if each.is_adaptive} - covariance.factors.by_name.keys()
    return {name: leader for name, leader in leaders.items() if name != leader and {name, leader} <= free}


def _variables(covariance: MultiscaleError) -> dict[str, str]:
    """Every factor, with the variable whose others it follows."""
    variables = {each.name: each.variables[0] for each in covariance.all_components if each.is_adaptive}
    for kind in KINDS:
        variables |= dict.fromkeys([f"{kind}_error", f"{kind}_shared_error"], "temperature" if kind == "sst" else kind)
    return variables | {"velocity_error": "u"}


def _by_depth(covariance: MultiscaleError, sample: np.ndarray) -> dict[str, list[tuple[float, float]]]:
    profiles = {}
    for name in ("temperature", "salinity"):
        values = sample[(sample["kind"] == KINDS.index(name)) & (sample["depth"] > 0)]
        is_free = covariance.adapts(name) and name not in covariance.factors.by_depth
        if is_free and np.unique(values["cell"]).size >= LEAST_PLACES and values["departure"].any():
            # What a given error explains says nothing of the background.
            excess = np.sqrt(
                np.maximum(
                    values["departure"] ** 2 - np.nan_to_num(values["error"]) ** 2, 0.25 * values["departure"] ** 2
                )
            )
            profiles[name] = depth_factors(values["depth"], excess / values["size"])
    return profiles


def _without_gross_errors(sample: np.ndarray) -> np.ndarray:
    sizes = np.abs(sample["departure"]) / np.hypot(sample["size"], np.nan_to_num(sample["error"]))
    kept = np.ones(sample.size, bool)
    for kind in np.unique(sample["kind"]):
        rows = sample["kind"] == kind
        kept[rows] = sizes[rows] <= _GROSS * (np.median(sizes[rows]) or np.inf)
    return sample[kept]


def _traits(covariance: MultiscaleError, values: np.ndarray) -> Traits:
    """Each value's are found by the rank that holds its column, and gathered."""
    grid = covariance.grid
    rows = np.flatnonzero(grid.tiling.owner(values["cell"]) == grid.comm.rank)
    mine, columns = values[rows], grid.tile_columns(values["cell"][rows])
    kinds = {KINDS[kind] for kind in np.unique(values["kind"])}
    at_depth = depth_weights(grid.depth, grid.levels().ravel()[columns], mine["depth"])
    weights = {"temperature": at_depth * np.isin(mine["kind"], [KINDS.index("temperature"), KINDS.index("sst")])}
    if "salinity" in kinds:
        weights["salinity"] = at_depth * (mine["kind"] == KINDS.index("salinity"))
    if "ssh" in kinds:
        weights["ssh"] = 1.0 * (mine["kind"] == KINDS.index("ssh"))[None]
    scales = {each.name: each.scales for each in covariance.all_components} | {"eddies": covariance.eddies}
    local = (
        covariance.on(weights).in_columns(columns).adjoint(weights),
        {name: np.array([each.x.ravel()[columns], each.y.ravel()[columns]]) for name, each in scales.items()},
        {"": covariance.stretched_depth(columns, mine["depth"])},
    )
    parts = grid.comm.gather_all((rows, local))
    order = np.argsort(np.concatenate([each for each, _ in parts]))
    responses, lengths, stretched = (
        {name: np.concatenate([part[n][name] for _, part in parts], axis=-1)[..., order] for name in local[n]}
        for n in range(3)
    )
    return Traits(responses, lengths, stretched[""], default_errors(values["kind"], values["error_scale"]))
