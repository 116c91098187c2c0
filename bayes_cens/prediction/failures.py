"""A fleet's failures in each coming period: at each `theta`, their expected number and one random count."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from .. import limits
from .._util.arguments import Array
from ..data.field import Field
from ..distributions import Distribution, FromArrays, cause_key
from ..distributions.censoring_age import censoring_ages, log_unclaimed
from ..model.effects.random_terms import NEW
from ..model.layout import Layout
from ..model.life import Life
from ..numerics.quadrature import gauss_legendre
from .fleet import Fleet
from .repairs import ENOUGH_FAILURES, Effort, repairs, thinning_factors

_AT_A_TIME = 200_000  # draws x rows
_LARGE_VARIANCE = 10  # from there on, the skewed normal's CDF is within 0.002 of the binomial's
_NODES_IN_A_PERIOD, _NODES_IN_A_SHORT_PERIOD = 6, 2
_SHORT = 0.25  # a period's width in log time
_RESOLVED = 1e-3  # the relative error in a period's chance within which the nodes may share it among the modes


class Failures(NamedTuple):
    """Counts of failures, shape (points, periods, sets, causes). Without a split by cause the last length is 1."""

    expected: Array
    drawn: Array


@dataclass(frozen=True, eq=False)
class FleetSimulation:
    """A fleet under one model. The cost of simulating it grows with its rows, not its units.

    If the fleet's `field` has a random exposure, the fleet's ages are times in the field, and only claims are counted.
    """

    layout: Layout
    fleet: Fleet
    sets: Array  # (rows,): the index of the total that each row adds to
    horizons: Array
    repair: str | None  # with a kind of repair, a failed unit stays in service, and all its failures count

    def thinning(self, theta: Array, cumulative: bool, rng: np.random.Generator) -> Array:
        """Factors k, shape (periods, sets): every k-th failing system is simulated. A trial at `theta` sets them."""
        ones, units = np.ones((len(self.horizons), self.sets.max() + 1), np.int64), self.fleet.count.sum()
        if self.repair in (None, "minimal") or units < ENOUGH_FAILURES:
            return ones
        trial = self.failures(theta[None], False, ones * (units // ENOUGH_FAILURES), rng, lambda _: None)
        return thinning_factors(trial.expected[0, ..., 0], cumulative)

    def failures(
        self, theta: Array, by_cause: bool, thinning: Array, rng: np.random.Generator, report: Callable[[float], None]
    ) -> Failures:
        """The failures in each period at each row of `theta`. `report` is given the share of the work done."""
        layout, field = self.layout, self.fleet.field if self.fleet.field.has_random_exposure else None
        shape = len(theta), *thinning.shape, len(layout.lifetime.modes) if by_cause else 1
        size = 10 * np.prod(shape, dtype=float)
        limits.check("simulated counts to store", size, limits.CELLS, "Ask for fewer horizons, or fewer splits in by=.")
        batches = _new_batches(layout, self.fleet)
        fleet, first = self.fleet.merged(self.sets, *batches)
        order = np.argsort(self.sets[first], kind="stable")
        fleet, sets, batches = fleet.take(order), self.sets[first[order]], [batch[first[order]] for batch in batches]
        effects = layout.effects_at(theta, [rng.standard_normal((len(theta), batch.max() + 2)) for batch in batches])
        found, step = Failures(np.zeros(shape), np.zeros(shape)), max(1, _AT_A_TIME // len(theta))
        effort = Effort.of(fleet, sets, thinning)
        for some in (slice(start, start + step) for start in range(0, len(fleet), step)):
            part = fleet.take(some)
            units = Life.given_effects(layout, part.x).at(theta, part.group)
            for k, (batch, effect) in enumerate(zip(batches, effects, strict=True)):
                units = _in_new_batches(units, layout, k, part, effect[:, batch[some]] * (batch[some] != NEW))
            present, starts = np.unique(sets[some], return_index=True)
            periods = (
                _periods(units, part, field, self.horizons, by_cause, rng)
                if self.repair is None
                else repairs(units, part, self.repair, self.horizons, by_cause, rng, effort.take(some))
            )
            for period, both in enumerate(periods):
                for total, by_row in zip(found, both, strict=True):
                    total[:, period, present] += np.add.reduceat(by_row, starts, axis=1)
            report(some.stop / len(fleet))
        return found


def _new_batches(layout: Layout, fleet: Fleet) -> list[Array]:
    """For each random term, a number for each row's batch among those not in the data; NEW for any other row."""
    design, found = layout.design, []
    for column, term in enumerate(design.random if design else (), design.levels.start if design else 0):
        assert fleet.x is not None
        is_unseen, batch = fleet.x[:, column] == NEW, np.full(len(fleet), NEW)
        batch[is_unseen] = pd.factorize(term.labels(fleet.table[is_unseen]))[0]
        found.append(batch)
    return found


def _in_new_batches(units: FromArrays, layout: Layout, term: int, fleet: Fleet, effect: Array) -> FromArrays:
    """`units`, shifted by one random term's `effect` for each row. The units of a batch share one effect."""
    assert layout.design is not None
    assert fleet.x is not None
    loading = layout.design.random[term].target.loading
    return units.shifted(loading, effect * layout.design.random_covariates(fleet.x)[term])


def _periods(
    units: Distribution, fleet: Fleet, field: Field | None, horizons: Array, by_cause: bool, rng: np.random.Generator
) -> Iterator[Failures]:
    """Each period's failures, shape (points, rows, causes). Failures before now only deplete the fleet."""
    log_unfailed = partial(log_unclaimed, units, field) if field else units.log_unfailed
    start, before = fleet.seen, log_unfailed(fleet.seen)
    working, likely_working = fleet.count, fleet.count.astype(float)
    for period, end in enumerate(fleet.ages_after(horizons)):
        if not period and np.array_equal(start, end):
            continue
        after = log_unfailed(end)
        with np.errstate(invalid="ignore"):  # a unit that has outlived a draw's whole support fails at once
            chance = np.nan_to_num(-np.expm1(np.minimum(after - before, 0)), nan=1.0) * (end > start)
        expected, drawn = likely_working * chance, binomial(working, chance, rng)
        if period and by_cause:
            shares = (
                _claim_shares(units, field, start, end)
                if field
                else _shares(units, start, end, np.exp(before) * chance)
            )
            drawn_by_mode, has_failures = np.zeros(shares.shape, np.int64), drawn > 0
            drawn_by_mode[has_failures] = rng.multinomial(drawn[has_failures], shares[has_failures])
            yield Failures(expected[..., None] * shares, drawn_by_mode)
        elif period:
            yield Failures(expected[..., None], drawn[..., None])
        start, before, working, likely_working = end, after, working - drawn, likely_working - expected


def binomial(units: Array, chance: Array, rng: np.random.Generator) -> Array:
    """Binomial draws. Large counts come from a normal with the binomial's skew, as quick to draw as a small count."""
    mean = units * chance
    variance = mean * (1 - chance)
    if not (is_large := variance > _LARGE_VARIANCE).any():
        return rng.binomial(units, chance)
    z = rng.standard_normal(chance.shape)
    drawn = np.rint(mean + np.sqrt(variance) * z + (1 - 2 * chance) * (z * z - 1) / 6).clip(0, units).astype(np.int64)
    if not is_large.all():
        drawn[~is_large] = rng.binomial(np.broadcast_to(units, chance.shape)[~is_large], chance[~is_large])
    return np.asarray(drawn)


def _shares(units: Distribution, start: Array, end: Array, chance: Array) -> Array:
    """Each mode's share of the `chance` of failing between two ages, shape (points, rows, modes).

    Gauss-Legendre quadrature is used where its total matches `chance`, and the cumulative incidences elsewhere.
    """
    with np.errstate(all="ignore"):
        low, high = np.log(start), np.log(end)
        keys, by_mode = list(map(cause_key, units.modes)), np.zeros((len(units.modes), *chance.shape))
        n_nodes = _NODES_IN_A_SHORT_PERIOD if np.all(high - low < _SHORT) else _NODES_IN_A_PERIOD
        for node, weight in zip(*gauss_legendre(n_nodes), strict=True):
            y = (low + high) / 2 + node * (high - low) / 2
            by_mode += np.exp(units.values(keys, y)) * (np.exp(y) * weight * (high - low) / 2)
        parts = np.moveaxis(by_mode, 0, -1)
        if (missed := ~(np.abs(parts.sum(axis=-1) / chance - 1) < _RESOLVED) & (chance > 0)).any():
            first, last = (np.broadcast_to(y, chance.shape)[missed] for y in (low, high))
            unresolved = units.elements(np.flatnonzero(missed), chance.shape)
            parts[missed] = np.exp(unresolved.log_incidences(last))
            if (is_aged := first > -np.inf).any():
                earlier = unresolved[is_aged].log_incidences(first[is_aged])
                parts[tuple(np.argwhere(missed)[is_aged].T)] -= np.exp(earlier)
    return _normalised(parts)


def _claim_shares(units: Distribution, field: Field, start: Array, end: Array) -> Array:
    """As `_shares`, for the claims between two times in the field: from each mode's mean incidence at the age C."""

    def incidences(time_in_field: Array) -> Array:
        nodes = zip(*censoring_ages(field, time_in_field), strict=True)
        return np.asarray(sum(np.exp(log_weight[:, None] + units.log_incidences(y)) for y, log_weight in nodes))

    return _normalised(incidences(end) - incidences(start))


def _normalised(parts: Array) -> Array:
    parts = np.maximum(np.where(parts < np.inf, parts, 0.0), np.finfo(float).tiny)
    return np.asarray(parts / parts.sum(axis=-1, keepdims=True))
