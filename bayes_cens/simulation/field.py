"""Simulate field data in which a unit's censoring age is random. Each unit keeps its time in the field."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import limits
from .._util.arguments import Array
from ..data.field import Field
from ..data.records import Records
from ..distributions.censoring_age import censoring_ages
from ..likelihood.problem import Problem
from ..schemes.rig import EXPANDING
from .lifetimes import ModelLifetimes
from .observed import coarsened

_CANDIDATES = 32  # survivors whose time in the field a claim may borrow


@dataclass(frozen=True, eq=False)
class FieldReplay:
    """Sets of units that are alike in their conditions and in their time in the field at the end of the record."""

    field: Field
    observed: Records
    cohort: Array  # one of the observed rows with the set's conditions
    time_in_field: Array
    units: Array

    @classmethod
    def of(cls, problem: Problem, observed: Records) -> FieldReplay | None:
        """None unless the data have a random exposure."""
        if (field := problem.data.field) is None or not field.has_random_exposure:
            return None
        time = _times_to_the_end(problem, field)
        key = np.column_stack([time, observed.group, *([] if observed.x is None else [observed.x])])
        _, first, same_as = np.unique(key, axis=0, return_index=True, return_inverse=True)
        return cls(field, observed, first, time[first], np.bincount(same_as.ravel(), observed.count).astype(np.int64))

    def replay(self, lifetimes: ModelLifetimes, n_tests: int, rng: np.random.Generator) -> Records:
        """A unit with censoring age C claims with probability E[F(C)]. A claim draws a node of C, then a life < C."""
        test, index = np.divmod(np.arange(n_tests * len(self.units)), len(self.units))
        cohort, time = self.cohort[index], self.time_in_field[index]
        ages, weights = map(np.exp, censoring_ages(self.field, time))
        chances = np.array([-np.expm1(-lifetimes.cumulative_hazard(age, test, cohort)) for age in ages])
        running = np.cumsum(weights * chances, axis=0)
        claims = rng.binomial(self.units[index], np.clip(running[-1], 0, 1))
        limits.check("simulated failures", claims.sum(dtype=float), limits.EXPANDED, EXPANDING)
        i = np.repeat(np.arange(len(index)), claims)
        node = np.sum(running[:-1, i] < rng.random(len(i)) * running[-1, i], axis=0)
        life = lifetimes.time_at(-np.log1p(-rng.random(len(i)) * chances[node, i]), test[i], cohort[i])
        group, left = self.observed.group[cohort], (self.units[index] - claims).astype(float)
        bounds, never = coarsened(self.observed, life, rng), np.full(len(test), np.inf)
        failed = Records(n_tests, test[i], group[i], *bounds, np.ones(len(i)), cohort=cohort[i])
        survivors = Records(n_tests, test, group, self.field.typical_age(time), never, left, cohort=cohort)
        rows = Records.join(n_tests, [survivors, failed]).in_the_field(self.field, np.append(time, time[i]))
        return rows.take(rows.count > 0)


def _times_to_the_end(problem: Problem, field: Field) -> Array:
    """Each scored row's time in the field at the end of the record.

    Without dates, a claim borrows the time of a random survivor that could have been observed at the claim's age.
    """
    data, rows = problem.data, problem.rows
    time, failed = data.time_in_field[problem.sources], rows.failed
    if data.started is not None:
        started = data.started[problem.sources]
        return np.where(failed, np.max(started + time) - started, time)
    if failed.all():
        return np.full(len(rows), time.max())
    rng, shape = np.random.default_rng(0), (failed.sum(), _CANDIDATES)
    candidates = rng.choice(time[~failed], shape, p=rows.count[~failed] / rows.count[~failed].sum())
    is_possible = field.censoring_age(candidates, rng.random((3, *shape))) >= rows.lower[failed, None]
    borrowed = candidates[np.arange(len(candidates)), is_possible.argmax(axis=1)]
    time[failed] = np.where(is_possible.any(axis=1), borrowed, time.max())
    return time
