"""Laplace's method: `theta` is normal, with the curvature at the posterior mode and the mean from `Expansion`."""

from __future__ import annotations

import numpy as np

from ..._util.arguments import Array
from ...errors import EngineError, listed
from ...likelihood.problem import Problem
from ...numerics.curvature import covariance
from ...numerics.newton import Status, maximise
from ..diagnostics.prior_influence import tail_factors
from ..geometry.labels import label_switching_of
from ..geometry.local_maxima import find_maxima
from ..log_posterior import LogPosterior
from ..sample import Check, Sample
from ..summaries.expansion import POSTERIOR_MODE, Expansion, with_derivatives
from .engine import Engine, UnservedSampleError, checked_draws

INSTEAD = "Use method='importance' or 'nuts'."
HIERARCHIES = (
    "pooling or random effects, or priors on hyperparameters: their posterior may be far from normal, even in a "
    "large sample"
)
_MOST_TAIL_FACTOR = 1.5  # the largest ratio between the true probability beyond a 95% limit and 2.5%
_MOST_ELSEWHERE = 0.02  # the largest share of the mass that other posterior modes may hold
_ROWS_TO_WEIGH = 20_000_000  # draws x rows, in the check
_FEWEST_WEIGHED, _MOST_WEIGHED = 80, 4000


def run(problem: Problem, posterior: LogPosterior, seed: int, progress: bool | None, *, draws: int = 20_000) -> Sample:
    draws = checked_draws(draws, posterior.size)
    if posterior.prior.is_hierarchical:
        raise EngineError(f"Laplace's method does not support {HIERARCHIES}. {INSTEAD}")
    highest, *others = find_maxima(posterior)
    start = posterior.prior.start(highest.centre, highest.sd)[0]
    optimum = maximise(with_derivatives(posterior), start[None], posterior.layout.scale)
    expansion = Expansion.at(posterior, maximum := optimum.theta[0])
    if optimum.status[0] != Status.MAXIMUM or not np.isfinite(cov := covariance(expansion.optimum.hessian[0])).all():
        raise UnservedSampleError(
            f"Laplace's method needs a smooth posterior mode, but this one may be at a parameter's bound. {INSTEAD}"
        )
    z = _standard_normal(draws, posterior.size, np.random.default_rng(seed))
    axes = np.linalg.cholesky(cov).T
    theta = maximum + (expansion.skew_along(axes) + z) @ axes
    elsewhere = [Expansion.at(posterior, other.centre).log_mass - expansion.log_mass for other in others]
    checks = (_tails(posterior, theta, z), *_maxima(np.array(elsewhere)))
    log_evidence = expansion.log_mass + np.log(label_switching_of(posterior).n_copies)
    info = {POSTERIOR_MODE: maximum.tolist(), "log_marginal_likelihood": float(log_evidence)}
    is_allowed = posterior.prior.log_density(theta) > -np.inf
    return Sample(theta[None, is_allowed], False, info=info, checks=checks)


def _standard_normal(draws: int, size: int, rng: np.random.Generator) -> Array:
    """Standard normal draws, shape (draws, size), rescaled so that each column has exactly mean 0 and sd 1."""
    z = rng.standard_normal((draws, size))
    return np.asarray((z - z.mean(axis=0)) / z.std(axis=0))


def _tails(posterior: LogPosterior, theta: Array, z: Array) -> Check:
    """Importance weights show how much of the posterior really lies beyond each limit."""
    some = slice(int(np.clip(_ROWS_TO_WEIGH / len(posterior.rows), _FEWEST_WEIGHED, _MOST_WEIGHED)))
    log_weights = posterior(theta[some]) + np.sum(z[some] ** 2, axis=1) / 2
    factors = tail_factors(np.exp(log_weights - log_weights.max()), theta[some])
    off = listed(np.array(posterior.names)[factors > _MOST_TAIL_FACTOR])
    advice = (
        f"The normal approximation is poor: the probability beyond a 95% credible limit of {off} is wrong by a factor "
        f"of {factors.max():.2g}. {INSTEAD}"
    )
    return Check("error in the tails", float(factors.max()), f"below {_MOST_TAIL_FACTOR:g}", not off, advice)


def _maxima(log_odds: Array) -> list[Check]:
    if not len(log_odds):
        return []
    share = float(1 - 1 / (1 + np.nansum(np.exp(log_odds))))
    advice = f"The normal approximation leaves out other posterior modes, with probability about {share:.0%}. {INSTEAD}"
    return [Check("share in other modes", share, f"below {_MOST_ELSEWHERE}", share < _MOST_ELSEWHERE, advice)]


def _describe(sample: Sample, seed: int) -> str:
    return (
        f"Laplace's method: Tierney-Kadane means; other summaries from {len(sample.flat):,} normal draws, seed {seed}"
    )


ENGINE = Engine("laplace", run, {"laplace": {}}, _describe, tests_per_task=40)
