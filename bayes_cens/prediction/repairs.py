"""Every failure of a fleet whose systems are repaired, in each coming period.

Under minimal repair the counts are Poisson. Under any other repair each system that fails is simulated onward.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import softmax

from .. import limits
from .._util.arguments import Array
from ..data.virtual_age import KIJIMA, virtual_age
from ..distributions import Distribution, cause_key
from ..numerics.quadrature import gauss_legendre
from ..simulation.lifetimes import ModelLifetimes
from ..simulation.repairs import Systems, logit_of_effectiveness
from .fleet import Fleet

_NODES_IN_A_PERIOD = 12
_LARGEST_MEAN = 1e15  # that NumPy can draw a Poisson count for
_AT_A_TIME = 500_000  # simulated systems
# Simulated systems for the expected counts. The last point is the estimate if there is one, and its mean is reported.
_FOR_EACH_MEAN, _FOR_THE_LAST_MEAN = 100, 400_000
_MOST_SYSTEMS = 300_000_000


def repairs(
    units: Distribution,
    fleet: Fleet,
    repair: str,
    horizons: Array,
    by_cause: bool,
    rng: np.random.Generator,
    share_of_fleet: Array,
    share_of_set: Array,
) -> Iterator[tuple[Array, Array]]:
    """Each period's expected failures and one random count, each of shape (points, rows, causes).

    `fleet` may be part of a larger one. Each row's shares of the whole fleet's units, and of the units that it is
    totalled with, set how many systems are simulated for it.
    """
    ages = fleet.ages_after(horizons)
    if repair == "minimal":
        return _poisson(units, fleet.count, ages, by_cause, rng)
    service = _Service.of(units, fleet, repair, ages, by_cause)
    chance = service.chance_of_failing
    for_the_mean = np.tile(np.ceil(_FOR_EACH_MEAN * share_of_set).astype(np.int64), (len(chance), 1))
    for_the_mean[-1] = np.ceil(_FOR_THE_LAST_MEAN * share_of_fleet)
    weight = fleet.count * chance / np.maximum(for_the_mean, 1)
    expected = service.failures(for_the_mean * (chance > 0), rng, for_a_mean=True) * weight[..., None]
    return zip(expected, service.failures(rng.binomial(fleet.count, chance), rng), strict=True)


def _poisson(
    units: Distribution, count: Array, ages: Array, by_cause: bool, rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """The mean count is the rise in the cumulative hazard H. A mode's share is that of the hazard, averaged over H."""
    nodes, weights = gauss_legendre(_NODES_IN_A_PERIOD)
    for start, end in pairwise(-units.log_unfailed(age) for age in ages):
        rise = np.nan_to_num(end - start, nan=np.inf).clip(0)
        mean = np.minimum(count * rise, _LARGEST_MEAN)[..., None]
        if by_cause:  # H = start + rise x s ** 2 puts more nodes near a new system, where the shares change fastest
            with np.errstate(divide="ignore"):
                mean = mean * sum(
                    weight * s * _shares_of_modes(units, units.log_time_at(np.log(start + rise * s**2)))
                    for s, weight in zip((nodes + 1) / 2, weights, strict=True)
                )
        yield mean, rng.poisson(mean)


def _shares_of_modes(units: Distribution, log_age: Array) -> Array:
    """The chance that a failure at this virtual age has each mode, along a last axis."""
    with np.errstate(all="ignore"):
        densities = np.stack([units.value(cause_key(mode), log_age) for mode in units.modes], axis=-1)
        return np.asarray(softmax(np.nan_to_num(densities), axis=-1))


@dataclass(frozen=True, eq=False)
class _Service:
    """A fleet's rows at every point. The arrays of virtual ages and chances have shape (points, rows)."""

    units: Distribution
    repair: str
    by_cause: bool
    seen: Array  # (rows,)
    ages: Array  # (1 + periods, rows): now, and at the end of each period
    after_last_repair: Array
    virtual_age: Array  # when last seen
    chance_of_failing: Array  # at least once, by the last horizon

    @classmethod
    def of(cls, units: Distribution, fleet: Fleet, repair: str, ages: Array, by_cause: bool) -> _Service:
        after_last_repair = np.zeros(units.shape)
        if repair in KIJIMA:  # in a model average, the fleet may hold the longer history that Kijima II needs
            past = fleet.past if repair == "kijima2" else fleet.repaired_at[:, None]
            after_last_repair += virtual_age(past, logit_of_effectiveness(units))
        start = after_last_repair + (fleet.seen - fleet.repaired_at)
        with np.errstate(invalid="ignore"):  # a unit that has outlived a draw's whole support fails at once
            log_survival = units.log_unfailed(start + (ages[-1] - fleet.seen)) - units.log_unfailed(start)
        chance = np.nan_to_num(-np.expm1(np.minimum(log_survival, 0)), nan=1.0) * (ages[-1] > fleet.seen)
        return cls(units, repair, by_cause, fleet.seen, ages, after_last_repair, start, chance)

    def failures(self, failing: Array, rng: np.random.Generator, for_a_mean: bool = False) -> Array:
        """The failures of so many systems that fail at least once, shape (periods, points, rows, causes).

        For a mean, the first failures are stratified, and each failure is shared among the modes by their chances.
        """
        limits.check("systems to simulate", failing.sum(dtype=float), _MOST_SYSTEMS, "Lower draws=.")
        counts = np.zeros((len(self.ages), failing.size, len(self.units.modes) if self.by_cause else 1))
        ends = np.cumsum(failing)
        for first in range(0, ends[-1], _AT_A_TIME):
            system = np.arange(first, min(first + _AT_A_TIME, ends[-1]))
            cell, share = np.searchsorted(ends, system, side="right"), 1 - rng.random(len(system))
            if for_a_mean:
                share = (ends[cell] - system - 1 + share) / failing.ravel()[cell]
            point, row = np.divmod(cell, failing.shape[1])
            for failed, age, at_virtual_age in self._run(point, row, share, rng):
                period = np.sum(self.ages[:-1, row[failed]] <= age, axis=0)
                by_mode: Array = np.ones((len(failed), 1))
                if self.by_cause:
                    by_mode = _shares_of_modes(self.units[point[failed], row[failed]], np.log(at_virtual_age))
                    by_mode = by_mode if for_a_mean else rng.multinomial(1, by_mode)
                np.add.at(counts, (period, cell[failed]), by_mode)
        return counts[1:].reshape(len(counts) - 1, *failing.shape, -1)  # without the failures before now

    def _run(
        self, point: Array, row: Array, share: Array, rng: np.random.Generator
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Systems whose first failures come at these shares of `chance_of_failing`.

        Each round yields the systems that fail, and their ages and virtual ages at those failures.
        """
        lifetimes, start, every = ModelLifetimes(self.units), self.virtual_age[point, row], np.arange(len(row))
        with np.errstate(divide="ignore"):
            gain = -np.log1p(-share * self.chance_of_failing[point, row])
        first = lifetimes.time_at(lifetimes.cumulative_hazard(start, point, row) + gain, point, row)
        first = np.clip(first, start, start + (self.ages[-1] - self.seen)[row])
        after_last_repair, unlimited = self.after_last_repair[point, row], np.full(len(row), np.inf)
        systems = Systems(lifetimes, self.repair, point, row, self.seen[row], start, after_last_repair, unlimited)
        systems.fail(every, first)
        yield every, systems.age, first
        for failed, at_virtual_age in systems.run(every, self.ages[-1, row], rng):
            yield failed, systems.age[failed], at_virtual_age
