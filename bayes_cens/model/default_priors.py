"""Weakly informative priors that move with the data's time unit and the covariates' units."""

from __future__ import annotations

import math

import numpy as np

from ..records import Records
from .layout import Layout
from .priors import Gamma, LogNormal, Normal, Prior

_TIME_SD = 2.5  # on the log scale: a factor of 130 either way at 95%
_EFFECT_SD = 3.0  # of log life, for one sd of a covariate


def typical_times(rows: Records) -> np.ndarray:
    """One time to stand for each row: its failure time, the middle of its interval, or when it was last seen."""
    return np.where(np.isinf(rows.upper), rows.lower, rows.lower / 2 + rows.upper / 2)


def gaussian_defaults(layout: Layout, rows: Records) -> list[LogNormal | Normal]:
    """For each family parameter, a prior that is normal in `theta`."""
    family, time = layout.family, typical_times(rows)
    centre, sd = 0.0, _TIME_SD
    if (seen := time > 0).any():
        log_time, weights = np.log(time[seen]), rows.count[seen] / rows.count[seen].sum()
        typical = weights @ log_time
        # Under heavy censoring, life may be anywhere from the times seen to the time on test per failure.
        top = log_time.max()
        per_failure = top + math.log(
            rows.count[seen] @ np.exp(log_time - top) / max(rows.count[np.isfinite(rows.upper)].sum(), 1)
        )
        centre = (typical + per_failure) / 2
        sd = math.sqrt(_TIME_SD**2 + (per_failure - typical) ** 2 + weights @ (log_time - typical) ** 2)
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
    if layout.family.name == "exponential" and layout.family.parameters == ("rate",) and not layout.design:
        # Conjugate, and close to Jeffreys' prior: it adds a hundredth of one unit's time on test.
        units = np.bincount(rows.group, rows.count, layout.n_groups)
        on_test = np.bincount(rows.group, rows.count * typical_times(rows), layout.n_groups)
        means = on_test[on_test > 0] / units[on_test > 0]
        by_parameter = [Gamma(0.5, 0.01 * means.min() if means.size else 1.0)]
    return [by_parameter[j] for j, _ in layout.owners] + [
        Normal(0, _EFFECT_SD * s) for s in layout.scale[layout.n_base :]
    ]
