"""Exact information and duration of progressive Type-II plans, with no alternating sums.

Had no unit been removed, the j-th observed failure would have had some rank among all n lifetimes. The
information is the sum over ranks of the chance of observing each, times E[g g'] for that order statistic, with
g the gradient of the log-hazard. After a failure of rank i, the units at risk are a random subset of the n - i
later ranks, and the next failure is the least of them:

    P(next rank = r | i) = C(n - r, at risk - 1) / C(n - i, at risk)

That factors into a term in r and a term in i, so a stage is one cumulative sum of positive numbers. None of
this needs identically distributed lifetimes, so it holds for a joint test that removes at random from all groups.

A plan is held as the number of units removed before each stage, which starts at 0 and never falls.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ... import limits
from ..._util.arguments import Array
from ..values import Values
from .order_statistics import order_statistics

MOST_UNITS = 900  # C(n, n / 2) must stay well inside floating point


def removed_before(removals: Array) -> Array:
    return np.asarray(np.cumsum(removals, axis=-1) - removals)


class Ranks:
    """Scores plans of `m` failures among the `units` of some groups.

    A score has a last axis of columns: the upper triangle of the information for each draw, then the expected
    duration, then the chance of ending on a rank whose expected time is infinite.
    """

    def __init__(self, values: Values, units: Sequence[int], m: int):
        limits.check("units for an exact plan", n := sum(units), MOST_UNITS)
        self.values, self.n, self.m, self.width = values, n, m, n - m + 1
        self.gain, self.ending = order_statistics(values, units)
        choose = np.zeros((n + 1, n + 1))  # C(n - rank, at risk), indexed [rank, at risk]
        choose[:, 0] = 1
        for size in range(1, n + 1):
            choose[:-1, size] = np.cumsum(choose[:0:-1, size - 1])[::-1]
        self._choose = choose
        self._inverse = np.divide(1, choose, out=np.zeros_like(choose), where=choose > 0)

    def _factors(self, stage: int, removed: Array, width: int) -> tuple[Array, Array]:
        """The factors in i and in r of P(next rank = r | i), i from `stage` and r from `stage` + 1; (width, plans)."""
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
        """The scores of whole plans, shape (plans, columns)."""
        step, parts = max(1, 30_000 // self.width), []
        for start in range(0, len(plans), step):
            so_far, chance = self.forward(plans[start : start + step], self.width)
            parts.append(so_far + chance @ self.ending[self.m - 1 :])
        return np.concatenate(parts)

    def split(self, scores: Array) -> tuple[Array, Array]:
        """Split scores of shape (columns, ...) into information (triangle, draws, ...) and expected duration."""
        information = scores[:-2].reshape(-1, len(self.values.theta), *scores.shape[1:])
        return information, np.where(scores[-1] > 0, np.inf, scores[-2])


def _accumulate(values: Array) -> Array:
    """A cumulative sum down the first axis, in place. For long rows a loop is several times faster than cumsum."""
    if values[0].size < 200:
        return np.cumsum(values, axis=0, out=values)
    for above, row in pairwise(values):
        row += above
    return values
