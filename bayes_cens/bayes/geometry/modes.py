"""A posterior's modes in `theta`, each as a normal approximation."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._util.arguments import Array
from ...classical.curvature import covariance
from ...classical.newton import Optima, Penalised, Status, climb
from ...classical.starts import Sketch, starting_points
from ...errors import InputError
from ...model.likelihood import Likelihood
from ...model.log_posterior import LogPosterior

_NEGLIGIBLE_MODE = 12  # below the highest, in log-density
_SAME_MODE = 1e-2  # the largest gap between two, in units of the layout's scale
_MOST_VARIANCE = 100  # in those units
_SINGULAR = 1e-15  # the least variance as a share of the most


class Laplace(NamedTuple):
    """A normal approximation."""

    centre: Array
    cov: Array

    @property
    def sd(self) -> Array:
        return np.asarray(np.sqrt(np.diag(self.cov)))


def find_modes(posterior: LogPosterior) -> list[Laplace]:
    """The distinct modes that matter, the highest first."""
    smooth, layout = posterior.smoothed(), posterior.layout
    sketch = Sketch.of(posterior.rows, layout.n_groups)
    starts = starting_points(layout, sketch)
    optima = _climb(smooth, starts)
    if Status.MAXIMUM not in optima.status:
        optima = _climb(smooth, [*starts, *starting_points(layout, sketch, neutral=True), *_from_prior(smooth)])
    if not np.isfinite(optima.value).any():
        raise InputError(
            "The posterior is zero everywhere that was tried. Do the priors and fixed values use the data's time unit?"
        )
    order = np.argsort(-optima.value)
    matters = (optima.status == Status.MAXIMUM) & (optima.value > optima.value[order[0]] - _NEGLIGIBLE_MODE)
    if not matters.any():
        return [Laplace(optima.theta[order[0]], np.diag(layout.scale**2))]
    modes: list[Laplace] = []
    for i in order[matters[order]]:
        if all(np.abs((optima.theta[i] - mode.centre) / layout.scale).max() > _SAME_MODE for mode in modes):
            modes.append(Laplace(optima.theta[i], tamed(covariance(optima.hessian[i]), layout.scale)))
    return modes


def _from_prior(smooth: LogPosterior) -> list[Array]:
    """Its middle, and the likeliest of some draws."""
    if not smooth.prior.proper:
        return []
    drawn = smooth.prior.sample(np.random.default_rng(0), 101)
    return [np.median(drawn, axis=0)[None], drawn[[np.nan_to_num(smooth(drawn), nan=-np.inf).argmax()]]]


def _climb(smooth: LogPosterior, starts: list[Array]) -> Optima:
    start = np.concatenate(starts)
    likelihood = smooth.likelihood if len(start) == 1 else Likelihood.of(smooth.layout, smooth.rows.repeat(len(start)))
    return climb(Penalised(likelihood, smooth.prior.derivatives), start, smooth.layout.scale)


def tamed(cov: Array, scale: Array) -> Array:
    """Cap the spread along nearly level directions, where curvature at the mode says little."""
    variances, axes = np.linalg.eigh(np.nan_to_num(cov / np.outer(scale, scale)))
    if variances[-1] <= _MOST_VARIANCE and variances[0] > _SINGULAR * variances[-1]:
        return cov
    variances = np.minimum(variances, _MOST_VARIANCE) if variances[-1] > 0 else np.ones(len(scale))
    variances = np.maximum(variances, 10 * _SINGULAR * variances[-1])
    return np.asarray((axes * variances) @ axes.T * np.outer(scale, scale))
