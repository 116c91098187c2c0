"""A gamma frailty on the whole hazard, integrated out in closed form.

With exact failures, survivors and late entry, a batch's likelihood at the frailty w = exp(b) is c w^D exp(-w H). Here D
counts its failures, and H is the cumulative hazard that its units met while under observation. If w is gamma with shape
and rate k = 1 / v, then given the data it is gamma with shape k + D and rate k + H, and the marginal likelihood is

    c Gamma(k + D) / Gamma(k) x k^k / (k + H)^(k + D).

That is the integrand over b at its maximum, w = (k + D) / (k + H), times a function of k and D alone. So the usual
likelihood, evaluated there, supplies every derivative.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import digamma, polygamma

from ..._util.arguments import Array
from ...data.records import Records
from ...lifetimes.composed.proportional import HAZARD
from ...model.layout import Layout
from ...priors.effects import LEAST_LOG_SD, GammaEffects, exp_remainder, stirling_remainder
from ..contributions import is_narrow
from ..likelihood import Evaluator
from .integrand import Batches, derivatives


def is_conjugate(layout: Layout, rows: Records) -> bool:
    """Whether the likelihood of these rows takes the form above."""
    targets = [term.target.name for term in layout.design.random] if layout.design else []
    has_form = np.all(rows.exact | is_narrow(rows) | ~rows.failed) and np.isinf(rows.window[1]).all()
    return isinstance(layout.effect_distribution, GammaEffects) and targets == [HAZARD] and bool(has_form)


def _beside_the_likelihood(effect: Any, log_sd: Any, failures: Any) -> Any:
    """Log marginal likelihood minus the log-likelihood at the best `effect`. It stays accurate as v nears 0."""
    variance = np.exp(2 * log_sd)
    remainders = stirling_remainder(variance / (1 + failures * variance)) - stirling_remainder(variance)
    return remainders - np.log1p(failures * variance) / 2 - exp_remainder(effect) / variance


def conjugate_batches(given: Evaluator, failures: Array, theta: Array, position: int) -> Batches:
    """`theta` has a row for each batch. `position` holds its log sd, and is where `given` takes the effect."""
    point, log_sd = theta.copy(), np.maximum(theta[:, position], LEAST_LOG_SD)
    point[:, position], shape = 0.0, np.exp(-2 * log_sd)
    exposure = -given(point)[2][:, position, position]
    point[:, position] = effect = np.log1p(failures / shape) - np.log1p(exposure / shape)
    value, gradient, hessian = given(point)
    rest, _, by_sd, _, crossed, by_sd_twice = derivatives(_beside_the_likelihood, [effect, log_sd], [failures])
    with_effect, new_shape = hessian[:, position].copy(), shape + failures  # the curvature in the effect is -new_shape
    with_effect[:, position] = crossed
    hessian[:, position], hessian[:, :, position] = 0.0, 0.0
    gradient[:, position], hessian[:, position, position] = by_sd, by_sd_twice
    slopes, spread = with_effect / new_shape[:, None], polygamma(1, new_shape)
    hessian += slopes[:, :, None] * with_effect[:, None, :]
    slopes[:, position] -= 2 * shape * (spread - 1 / new_shape)
    mean = effect + (digamma(new_shape) - np.log(new_shape))
    mean, spread, slopes = (part * (log_sd > LEAST_LOG_SD) for part in (mean, spread, slopes.T))  # an sd of 0
    value = np.nan_to_num(value + rest, nan=-np.inf, neginf=-np.inf)
    return Batches(
        value, np.zeros(len(theta)), gradient, hessian, mean[:, None], spread[:, None, None], slopes.T[:, None]
    )
