"""Exact information and duration of progressive Type-II plans, with no alternating sums.

Had no unit been removed, the j-th observed failure would have had some rank among all n lifetimes. The
information is the sum over ranks of the chance of observing each, times E[g g'] for that order statistic, with
g the gradient of the log-hazard. After a failure of rank i, the units at risk are a random subset of the n - i
later ranks, and the next failure is the least of them:

    P(next rank = r | i) = C(n - r, at risk - 1) / C(n - i, at risk)

That factors into a term in r and a term in i, so a stage is one cumulative sum of positive numbers.

A plan is held as the number of units removed before each stage, which starts at 0 and never falls.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy.special import gammaln

from .. import limits
from .._util.arguments import Array
from ..errors import InputError
from .values import Values

MOST_UNITS = 900  # C(n, n / 2) must stay well inside floating point


def log_hazard_grid(step: float, lowest: float = -45.0) -> Array:
    """Nodes in log cumulative hazard. Integrands vanish smoothly at both ends, so equal weights converge fast."""
    return np.arange(lowest, np.log(690.0), step)


def removed_before(removals: Array) -> Array:
    return np.asarray(np.cumsum(removals, axis=-1) - removals)


class Ranks:
    """Scores plans of `m` failures among `n` units.

    A score has a last axis of columns: the upper triangle of the information for each draw, then the expected
    duration, then the chance of ending on a rank whose expected time is infinite.
    """

    def __init__(self, values: Values, n: int, m: int):
        limits.check("units for an exact plan", n, MOST_UNITS)
        self.values, self.n, self.m, self.width = values, n, m, n - m + 1
        self.gain, self.ending = _order_statistics(values, n)
        choose = np.zeros((n + 1, n + 1))  # C(n - rank, at risk), indexed [rank, at risk]
        choose[:, 0] = 1
        for size in range(1, n + 1):
            choose[:-1, size] = np.cumsum(choose[:0:-1, size - 1])[::-1]
        self._choose = choose
        self._inverse = np.divide(1, choose, out=np.zeros_like(choose), where=choose > 0)

    def _factors(self, stage: int, removed: Array, width: int) -> tuple[Array, Array]:
        """A stage's two factors as (ranks, plans): over the ranks `stage` + 0, 1, ... before it, and one more after."""
        at_risk, ranks = self.n - stage - removed, slice(stage, stage + width)
        return self._inverse[ranks].take(at_risk, axis=1), self._choose[1:][ranks].take(at_risk - 1, axis=1)

    def forward(self, plans: Array, width: int) -> tuple[Array, Array]:
        """For the first stages of some plans: the score so far, and the distribution of the last rank."""
        chance, seen = np.zeros((width, len(plans))), np.zeros((plans.shape[1] + width - 1, len(plans)))
        chance[0] = 1
        for stage, removed in enumerate(np.ascontiguousarray(plans.T)):
            before, after = self._factors(stage, removed, width)
            chance = after * _accumulate(chance * before)
            seen[stage : stage + width] += chance
        return seen.T @ self.gain[: len(seen)], chance.T

    def backward(self, plans: Array) -> Array:
        """For the last stages of some plans: the score still to come, as (rank before them, columns, plans)."""
        to_come = self.ending[self.m - 1 :, :, None]
        for stage in range(self.m - 1, self.m - 1 - plans.shape[1], -1):
            before, after = self._factors(stage, plans[:, stage - self.m], self.width)
            terms = after[:, None] * (to_come + self.gain[stage : stage + self.width, :, None])
            to_come = before[:, None] * _accumulate(terms[::-1])[::-1]
        return to_come

    def score(self, plans: Array) -> Array:
        """Whole plans, as (plans, columns)."""
        step, parts = max(1, 30_000 // self.width), []
        for start in range(0, len(plans), step):
            so_far, chance = self.forward(plans[start : start + step], self.width)
            parts.append(so_far + chance @ self.ending[self.m - 1 :])
        return np.concatenate(parts)

    def split(self, scores: Array) -> tuple[Array, Array]:
        """Scores with the columns first, as information (triangle, draws, ...) and expected duration."""
        information = scores[:-2].reshape(-1, len(self.values.theta), *scores.shape[1:])
        return information, np.where(scores[-1] > 0, np.inf, scores[-2])


def _accumulate(values: Array) -> Array:
    """A cumulative sum down the first axis, in place. For long rows a loop is several times faster than cumsum."""
    if values[0].size < 200:
        return np.cumsum(values, axis=0, out=values)
    for above, row in pairwise(values):
        row += above
    return values


def _order_statistics(values: Values, n: int) -> tuple[Array, Array]:
    """For each rank: the columns that observing it adds, and those that ending on it adds."""
    step = min(0.1, 0.6 / np.sqrt(n))
    h, rank = log_hazard_grid(step, -40 - np.log(n)), np.arange(1, n + 1)[:, None]
    with np.errstate(all="ignore"):
        log_weights = (rank - 1) * np.log(-np.expm1(-np.exp(h))) - (n - rank + 1) * np.exp(h) + h + np.log(step)
        log_weights += gammaln(n + 1) - gammaln(rank) - gammaln(n - rank + 1)
        y = values.layout.lifetime.log_time_at(h, values.u)
        slope = values.slopes("exact", y)[1] - values.slopes("right", y)[1]
        slope[:, h > np.log(60 + np.log(n))] = 0  # no weight is left there, and the difference loses its digits
        first, second = np.triu_indices(values.layout.size)
        gain = np.exp(log_weights) @ (slope[..., first] * slope[..., second]).transpose(1, 2, 0).reshape(len(h), -1)
        ending = np.zeros((n, gain.shape[1] + 2))
        for times in y:
            terms = np.exp(log_weights + times)
            total = terms.sum(axis=1)
            endless = ~(terms[:, -1] < 1e-9 * total)  # the last node should add nothing
            ending[:, -2:] += np.column_stack([np.where(endless, 0, total) / len(y), endless])
    if not np.isfinite(gain).all():
        raise InputError(
            f"The information cannot be computed at {values.source}: the values are too extreme, "
            "or the priors too vague."
        )
    return np.pad(gain, ((0, 0), (0, 2))), ending
