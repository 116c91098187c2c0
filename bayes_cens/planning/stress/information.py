"""The expected information of one unit under Type-I censoring, for any lifetime and any stress.

It is minus the Hessian of the log-likelihood of pseudo-data, whose times and counts are quadrature nodes and weights.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..._util.arguments import Array
from ...data.records import Records
from ...distributions import Distribution
from ...lifetimes.composed.graphs import cause_key
from ...likelihood.likelihood import Likelihood
from ...model.layout import Layout
from ...model.life import Life
from ...numerics.quadrature import tanh_sinh

_LOG_PLACES, _, _WEIGHTS = tanh_sinh(1 / 6, 2.8)
_ALL_BUT = 1 - 1e-15  # of a stage's units, which keeps the last node's time finite
_NEGLIGIBLE = 1e-100  # an expected count below which a row is left out
_AT_A_TIME = 200_000  # nodes


class PerUnit(NamedTuple):
    information: Array  # (draws, conditions, k, k)
    failing: Array  # (draws, conditions, stages): the chance of failing in each stage


def per_unit(layout: Layout, theta: Array, x: Array, ends: Array) -> PerUnit:
    """`x` holds a design row for each set of conditions, and `ends` the times at which its stages end."""
    step = max(1, _AT_A_TIME // (ends.size * len(_WEIGHTS)))
    with np.errstate(all="ignore"):
        parts = [_of_draws(layout, theta[start : start + step], x, ends) for start in range(0, len(theta), step)]
    return PerUnit(*map(np.concatenate, zip(*parts, strict=True)))


def _of_draws(layout: Layout, theta: Array, x: Array, ends: Array) -> PerUnit:
    shape = len(theta), len(x)
    units = Life.of(layout, x).at(theta, np.zeros(len(x), np.intp)).with_new_axis()
    hazard = -units.log_survival(ends)
    gained = np.nan_to_num(np.diff(hazard, prepend=0), nan=0.0, posinf=np.inf)
    before = np.concatenate([np.zeros((*shape, 1)), hazard[..., :-1]], axis=-1)
    chance, by_node = -np.expm1(-gained), units.with_new_axis()
    at_nodes = before[..., None] - np.log1p(-np.minimum(chance[..., None] * np.exp(_LOG_PLACES), _ALL_BUT))
    y = np.minimum(by_node.log_time_at(np.log(at_nodes)), np.log(ends)[..., None])
    failing = np.exp(-before) * chance
    counts = (failing[..., None] * _WEIGHTS)[..., None] * _shares(by_node, y)
    rows = _expected_record(layout, x, np.exp(y), counts, ends[:, -1], np.exp(-hazard[..., -1]))
    hessian = Likelihood.of(layout, rows)(np.repeat(theta, len(x), axis=0))[2]
    return PerUnit(-hessian.reshape(*shape, layout.size, layout.size), failing)


def _shares(units: Distribution, y: Array) -> Array:
    """Each mode's share of the failures at these log times, along a last axis."""
    if not units.modes:
        return np.ones((*y.shape, 1))
    return np.asarray(softmax(np.stack([units.value(cause_key(mode), y) for mode in units.modes], -1), axis=-1))


def _expected_record(layout: Layout, x: Array, times: Array, counts: Array, end: Array, surviving: Array) -> Records:
    """The expected failures and survivors of one unit, as a stack with one test for each draw and set of conditions."""
    modes, n_tests = layout.lifetime.modes, surviving.size

    def rows(draw: Array, condition: Array, lower: Array, upper: Array, count: Array, cause: Array) -> Records:
        columns = draw * len(x) + condition, np.zeros_like(condition), lower, upper, count
        return Records(n_tests, *columns, x=x[condition], cause=cause if modes else None, modes=modes)

    *node, mode = np.nonzero((counts > _NEGLIGIBLE) & (times > 0)[..., None])
    failed = rows(node[0], node[1], times[*node], times[*node], counts[*node, mode], 1 << mode)
    draw, condition = np.nonzero(surviving > _NEGLIGIBLE)
    never, no_cause = np.full(len(condition), np.inf), np.zeros_like(condition)
    survivors = rows(draw, condition, end[condition], never, surviving[draw, condition], no_cause)
    return Records.join(n_tests, [failed, survivors])
