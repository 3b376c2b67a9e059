"""Projections to thousands of ranks: the model's counts, priced by this machine's rates and an assumed network."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parda.bench import elliptic
from parda.bench.counts import REDUCTIONS, Counts, imbalance, predict
from parda.bench.rates import Rates, measure_rates
from parda.examples.globe import global_mesh
from parda.formats.text_tables import markdown_table
from parda.grid.elliptic import default_method
from parda.grid.geometry import Grid
from parda.grid.mesh import Mesh
from parda.parallel.communicator import Communicator
from parda.schemes.memory import observation_bytes
from parda.settings.case import Case
from parda.workflow.memory import least_bytes

_RANKS_ON_NODE = 32  # which share one copy of the mesh
_LEVELS = 75
_RANKS = {4: (2, 16, 64, 256, 1024, 4096), 12: (64, 256, 1024, 4096)}  # by cells to a degree
# Assumed of a multigrid cycle: on each level four exchanges with six neighbours, and a quarter of the unknowns left.
_MESSAGES_PER_LEVEL = 24
_CG_REDUCTIONS = 3


@dataclass(frozen=True)
class Network:
    latency: float  # seconds for each message, software included
    bandwidth: float  # bytes in a second, for each rank

    def seconds(self, messages: np.ndarray | float, size: np.ndarray | float) -> np.ndarray:
        return np.asarray(messages * self.latency + size / self.bandwidth)

    def reduction(self, ranks: int) -> float:
        """Up a binary tree and down again."""
        return 2 * math.ceil(math.log2(ranks)) * self.latency


@dataclass(frozen=True)
class SolveRates:
    """Of the elliptic solve on one core."""

    direct: float  # seconds for each unknown
    multigrid: float  # the same, for all its iterations
    iterations: int

    def seconds(self, unknowns: int, ranks: int, network: Network) -> float:
        """One solve by the default method. A direct one counts as serial, with all values sent there and back."""
        if default_method(unknowns, ranks)["ksp_type"] == "preonly":
            return self.direct * unknowns + 2 * float(network.seconds(ranks - 1, 8 * unknowns * (1 - 1 / ranks)))
        cycle = math.log(unknowns, 4) * _MESSAGES_PER_LEVEL * network.latency
        waiting = self.iterations * (cycle + _CG_REDUCTIONS * network.reduction(ranks))
        return self.multigrid * unknowns / ranks + waiting


def iteration_seconds(counts: Counts, rates: Rates, network: Network) -> dict[str, float]:
    """The parts of an iteration on the slowest rank. No credit is given for messages that overlap computing."""
    computing, sending = rates.seconds(counts), network.seconds(counts.messages, counts.bytes)
    slowest = np.argmax(computing + sending)
    reducing = REDUCTIONS * network.reduction(len(counts.tiles))
    return {"Computing": float(computing[slowest]), "Messages": float(sending[slowest]), "Reductions": reducing}


def memory_bytes(mesh: Mesh, counts: Counts) -> list[int]:
    """For each rank, the estimate by which `parda analyse` would refuse a case with the default settings."""
    whole, needs = Grid(mesh, Communicator.alone()), []
    whole.comm.ranks_on_node = min(len(counts.tiles), _RANKS_ON_NODE)
    case = Case.model_validate({"background": {"files": ["unread.nc"]}})
    for tile, observations in zip(counts.tiles, counts.observations, strict=True):
        grid = copy.copy(whole)
        grid.tile = tile
        needs.append(least_bytes(grid, case) + observation_bytes(case.solver, int(observations)))
    return needs


def report(network: Network) -> Iterator[str]:
    """Paragraphs, as they become known. It runs on one rank."""
    yield (
        f"PROJECTIONS, not measurements. Assumed: {network.latency * 1e6:g} µs for each message, "
        f"{network.bandwidth / 1e9:g} GB/s for each rank, and cores as fast as this one is alone."
    )
    rates, solves = measure_rates(_LEVELS), _measure_solves()
    each = dict(rates.seconds_for_each)
    fixed = each.pop("iteration")
    yield (
        f"Measured here: an iteration takes {fixed * 1e3:.1f} ms, and in ns for each of its "
        + ", ".join(f"{name.replace('_', ' ')} {rate * 1e9:.2f}" for name, rate in each.items())
        + f" (worst misfit {rates.worst_misfit:.0%}). For each elliptic unknown: Cholesky {solves.direct * 1e9:.0f}, "
        f"multigrid {solves.multigrid * 1e9:,.0f} in {solves.iterations} iterations."
    )
    for cells, rank_counts in _RANKS.items():
        mesh = global_mesh(Communicator.alone(), 1 / cells, _LEVELS)
        tilings = [predict(mesh, ranks) for ranks in rank_counts]
        grid = f"1/{cells}°, {' x '.join(map(str, mesh.shape[::-1]))}"
        yield f"Projected counts at {grid}, in one iteration. Messages and MB are the most that any rank sends."
        yield markdown_table([_count_row(mesh, counts) for counts in tilings])
        yield f"Projected ms for an iteration at {grid}. Elliptic: the two more solves of elliptic sea level."
        yield markdown_table(_time_rows(mesh, tilings, rates, solves, network))


def _measure_solves() -> SolveRates:
    figures = elliptic.run(Communicator.alone(), 0.5)
    direct, multigrid = (figures[method]["solve_seconds"] / figures["unknowns"] for method in ("default", "multigrid"))
    return SolveRates(direct, multigrid, figures["multigrid"]["iterations"])


def _count_row(mesh: Mesh, counts: Counts) -> dict[str, str]:
    memory = memory_bytes(mesh, counts)
    return {
        "Ranks": f"{len(counts.tiles):,}",
        "Messages": f"{counts.messages.max():,}",
        "MB sent": f"{counts.bytes.max() / 1e6:.1f}",
        "Redundancy": f"{counts.redundancy:.2f}",
        "Wet imbalance": f"{imbalance(counts.wet_cells):.1%}",
        "Largest tile / mean": f"{1 + imbalance(counts.points):.1f}",
        "GB a rank, mean": f"{np.mean(memory) / 1e9:.2f}",
        "GB a rank, most": f"{max(memory) / 1e9:.2f}",
    }


def _time_rows(
    mesh: Mesh, tilings: list[Counts], rates: Rates, solves: SolveRates, network: Network
) -> list[dict[str, str]]:
    rows, unknowns = [], int(np.count_nonzero(mesh.levels))
    first = sum(iteration_seconds(tilings[0], rates, network).values()) * len(tilings[0].tiles)
    for counts in tilings:
        ranks, parts = len(counts.tiles), iteration_seconds(counts, rates, network)
        total = sum(parts.values())
        rows.append(
            {
                "Ranks": f"{ranks:,}",
                **{name: f"{seconds * 1e3:,.1f}" for name, seconds in (parts | {"Total": total}).items()},
                "Time imbalance": f"{imbalance(rates.seconds(counts)):.0%}",
                "Efficiency": f"{first / (total * ranks):.0%}",
                "Elliptic": f"{2e3 * solves.seconds(unknowns, ranks, network):,.0f}",
            }
        )
    return rows
