"""Jeffreys' factor for the location terms of a time-censored regression, written as fractional failures.

A flat prior on the coefficients is flat in the log of each condition's expected number of failures, so limits are
optimistic where that number is small. Jeffreys' prior multiplies it by sqrt(det(sum of w_i x_i x_i')), where w_i is
unit i's information about its location. To first order that factor is the product of w_c ** (h_c / 2) over the
conditions c, where h_c is a condition's leverage. For the Weibull, w_c is proportional to F(t_c), the probability of
failing by the censoring time; other families use F(t_c) too. The factor is then the likelihood of h_c / 2 failures
before t_c. For the Weibull it is exact if there are as many conditions as location terms.

As rows, the factor needs no code of its own in any engine. It is also Firth's penalty for a maximum-likelihood fit.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import orth

from ..._util.arguments import Array
from ...data.records import Records
from ...errors import warn
from ...model.layout import Layout
from ...numerics.newton import Derivatives, Status, maximise
from . import pilot
from .roles import Roles

_MANY_FAILURES = 100  # if every condition's hazard is known as well as from this many, the factor is left out
_MOST_ROWS = 12  # in a group; more conditions are merged with those of a similar hazard, which keeps the first order
_LEAST_MEAN = 1e-12  # of the Poisson regression
_DECIMALS = 2  # of a count, so that the printed prior is the one that is used


def pseudo_failures(layout: Layout, rows: Records, positions: Collection[int] | None = None) -> Records | None:
    """Left-censored rows with fractional counts, for the location terms among `positions` (by default, all of them).

    None where the factor does not apply: unless the model is a regression of a lifetime with one time scale, at
    constant stress and without random effects, and the test has failures and time-censored units.
    """
    design, lifetime = layout.design, layout.lifetime
    if design is None or design.random or design.histories or lifetime.parts_can_degenerate:
        return None
    roles, rows = Roles(layout), pilot.with_time_at_risk(rows)
    locations = list(filter(roles.is_location, range(layout.size)))
    is_chosen = np.isin(locations, locations if positions is None else list(positions))
    if not (roles.has_one_time_scale and is_chosen.any() and rows.failed.any()):
        return None
    if not (is_time_censored := pilot.is_time_censored(rows, by_conditions=True)).any():
        return None

    _, first_row, condition = np.unique(pilot.conditions(rows), return_index=True, return_inverse=True)
    (j,), slope = roles.timed, pilot.slope_of(rows) or 1.0
    offset, jacobian = layout.predictor.dense(rows.group[first_row], np.asarray(rows.x)[first_row])
    terms, time_power = jacobian[:, j, locations], lifetime.time_power[j]
    exposure, log_exposure = _exposure(rows, condition, slope)
    units, failures = np.bincount(condition, rows.count), np.bincount(condition, rows.count * rows.failed)
    counts = failures + len(locations) / 2 * units / units.sum()  # all positive, so the regression has a maximum
    expected = _poisson_means(terms, counts, log_exposure - slope * offset[:, j] / time_power)
    leverage = np.sum(np.linalg.qr(terms[:, is_chosen] * np.sqrt(expected)[:, None])[0] ** 2, axis=1)
    if np.all(leverage * _MANY_FAILURES < expected):
        return None

    # Each condition's leverage is shared among its survivors, in proportion to their exposure.
    of_survivors = np.bincount(condition, exposure * ~rows.failed)[condition]
    count = np.divide(leverage[condition] / 2 * exposure, of_survivors, np.zeros(len(rows)), where=of_survivors > 0)
    if not (kept := np.flatnonzero(is_time_censored & (count > 0))).size:
        return None
    return _merged(rows.take(kept), count[kept], condition[kept], (expected / units)[condition[kept]])


def _exposure(rows: Records, condition: Array, slope: float) -> tuple[Array, Array]:
    """Each row's share of its condition's total of time ** slope at risk, and the log of each condition's total."""
    latest = np.full(condition.max() + 1, -np.inf)
    np.maximum.at(latest, condition, np.log(rows.typical_times))
    exposure = pilot.exposure(rows, slope, latest[condition])
    total = np.bincount(condition, exposure)
    return exposure / total[condition], np.log(total) + slope * latest


@dataclass(frozen=True)
class _Poisson:
    """The log-likelihood of a Poisson regression with the log link, as a stack of one objective."""

    terms: Array
    counts: Array
    offset: Array

    def means(self, coefficients: Array) -> Array:
        return np.asarray(np.exp(self.offset + self.terms @ coefficients[0]))

    def __call__(self, coefficients: Array) -> Derivatives:
        means = self.means(coefficients)
        value = self.counts @ (self.terms @ coefficients[0]) - means.sum()
        return value[None], ((self.counts - means) @ self.terms)[None], -((self.terms.T * means) @ self.terms)[None]

    def select(self, keep: Array) -> _Poisson:
        return self


def _poisson_means(terms: Array, counts: Array, offset: Array) -> Array:
    """The fitted means of a Poisson regression with the log link. The counts are positive, so there is a maximum."""
    basis, root = orth(terms), np.sqrt(counts)  # the same fit, from columns that are independent and of one size
    log_mean = offset + basis @ np.linalg.lstsq(basis * root[:, None], (np.log(counts) - offset) * root)[0]
    regression = _Poisson(basis, counts, log_mean + np.log(counts.sum()) - np.logaddexp.reduce(log_mean))
    found = maximise(regression, np.zeros((1, basis.shape[1])), 1 / np.abs(basis).max(axis=0))
    if found.status[0] != Status.MAXIMUM:
        warn(
            "A preliminary regression, which sets the correction for time censoring (Jeffreys' factor), did not "
            "converge. So the default prior of the coefficients and any calibrated confidence limits are only "
            "approximate. Check the covariates for extreme values."
        )
    return np.asarray(np.maximum(regression.means(found.theta), _LEAST_MEAN))


def _merged(survivors: Records, count: Array, condition: Array, hazard: Array) -> Records | None:
    """One left-censored row for each condition, at the weighted mean of its log times and of its design rows."""
    part = np.unique(condition, return_inverse=True)[1]
    if part.max() >= _MOST_ROWS:
        rank = np.unique(np.log(hazard).round(6), return_inverse=True)[1]
        band = rank * _MOST_ROWS // (rank.max() + 1)
        part = np.unique(survivors.group * _MOST_ROWS + band, return_inverse=True)[1]
    total = np.bincount(part, count)
    columns = np.log(survivors.lower), survivors.group, *np.asarray(survivors.x).T
    log_time, group, *x = (np.bincount(part, count * column) / total for column in columns)
    merged = left_censored(group.round(), np.exp(log_time), total.round(_DECIMALS), np.column_stack(x))
    return merged.take(merged.count > 0) if merged.count.any() else None


def left_censored(group: ArrayLike, upper: ArrayLike, count: ArrayLike, x: ArrayLike) -> Records:
    """Rows of one test in which `count` units failed before the time `upper`."""
    group, upper = np.asarray(group, np.intp), np.asarray(upper, float)
    return Records(
        1, np.zeros_like(group), group, np.zeros_like(upper), upper, np.asarray(count, float), x=np.asarray(x, float)
    )
