"""Exact limits for exponential groups.

If a test stops at its r-th failure, twice the rate times the total time on test is chi-square on 2r degrees of
freedom. That holds whatever was removed on the way, since an exponential life has no memory.
"""

from __future__ import annotations

import numpy as np
from scipy.special import gammaincinv

from ..._util.arguments import Array
from ...data.records import Records
from ...errors import EngineError
from ...model.layout import Layout
from ...numerics.newton import Optima
from ...quantities.estimands import Estimand
from ...schemes import ByGroup, Scheme

CHECKED_POINTS = 9  # between the limits, at which an estimand must be monotone


def ends_at_a_set_failure(layout: Layout, rows: Records, scheme: Scheme | None) -> Array:
    """For each group, whether the number of failures that estimate its time scale was fixed in advance."""
    if isinstance(scheme, ByGroup) and scheme.column is None and layout.separable:
        return np.array([scheme.schemes[label].fixes_failures for label in layout.groups])
    return np.full(layout.n_groups, _all_end_at_a_set_failure(layout, rows, scheme))


def _all_end_at_a_set_failure(layout: Layout, rows: Records, scheme: Scheme | None) -> bool:
    if rows.exact.all():
        return scheme is None or scheme.fixes_failures  # under a time limit, all failing is a matter of chance
    if scheme is not None:  # a plan counts the failures of all the groups together
        return scheme.fixes_failures and not layout.separable
    # With no plan stated, take units to have been removed at a failure if every removal falls on a failure time.
    key = np.column_stack([rows.strata(layout.n_groups) if layout.separable else rows.test, rows.lower])
    return len(np.unique(key, axis=0)) == len(np.unique(key[rows.exact], axis=0))


def exact_limits(
    layout: Layout, rows: Records, fits: Optima, estimand: Estimand, prob: float, scheme: Scheme | None
) -> Array:
    """(tests, 2) limits for a monotone function of one group's rate."""
    positions = estimand.positions(layout)
    obstacles = {
        f"the {layout.lifetime.name} family": not layout.lifetime.is_exponential,
        "covariates": rows.x is not None,
        "survivors whose ages are unknown": bool(rows.fields),
        "right truncation": rows.truncated_at is not None,
        "failures known only within intervals": bool(np.any(rows.failed & ~rows.exact)),
        f"{estimand.name}, which is not a function of one free rate": len(positions) != 1,
    }
    obstacle = next((name for name, present in obstacles.items() if present), None)
    has_the_rate = np.isin(layout.predictor.index[:, 0], positions)  # for each group
    if obstacle is None and not ends_at_a_set_failure(layout, rows, scheme)[has_the_rate].all():
        obstacle = "a test in which a group's number of failures is random"
    if obstacle:
        raise EngineError(
            "Exact confidence limits exist for exponential lives in a test that stops at a set number of failures "
            f"(Type-II censoring), not for {obstacle}. Use interval='calibrated'; or, for a known Weibull shape, "
            "bc.weibayes."
        )
    counts = rows.failed & has_the_rate[rows.group]
    failures = np.bincount(rows.test, rows.count * counts, rows.n_tests)[:, None]
    # The estimate is failures over time on test, so a limit is that times a gamma quantile over the failures.
    low, high = np.log(gammaincinv(failures, [(1 - prob) / 2, (1 + prob) / 2]) / failures).T
    points = np.repeat(fits.theta[None], CHECKED_POINTS, axis=0)
    points[..., positions[0]] -= layout.lifetime.time_power[0] * np.linspace(low, high, CHECKED_POINTS)
    return monotone_limits(estimand, points)


def monotone_limits(estimand: Estimand, points: Array) -> Array:
    """(tests, 2) limits, from values of `theta` that run from one limit of a rate to the other along the first axis."""
    values = estimand(points)
    steps = np.diff(values, axis=0)
    if np.any((steps > 0).any(axis=0) & (steps < 0).any(axis=0)):
        raise EngineError(
            f"{estimand.name} both rises and falls with the rate, so it has no exact limits. Use interval='profile'."
        )
    return np.sort(values[[0, -1]].T, axis=1)
