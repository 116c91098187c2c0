"""Samples whose likelihood provably has no maximum, and how to say why one has none."""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from ..._util.arguments import Array
from ...data.records import Records
from ...errors import listed
from ...lifetimes import Support
from ...model.layout import Layout
from ...model.life import Life
from .starts import SampleSummary

RAN_OFF = 1.5  # a search that moved a parameter this far, in units of its scale, was heading for its boundary
_LEVEL, _MOVES = 1e-7, 1e-3  # a relative curvature, and a position's component of a unit vector
_TOUCHING = 1e-4  # in log time
_NEXT_TO_NONE = 1e-4  # a share of the failures


class NoMaximumReason(IntEnum):
    NONE = 0
    NO_FAILURES = 1
    ALL_LEFT_CENSORED = 2
    SPIKE = 3
    ONE_INTERVAL = 4
    NO_TREND = 5
    LIMIT = 6
    FLAT = 7
    RULED_OUT = 8
    NARROW_PART = 9
    THRESHOLD_AT_A_FAILURE = 10
    UNBOUNDED_THRESHOLD = 11
    TRUNCATION = 12
    END_OF_SUPPORT = 13
    TOO_FEW_TIMES = 14
    STRAIGHTEST_AT_A_FAILURE = 15


_REASONS = {
    NoMaximumReason.NO_FAILURES: "there are no failures, so longer lives always fit better",
    NoMaximumReason.ALL_LEFT_CENSORED: (
        "every unit is left-censored (it failed before it was seen working), so shorter lives always fit better"
    ),
    NoMaximumReason.SPIKE: (
        "there is only one distinct failure time and no unit is known to outlast it, so the likelihood grows without "
        "bound as the distribution concentrates on that time"
    ),
    NoMaximumReason.ONE_INTERVAL: (
        "all the units could have failed at one and the same time, so the data cannot show how spread out the "
        "lifetimes are"
    ),
    NoMaximumReason.NO_TREND: (
        "each unit was inspected only once, and the units inspected later had not failed more often, so ever wider "
        "distributions fit better"
    ),
    NoMaximumReason.TRUNCATION: (
        "the data are right-truncated, and up to the truncation times they fit a CDF that is proportional to a power "
        "of time, so ever longer lives fit better, and the fraction of units that were never observed cannot be "
        "estimated"
    ),
    NoMaximumReason.RULED_OUT: (
        "the data are impossible at every starting value, as when a fixed parameter rules out an observed failure"
    ),
    NoMaximumReason.NARROW_PART: (
        "every search ends in a spike of the likelihood, where one component or failure mode concentrates on one or a "
        "few failures"
    ),
    NoMaximumReason.THRESHOLD_AT_A_FAILURE: (
        "it rises until the threshold (the failure-free period) reaches a failure time, where it is not "
        "differentiable, so Newton's method cannot converge"
    ),
    NoMaximumReason.TOO_FEW_TIMES: (
        "too few failure times are distinct to determine the parameters, or the fit keeps "
        "improving as a parameter tends to an end of its range"
    ),
    NoMaximumReason.STRAIGHTEST_AT_A_FAILURE: (
        "the correlation rises until the threshold meets the first failure, which then cannot be shown on the "
        "probability plot"
    ),
    NoMaximumReason.END_OF_SUPPORT: (
        "it rises until the shortest or longest possible life reaches an observed time, and has no local maximum "
        "before that point"
    ),
    NoMaximumReason.UNBOUNDED_THRESHOLD: (
        "it grows without bound as the failure-free period nears a failure, where a density with a small shape is "
        "infinite, and there is no local maximum before that point"
    ),
}


def proven_reasons(layout: Layout, summary: SampleSummary) -> Array:
    """The reason that rules out a maximum, shape (tests, groups); NONE unless the data's pattern alone proves one."""
    reasons = np.zeros(summary.failures.shape, int)
    if summary.all_spread:
        return reasons
    lifetime, shared = layout.lifetime, set(layout.model.shared if layout.n_groups > 1 else ())
    if shared == set(lifetime.parameters):
        summary, shared = summary.as_one_sample(), set()
    timed = lifetime.time_power != 0
    has_own_time = shared.isdisjoint(name for name, has in zip(lifetime.parameters, timed, strict=True) if has)
    if lifetime.boundaries.spike:
        narrows = _narrows(layout, summary, shared.isdisjoint(lifetime.boundaries.spike), has_own_time)
        reasons[narrows] = NoMaximumReason.ONE_INTERVAL
        reasons[narrows & summary.exact] = NoMaximumReason.SPIKE
    if timed.any():
        # With no failures every row gains as lives grow longer, and with no unit seen alive as they grow shorter.
        # That takes a free time scale: the group's own, or a shared one if all the groups move it the same way.
        can_stretch = layout.predictor.free[:, timed].all(axis=1)
        for why, pattern in (
            (NoMaximumReason.ALL_LEFT_CENSORED, summary.latest_alive == 0),
            (NoMaximumReason.NO_FAILURES, summary.failures == 0),
        ):
            runs_off = pattern & can_stretch
            reasons[runs_off if has_own_time else _in_every_group(runs_off)] = why
    return reasons


def _narrows(layout: Layout, summary: SampleSummary, has_own_spike: bool, has_own_time: bool) -> Array:
    """The groups whose likelihood is highest in the limit of all the mass at one time.

    Let one time lie in every row's interval. As the mass gathers there, each censored row's probability rises to
    its bound, and each exact failure's density to infinity. No distribution with some spread does as well.

    - A group that shares neither its time scale nor its shapes can do this alone.
    - If it shares the time scale, moving the scale lowers the other groups' likelihoods. Only an infinite gain, from
      an exact failure, is sure to outweigh that. Otherwise only the search can tell.
    - If the shapes are shared, all the groups narrow at once, so each must have such a time.
    """
    has_one_time = _has_one_time(layout, summary)
    if not has_own_spike:
        return _in_every_group(has_one_time)
    return has_one_time if has_own_time else has_one_time & summary.exact


def _has_one_time(layout: Layout, summary: SampleSummary) -> Array:
    return np.asarray((summary.latest_alive <= summary.earliest_dead) & layout.predictor.free.all(axis=1))


def _in_every_group(holds: Array) -> Array:
    return np.asarray(holds & holds.all(axis=1, keepdims=True))


def can_narrow(layout: Layout, summary: SampleSummary) -> Array:
    """Mask, shape (tests, groups): one time could explain the group's failures, and its shapes are not shared."""
    spike = layout.lifetime.boundaries.spike
    has_own_spike = bool(spike) and set(spike).isdisjoint(layout.model.shared)
    return np.asarray(_has_one_time(layout, summary) & (summary.failures > 0) & has_own_spike)


def ends_at_the_data(layout: Layout, summary: SampleSummary, theta: Array) -> Array:
    """Mask, shape (tests, groups): an end of the support that is a parameter has reached the group's times."""
    lower, upper = layout.lifetime.time_support.log_ends(layout.predictor.by_group(theta))
    with np.errstate(all="ignore"):
        return np.asarray(
            np.fmin(np.log(summary.earliest_dead) - lower, upper - np.log(summary.latest_alive)) < _TOUCHING
        )


def is_one_unrestricted_sample(layout: Layout, rows: Records) -> bool:
    """Whether there is one group, with every parameter free and no covariates or truncation."""
    return layout.n_groups == 1 and layout.predictor.all_free and not rows.is_truncated and rows.x is None


def lies_past_truncation(layout: Layout, rows: Records, theta: Array) -> Array:
    """For each test and group, whether `theta` puts almost no failures before any of its truncation times."""
    if rows.truncated_at is None:
        return np.zeros((rows.n_tests, layout.n_groups), bool)
    life, size, stratum = Life.of(layout, rows.x), rows.n_tests * layout.n_groups, rows.strata(layout.n_groups)
    log_unseen = life.by_row(theta, stratum).log_survival(rows.truncated_at)
    in_sight = np.bincount(stratum, ~(log_unseen > -_NEXT_TO_NONE), size)
    return np.asarray((in_sight == 0) & (np.bincount(stratum, minlength=size) > 0)).reshape(rows.n_tests, -1)


def trendless_value(rows: Records) -> Array:
    """The log-likelihood of current-status data if the chance of having failed did not change with time."""
    failed = np.bincount(rows.test, rows.count * rows.failed, rows.n_tests)
    working = np.bincount(rows.test, rows.count * (~rows.failed & (rows.lower > 0)), rows.n_tests)
    with np.errstate(all="ignore"):
        return np.asarray(-failed * np.log1p(working / failed) - working * np.log1p(failed / working))


def reason(cause: NoMaximumReason, layout: Layout, movement: Array, positions: list[int]) -> str:
    """The reason in words. `movement` is how far the search took `theta`, and `positions` are the ones at issue."""
    if cause in _REASONS:
        return _REASONS[cause]
    if cause == NoMaximumReason.LIMIT:
        limit, name = layout.lifetime.boundaries.limit_name, layout.lifetime.name
        return f"the likelihood keeps rising toward the {limit} limit of the {name} family"
    drifts = [
        f"{layout.names[i]} {_drift(layout.supports[i], movement[i])}" for i in positions if abs(movement[i]) > RAN_OFF
    ]
    if drifts:
        return f"the likelihood keeps rising, as far as it can be computed, while {listed(drifts)}"
    return (
        "the likelihood is flat along a ridge, so the data do not determine "
        f"{listed(layout.names[i] for i in positions)}"
    )


def along_the_ridge(hessian: Array, positions: list[int]) -> list[int]:
    """The `positions` that move along a direction in which the likelihood is flat; all, if there is none."""
    information = -hessian[np.ix_(positions, positions)]
    unit = np.sqrt(np.abs(np.diag(information)))
    if not np.all(np.isfinite(information)) or not unit.all():
        return positions
    curvatures, axes = np.linalg.eigh(information / np.outer(unit, unit))
    moves = np.linalg.norm(axes[:, np.abs(curvatures) < _LEVEL], axis=1) > _MOVES
    return [i for i, does in zip(positions, moves, strict=True) if does] or positions


def _drift(support: Support, movement: float) -> str:
    verb, end = ("grows", support.upper) if movement > 0 else ("falls", support.lower)
    return f"{verb} toward {end:g}" if np.isfinite(end) else verb
