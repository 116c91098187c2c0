"""Searches that end where a composed likelihood is unbounded, or next to it. They give no estimate, however high."""

from __future__ import annotations

import numpy as np

from ..._util.arguments import Array
from ...data.records import Records
from ...likelihood.effects.marginal import Marginal
from ...likelihood.likelihood import Evaluator
from ...model.layout import Layout
from ...model.threshold_bounds import GAP
from ...numerics.newton import Optima, Status
from .bounds import Bounds

# A spike is steeper than a Weibull of this shape, so many times steeper than another leaf, and over so few failures.
STEEPEST, TIMES_STEEPER, FEW_FAILURES = 50.0, 10.0, 10
_LOG_HAZARDS = np.array([[-5.0], [-2.0], [1.0], [2.0]])  # a leaf's failures lie between the outer two
_TOUCHING = 1e-6  # in log time
_LEAST_POWER = 1e-4  # a likelihood that grows as gap ** -power toward an upper bound is unbounded above this power


def spikes(layout: Layout, rows: Records, optima: Optima) -> tuple[Array, Array]:
    """For each test, whether a leaf whose failures the data do not identify has narrowed onto one time.

    Also returns whether many failures are tied at that time, so that the spike is no chance cluster.
    """
    lifetime, failed = layout.lifetime, rows.take(rows.failed)
    spike, on_many_ties = np.zeros((2, rows.n_tests, layout.n_groups), bool)
    choosing = [leaf.chooses_failures(failed, lifetime.modes) for leaf in lifetime.leaves]
    if not np.any(choosing):
        return spike.any(axis=1), on_many_ties.any(axis=1)
    stratum = failed.strata(layout.n_groups)
    _, first, same_as = np.unique(stratum if rows.x is None else np.arange(len(failed)), True, True)
    u = layout.parameters_of(failed.take(first), optima.theta)

    def total(values: Array) -> Array:
        return np.bincount(stratum, failed.count * values, spike.size).reshape(spike.shape)

    with np.errstate(all="ignore"):
        times = np.array([leaf.log_time_at(_LOG_HAZARDS, u) for leaf in lifetime.leaves])[..., same_as]
        slopes = np.nan_to_num((_LOG_HAZARDS[2] - _LOG_HAZARDS[1]) / (times[:, 2] - times[:, 1]), nan=np.inf)
        is_steep = (slopes > STEEPEST) & (slopes > TIMES_STEEPER * slopes.min(axis=0))
        covers = (np.log(failed.upper) >= times[:, 0] - _TOUCHING) & (np.log(failed.lower) <= times[:, 3] + _TOUCHING)
    still_narrowing = (optima.status != Status.MAXIMUM)[:, None]  # as on tied failures, however many
    for chooses, steep, covered in zip(choosing, is_steep, covers, strict=True):
        is_narrow, holds_few = chooses[:, None] & (total(steep) > 0), total(covered) < FEW_FAILURES
        spike |= is_narrow & (still_narrowing | holds_few)
        on_many_ties |= is_narrow & still_narrowing & (total(covered & failed.exact) >= FEW_FAILURES)
    return spike.any(axis=1), on_many_ties.any(axis=1)


def is_unbounded(likelihood: Evaluator | Marginal, optima: Optima, bounds: Bounds | None) -> Array:
    """For each test, whether a threshold has run up to a failure, where the density is infinite."""
    if bounds is None or not likelihood.layout.lifetime.thresholds:
        return np.zeros(len(optima.theta), bool)
    with np.errstate(all="ignore"):
        steepness = np.abs(likelihood(optima.theta)[1][:, bounds.is_threshold])
    return np.asarray(np.any(steepness * GAP > _LEAST_POWER, axis=1))


def meets_a_failure(layout: Layout, rows: Records, optima: Optima) -> Array:
    """For each test, whether the search stalled with a threshold at a failure that `Bounds` omits (with covariates)."""
    failed, meets = rows.take(rows.failed), np.zeros(rows.n_tests, bool)
    for leaf in (leaf for leaf in layout.lifetime.leaves if leaf.thresholds):
        log_threshold = np.logaddexp.reduce([layout.parameters_of(failed, optima.theta)[j] for j in leaf.thresholds])
        with np.errstate(divide="ignore"):
            meets[failed.test[np.abs(np.log(failed.lower) - log_threshold) < _TOUCHING]] = True
    return np.asarray(meets & (optima.status != Status.MAXIMUM))
