"""Weakly informative priors that move with the data's time unit and the covariates' units."""

from __future__ import annotations

import math

import numpy as np

from ..data.records import Records
from ..lifetimes import built_in
from .layout import Layout
from .priors import Gamma, LogNormal, Normal, Prior

_TIME_SD = 2.5  # on the log scale: a factor of 130 either way at 95%
_EFFECT_SD = 3.0  # of log life, for one sd of a covariate


def _log_life(rows: Records) -> tuple[float, float]:
    """A centre and an sd for the log of a characteristic life."""
    time = rows.typical_times
    if not (seen := time > 0).any():
        return 0.0, _TIME_SD
    log_time, count, failed = np.log(time[seen]), rows.count[seen], np.isfinite(rows.upper[seen])
    typical, top = np.average(log_time, weights=count), log_time.max()
    # Under heavy censoring, life may be anywhere from the times seen to the time on test per failure.
    failures = max(rows.count[rows.failed].sum(), 1)
    gap = max(top + math.log(count @ np.exp(log_time - top) / failures) - typical, 0)
    if failed.any():
        # How early the failures come is about 1 / shape: a falling hazard puts the end far off, a rising one near.
        early = typical - np.average(log_time[failed], weights=count[failed])
        gap *= max(np.clip(early, 0.5, 1), early / 2)
    # A gap under 2 is well inside the base width. Allowing for it too would favour long lives, and cost coverage.
    gap = np.clip(2 * (gap - 2), 0, gap)
    return typical + gap / 2, math.sqrt(_TIME_SD**2 + gap**2 + np.average((log_time - typical) ** 2, weights=count))


def gaussian_defaults(layout: Layout, rows: Records) -> list[LogNormal | Normal]:
    """For each family parameter, a prior that is normal in `theta`."""
    family, (centre, sd) = layout.family, _log_life(rows)
    # Centre the time at which the cumulative hazard reaches 1, with the unit-free parameters at their centres.
    u = [
        np.float64(0 if power else known.mean()) for power, known in zip(family.time_power, layout.known.T, strict=True)
    ]
    shift = centre - float(family.log_time_at(np.float64(0), u))
    return [
        (LogNormal if positive else Normal)(power * shift if power else 0.0, abs(power) * sd or family.prior_sd)
        for positive, power in zip(family.positive, family.time_power, strict=True)
    ]


def default_priors(layout: Layout, rows: Records) -> list[Prior]:
    """The default for each position of `theta`."""
    by_parameter: list[Prior] = list(gaussian_defaults(layout, rows))
    if layout.family == built_in()["exponential"] and not layout.design:
        # Conjugate, and close to Jeffreys' prior: it adds a hundredth of one unit's time on test.
        units = np.bincount(rows.group, rows.count, layout.n_groups)
        on_test = np.bincount(rows.group, rows.count * rows.typical_times, layout.n_groups)
        means = on_test[on_test > 0] / units[on_test > 0]
        by_parameter = [Gamma(0.5, 0.01 * means.min() if means.size else 1.0)]
    return [by_parameter[j] for j, _ in layout.owners] + [
        Normal(0, _EFFECT_SD * s) for s in layout.scale[layout.n_base :]
    ]
