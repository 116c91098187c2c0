"""Whether chains have visited each posterior mode as often as they should.

Chains that all start at one maximum can agree with each other, and never find another. So the mass in the core of each
posterior mode is estimated by importance sampling, and compared with the share of the draws there.
"""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri, logsumexp

from ..._util.arguments import Array
from ..._util.display import figure
from ...errors import listed
from ..geometry.labels import label_switching_of
from ..geometry.local_maxima import Laplace, find_maxima
from ..log_posterior import LogPosterior
from ..sample import Check, Sample

_CORE = 0.8  # a posterior mode's core is the ellipsoid that holds this share of its normal approximation
_DRAWS = 2000  # for each posterior mode
_WORTH_A_VISIT = 0.02  # a smaller share of the mass cannot move 95% limits much
_LEAST_VISITED = 0.25  # the least ratio of a posterior mode's share of the draws to its probability


def missed_maxima(sample: Sample, posterior: LogPosterior) -> list[Check]:
    """The check of the least visited posterior mode. There is none with a single maximum, or without chains."""
    if not sample.markov or len(maxima := find_maxima(posterior)) < 2:
        return []
    density = posterior.smoothed() if posterior.prior.extras else posterior
    log_mass = np.array([_log_core_mass(density, maximum) for maximum in maxima])
    visits = np.array(
        [np.count_nonzero(_squared_distance(sample.flat, maximum) < _radius(maximum)) for maximum in maxima]
    )
    if not np.isfinite(log_mass).any():
        return []
    mass = np.exp(log_mass - logsumexp(log_mass))
    visited = np.where(mass > _WORTH_A_VISIT, visits / max(visits.sum(), 1) / np.maximum(mass, _WORTH_A_VISIT), np.inf)
    worst, layout = int(visited.argmin()), posterior.layout
    where = listed(
        f"{name} = {figure(value)}"
        for name, value in zip(layout.names, layout.natural(maxima[worst].centre), strict=True)
    )
    advice = (
        f"The chains have missed a posterior mode with roughly {mass[worst]:.0%} of the probability, near {where}. Use "
        "method='importance', which draws from every posterior mode, or give priors that rule out these values."
    )
    least = float(visited[worst])
    wanted = f"share of draws above {_LEAST_VISITED} times the probability of each posterior mode"
    return [Check("visits to each mode", least, wanted, least > _LEAST_VISITED, advice)]


def _radius(maximum: Laplace) -> float:
    return float(chdtri(len(maximum.centre), 1 - _CORE))


def _squared_distance(theta: Array, maximum: Laplace) -> Array:
    return np.asarray(np.sum(np.linalg.solve(np.linalg.cholesky(maximum.cov), (theta - maximum.centre).T) ** 2, axis=0))


def _log_core_mass(posterior: LogPosterior, maximum: Laplace) -> float:
    """Log of the posterior mass in the core around a maximum, up to a constant that all the maxima share."""
    root, z = np.linalg.cholesky(maximum.cov), np.random.default_rng(0).standard_normal((_DRAWS, len(maximum.centre)))
    z = z[np.sum(z**2, axis=1) < _radius(maximum)]
    theta = maximum.centre + z @ root.T
    log_weights = posterior(theta) + np.sum(z**2, axis=1) / 2 + np.log(np.diag(root)).sum()
    return float(logsumexp(np.where(label_switching_of(posterior).in_order(theta), log_weights, -np.inf)))
