"""The information in one failure. With exact times, a test's information is the expected sum over its failures."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._util.arguments import Array
from ..formulas.kernels import as_is
from ..lifetimes import Lifetime
from ..lifetimes.composed.graphs import cause_key


def value_and_slopes(lifetime: Lifetime, kind: str, y: Array, u: Sequence[Array]) -> tuple[Array, Array]:
    """The log-likelihood term `kind` at log times `y`, and its gradient in `u`, shape (..., parameters)."""
    value, *slopes = lifetime.kernel(kind, 1)(as_is, y, *u)
    return value, np.stack([np.broadcast_to(slope, np.shape(value)) for slope in slopes], axis=-1)


def per_failure(lifetime: Lifetime, y: Array, u: Sequence[Array]) -> Array:
    """g g' at these log times, where g is the gradient of the log-hazard. With modes, its mean over the causes."""
    with np.errstate(all="ignore"):
        of_survival, log_density = value_and_slopes(lifetime, "right", y, u)[1], lifetime.value("exact", y, u)
        total = np.zeros((*of_survival.shape, of_survival.shape[-1]))
        for kind in list(map(cause_key, lifetime.modes)) or ["exact"]:
            log_subdensity, slopes = value_and_slopes(lifetime, kind, y, u)
            g = slopes - of_survival
            if lifetime.modes:
                share = np.exp(log_subdensity - log_density)[..., None]
                g = np.where(share > 0, np.sqrt(share) * g, 0.0)
            if lifetime.may_be_negative:  # a negative life is recorded as left-censored at time 0
                log_sf, of_cdf = lifetime.value("right", y, u), value_and_slopes(lifetime, "left", y, u)[1]
                g = np.where((y == -np.inf)[..., None], of_cdf * np.exp(-log_sf / 2)[..., None], g)
            total += g[..., :, None] * g[..., None, :]
    return total
