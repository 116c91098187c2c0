"""Every failure of a fleet whose systems are repaired, in each coming period.

Under minimal repair the counts are Poisson. Under any other repair each system that fails is simulated onward;
in a large fleet, a systematic sample of those systems is.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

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
_AT_A_TIME = 50_000  # simulated systems
# Simulated systems for the expected counts. The last point is the estimate if there is one, and its mean is reported.
_FOR_EACH_MEAN, _FOR_ALL_SETS, _FOR_THE_LAST_MEAN = 100, 400, 400_000
_MOST_SYSTEMS = 300_000_000
ENOUGH_FAILURES = 5000  # simulated for one count. Thinning to this number adds an error of at most about 1%


class Effort(NamedTuple):
    """How many systems to simulate for each row of a fleet, which may be part of a larger one."""

    share_of_fleet: Array  # (rows,): its share of the fleet's units, raised so that a small set gets an equal share
    share_of_set: Array  # (rows,): its share of the units in its set
    thinning: Array  # (rows, periods): k, where every k-th system that first fails in a period is simulated

    @classmethod
    def of(cls, fleet: Fleet, sets: Array, thinning: Array) -> Effort:
        """`thinning` has the shape (periods, sets)."""
        in_sets = np.bincount(sets, fleet.count).clip(1)
        share_of_set = fleet.count / in_sets[sets]
        return cls(np.maximum(fleet.count / in_sets.sum(), share_of_set / len(in_sets)), share_of_set, thinning.T[sets])

    def take(self, rows: slice) -> Effort:
        return Effort(*(array[rows] for array in self))


def thinning_factors(expected: Array, cumulative: bool) -> Array:
    """Factors k, to simulate every k-th system, from the expected failures. Both have shape (periods, sets).

    Each count in the table then rests on at least about ENOUGH_FAILURES simulated ones, or else on all of them. The
    systems that first fail in a period add to that period's count and to all later ones.
    """
    counts = np.cumsum(expected, axis=0) if cumulative else expected
    least_from_then_on = np.minimum.accumulate(counts[::-1], axis=0)[::-1]
    return np.asarray(np.rint(least_from_then_on / ENOUGH_FAILURES).clip(1), np.int64)


def repairs(
    units: Distribution,
    fleet: Fleet,
    repair: str,
    horizons: Array,
    by_cause: bool,
    rng: np.random.Generator,
    effort: Effort,
) -> Iterator[tuple[Array, Array]]:
    """Each period's expected failures and one random count, each of shape (points, rows, causes)."""
    ages = fleet.ages_after(horizons)
    if repair == "minimal":
        return _poisson(units, fleet.count, ages, by_cause, rng)
    service = _Service.of(units, fleet, repair, ages, by_cause)
    chance = service.chance_of_failing(ages[-1])
    wanted = np.minimum(_FOR_EACH_MEAN * effort.share_of_set, 1 + _FOR_ALL_SETS * effort.share_of_fleet)
    wanted = np.tile(wanted, (len(chance), 1))
    wanted[-1] = np.ceil(_FOR_THE_LAST_MEAN * effort.share_of_fleet)
    weight = fleet.count * chance / np.where(wanted > 0, wanted, 1)
    sampled = _rounded_at_random(wanted * (chance > 0), rng)
    expected = service.failures(sampled, 0 * chance, chance, rng) * weight[..., None]

    # Consecutive periods with the same thinning form a stratum. A binomial count of systems first fails in each.
    drawn, unfailed, before = np.zeros(expected.shape), fleet.count, np.zeros(chance.shape)
    for last in np.flatnonzero(np.diff(effort.thinning, append=0).any(axis=0)):
        is_final = last == len(horizons) - 1
        after = chance if is_final else np.clip(service.chance_of_failing(ages[last + 1]), before, chance)
        failing = rng.binomial(unfailed, (after - before) / np.where(before < 1, 1 - before, 1))
        thinning = effort.thinning[:, last]
        drawn += service.failures(_rounded_at_random(failing / thinning, rng), before, after, rng, thinning)
        unfailed, before = unfailed - failing, after
    return zip(expected, drawn, strict=True)


def _rounded_at_random(wanted: Array, rng: np.random.Generator) -> Array:
    """Whole numbers with these means, by systematic sampling along the rows. A whole number stays as it is."""
    fractions, whole = np.modf(wanted)
    passed = np.floor(np.cumsum(fractions, axis=1) + rng.random((len(wanted), 1)))
    return np.asarray(whole + np.diff(passed, prepend=0), np.int64)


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
    log_unfailed: Array  # at that virtual age

    @classmethod
    def of(cls, units: Distribution, fleet: Fleet, repair: str, ages: Array, by_cause: bool) -> _Service:
        after_last_repair = np.zeros(units.shape)
        if repair in KIJIMA:  # in a model average, the fleet may hold the longer history that Kijima II needs
            past = fleet.past if repair == "kijima2" else fleet.repaired_at[:, None]
            after_last_repair += virtual_age(past, logit_of_effectiveness(units))
        start = after_last_repair + (fleet.seen - fleet.repaired_at)
        return cls(units, repair, by_cause, fleet.seen, ages, after_last_repair, start, units.log_unfailed(start))

    def chance_of_failing(self, by_age: Array) -> Array:
        """The chance of at least one failure by each row's age."""
        with np.errstate(invalid="ignore"):  # a unit that has outlived a draw's whole support fails at once
            log_survival = self.units.log_unfailed(self.virtual_age + (by_age - self.seen)) - self.log_unfailed
        return np.asarray(np.nan_to_num(-np.expm1(np.minimum(log_survival, 0)), nan=1.0) * (by_age > self.seen))

    def failures(
        self, failing: Array, low: Array, high: Array, rng: np.random.Generator, thinning: Array | None = None
    ) -> Array:
        """The failures of `failing` systems, shape (periods, points, rows, causes).

        Their first failures come while the chance of failing rises from `low` to `high`. Each system counts as its
        row's `thinning` systems. Without `thinning`, the result is for estimating a mean: the first failures are
        stratified, and each failure is divided among the modes by their probabilities.
        """
        limits.check("systems to simulate", failing.sum(dtype=float), _MOST_SYSTEMS, "Lower draws=.")
        counts = np.zeros((len(self.ages), failing.size, len(self.units.modes) if self.by_cause else 1))
        ends = np.cumsum(failing)
        for first in range(0, ends[-1], _AT_A_TIME):
            system = np.arange(first, min(first + _AT_A_TIME, ends[-1]))
            cell, share = np.searchsorted(ends, system, side="right"), 1 - rng.random(len(system))
            if thinning is None:
                share = (ends[cell] - system - 1 + share) / failing.ravel()[cell]
            point, row = np.divmod(cell, failing.shape[1])
            chance = np.minimum(low[point, row] + share * (high - low)[point, row], 1)
            for failed, age, at_virtual_age in self._run(point, row, chance, rng):
                period = np.sum(self.ages[:-1, row[failed]] <= age, axis=0)
                by_mode: Array = np.ones((len(failed), 1)) if thinning is None else thinning[row[failed], None] * 1.0
                if self.by_cause:
                    by_mode = _shares_of_modes(self.units[point[failed], row[failed]], np.log(at_virtual_age))
                    by_mode = by_mode if thinning is None else rng.multinomial(thinning[row[failed]], by_mode)
                np.add.at(counts, (period, cell[failed]), by_mode)
        return counts[1:].reshape(len(counts) - 1, *failing.shape, -1)  # without the failures before now

    def _run(
        self, point: Array, row: Array, chance: Array, rng: np.random.Generator
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Systems whose first failures come when their chances of failing reach these values.

        Each round yields the systems that fail, and their ages and virtual ages at those failures.
        """
        lifetimes, start, every = ModelLifetimes(self.units), self.virtual_age[point, row], np.arange(len(row))
        with np.errstate(divide="ignore"):
            gain = -np.log1p(-chance)
        first = lifetimes.time_at(gain - self.log_unfailed[point, row], point, row)
        first = np.clip(first, start, start + (self.ages[-1] - self.seen)[row])
        after_last_repair, unlimited = self.after_last_repair[point, row], np.full(len(row), np.inf)
        systems = Systems(lifetimes, self.repair, point, row, self.seen[row], start, after_last_repair, unlimited)
        systems.fail(every, first)
        yield every, systems.age, first
        for failed, at_virtual_age in systems.run(every, self.ages[-1, row], rng):
            yield failed, systems.age[failed], at_virtual_age
