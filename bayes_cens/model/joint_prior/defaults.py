"""Weakly informative priors that move with the data's time unit and the covariates' units."""

from __future__ import annotations

import math

import numpy as np

from ...data.records import Records
from ...lifetimes import built_in
from ..layout import Layout
from ..priors import Gamma, Normal, Prior
from ..priors.scalar import gaussian

_TIME_SD = 2.5  # on the log scale: a factor of 130 either way at 95%
_EFFECT_SD = 3.0  # of log life, for one sd of a covariate
_LEAST_EARLINESS = 0.5
_COVERED_GAP = 2.0  # well inside the base width; allowing for it too would favour long lives, and cost coverage


def _log_life(rows: Records) -> tuple[float, float]:
    """A centre and an sd for the log of a characteristic life."""
    seen = rows.take(rows.typical_times > 0)
    if not len(seen):
        return 0.0, _TIME_SD
    log_time = np.log(seen.typical_times)
    typical = float(np.average(log_time, weights=seen.count))
    variance = np.average((log_time - typical) ** 2, weights=seen.count)

    # Under heavy censoring, life may be anywhere from the times seen to the time on test per failure.
    longest = log_time.max()
    failures = max(rows.count[rows.failed].sum(), 1)
    gap = max(longest + math.log(seen.count @ np.exp(log_time - longest) / failures) - typical, 0)
    if seen.failed.any():
        # How early the failures come is about 1 / shape: a falling hazard puts the end far off, a rising one near.
        earliness = typical - np.average(log_time[seen.failed], weights=seen.count[seen.failed])
        gap *= max(np.clip(earliness, _LEAST_EARLINESS, 1), earliness / 2)
    gap = np.clip(2 * (gap - _COVERED_GAP), 0, gap)
    return typical + gap / 2, math.sqrt(_TIME_SD**2 + gap**2 + variance)


def gaussian_defaults(layout: Layout, rows: Records) -> list[Prior]:
    """For each of the lifetime's parameters, a prior that is normal in `theta`."""
    lifetime, (centre, sd) = layout.lifetime, _log_life(rows)
    # Centre the time at which the cumulative hazard reaches 1, with the unit-free parameters at their centres.
    u = [
        np.float64(0 if power else known.mean())
        for power, known in zip(lifetime.time_power, layout.predictor.offset.T, strict=True)
    ]
    shift = centre - float(lifetime.log_time_at(np.float64(0), u))
    return [
        gaussian(spec.support, spec.time_power * shift, abs(spec.time_power) * sd)
        if spec.time_power
        else gaussian(spec.support, 0.0, spec.prior_sd)
        for spec in lifetime.specs
    ]


def default_priors(layout: Layout, rows: Records) -> list[Prior]:
    """The default for each position of `theta`."""
    by_parameter: list[Prior] = gaussian_defaults(layout, rows)
    if layout.lifetime == built_in()["exponential"] and not layout.design:
        # Conjugate, and close to Jeffreys' prior: it adds a hundredth of one unit's time on test.
        units = np.bincount(rows.group, rows.count, layout.n_groups)
        on_test = np.bincount(rows.group, rows.count * rows.typical_times, layout.n_groups)
        means = on_test[on_test > 0] / units[on_test > 0]
        by_parameter = [Gamma(0.5, 0.01 * means.min() if means.size else 1.0)]
    return [by_parameter[j] for j, _ in layout.owners] + [
        Normal(0, _EFFECT_SD * s) for s in layout.scale[layout.predictor.coefficients]
    ]
