"""From the case's ensemble to its hybrid B. Every call is collective."""

from typing import Any

import numpy as np

from parda.covariance.hybrid import with_members, with_variances
from parda.covariance.multiscale import MultiscaleError
from parda.covariance.scales import UNCAPPED, Scales
from parda.errors import InputError
from parda.formats.gridded.samples import Samples
from parda.parallel.sums import exact_dots
from parda.progress import Progress
from parda.settings.case import Case
from parda.settings.ensemble import MOST_MEMBERS
from parda.settings.files import expand
from parda.workflow.inputs import Background
from parda.workflow.members import MemberFiles, Members

_SHOWN_KEYS = {"weight", "localisation_km", "vertical_m", "inflation", "use"}


def _in_files(case: Case, background: Background, progress: Progress) -> Members:
    paths = background.domain.grid.comm.on_root(lambda: expand(case.ensemble.files or [], "ensemble.files"))
    names = {str(key): name for key, name in case.background.names.items()}
    samples = Samples(background.domain, background.state, paths, names, progress, interpolates=True)
    if samples.count > MOST_MEMBERS:
        raise InputError.shared(f"ensemble.files hold {samples.count:,} members. Name at most {MOST_MEMBERS}.")
    return MemberFiles(samples)


class Ensemble:
    """Of these `members`, or else of the case's files. `summary` and `static` are known once it has been blended."""

    static: MultiscaleError

    def __init__(self, case: Case, background: Background, progress: Progress, members: Members | None = None) -> None:
        self._settings, self._grid, self._progress = case.ensemble, background.domain.grid, progress
        self._samples = members or _in_files(case, background, progress)
        self._require_spread(self._samples.count - self._samples.means)
        self.summary: dict[str, Any] = {}

    def expected_bytes(self, static: MultiscaleError) -> int:
        """Not collective."""
        levels, deep = self._base(static).chosen.size, len(set(self._samples.names) - {"ssh"})
        # A whole member, and on the control levels their mean and variance.
        reading = deep * (8 * self._grid.nz + 12 * levels) * self._grid.tile.size
        if self._settings.use == "variances":
            return reading
        # With a vertical localisation, each member also has noise on every level, and sea level's response to it.
        fields = self._samples.count * (deep + bool(self._settings.vertical_m))
        return reading + 4 * fields * levels * self._grid.tile.size

    def blended(self, static: MultiscaleError) -> MultiscaleError:
        settings, base, self.static = self._settings, self._base(static), static
        self._progress.stage(f"Reading {self._samples.count} members")
        with self._grid.comm.clock.section("read"):
            members, variances, count = [], dict[str, np.ndarray](), 0
            for count, member in enumerate(self._samples.perturbations(base, self._progress), 1):
                for name, values in member.items():
                    variances[name] = variances.get(name, 0) + values**2
                members += [member] * (settings.use == "covariance")
                self._progress.advance(count / self._samples.count)
        self._require_spread(count)
        factor = settings.inflation / np.sqrt(self._samples.divisor(count))
        for values in variances.values():
            values *= np.float32(factor**2)
        self.summary = {"degrees_of_freedom": count, "spread": self._spreads(base, variances)}
        self.summary |= {"members": count + self._samples.means, **settings.model_dump(include=_SHOWN_KEYS)}
        with self._grid.comm.clock.section("covariance"):
            if settings.use == "variances":
                return with_variances(base, variances, settings.weight)
            metres = 1000 * settings.localisation_km
            scales = Scales.from_metres(self._grid, metres, metres, UNCAPPED)
            return with_members(base, members, factor, settings.weight, scales, settings.vertical_m)

    def _base(self, static: MultiscaleError) -> MultiscaleError:
        """Members that are all of B keep every level."""
        is_alone = self._settings.use == "covariance" and self._settings.weight == 1
        return static.on_all_levels() if is_alone else static

    def _spreads(self, base: MultiscaleError, variances: dict[str, np.ndarray]) -> dict[str, float]:
        """The RMS over the cells of the control levels, of each unbalanced variable."""
        grid, spreads = base.roots.grid, {}
        for name, variance in variances.items():
            wet = grid.variables[name].mask(grid).ravel()
            total = exact_dots(grid.comm, [(variance.ravel(), wet)])[0]
            spreads[name] = float(np.sqrt(total / max(grid.comm.count(wet.sum()), 1)))
        return spreads

    def _require_spread(self, freedom: int) -> None:
        if freedom < 1:
            raise InputError.shared(
                f"ensemble.files hold {self._samples.count} member(s), which have no spread. Name two that differ."
            )
