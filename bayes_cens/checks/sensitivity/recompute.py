"""A posterior under other priors: by reweighting its draws where that is provably safe, and otherwise by a refit."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ...bayes.fit import dependable_posterior, posterior_of
from ...bayes.geometry.labels import label_switching_of
from ...bayes.log_posterior import LogPosterior
from ...bayes.posterior import Posterior
from ...bayes.sample import Sample
from ...draws.weights import effective_size, pareto_k
from ...errors import EngineError
from ...likelihood.problem import Problem
from .prior_ratio import log_acceptance

# Few effective draws would blur the differences between priors, above all in the credible limits.
_LEAST_ACCEPTED = 2000  # independent draws that rejection sampling would keep, for reweighting to serve
_REFIT_ESS = 10_000


def efficiency_of(post: Posterior) -> float:
    """The effective sample size per draw, from autocorrelation alone. It is 1 for weighted draws."""
    if post.sample.log_weights is not None:
        return 1.0
    return min(1.0, float(post.overview().table.ess.min()) / len(post.sample.flat))


def reweighted(post: Posterior, problem: Problem, efficiency: float) -> tuple[Posterior | None, float]:
    """The posterior by reweighting, and the weights' Pareto k; or None and NaN, unless that is provably safe."""
    sample, density = post.sample, LogPosterior.of(problem)
    if (
        density.prior.is_hierarchical
        or post.prior.is_hierarchical
        or post.warnings
        or post.method in ("laplace", "lindley", "conjugate")  # the first two approximate; a conjugate refit is exact
        or not density.prior.proper
        or problem.model.earlier_tests is not post.model.earlier_tests
        # Ordered draws say nothing of the other labellings, which a prior on one part may favour.
        or label_switching_of(post.density).moves != label_switching_of(density).moves
        or (log_ratios := log_acceptance(post.prior, density.prior, sample.flat)) is None
    ):
        return None, np.nan
    with np.errstate(divide="ignore"):
        log_weights = np.log(sample.weights)
    if efficiency * effective_size(log_weights) * sample.mean(np.exp(log_ratios)) < _LEAST_ACCEPTED:
        return None, np.nan
    log_weights = log_weights + log_ratios
    reweighted = Sample(sample.flat[None], False, log_weights)
    return Posterior(problem, density.prior, reweighted, "importance", post.seed, {}), float(pareto_k(log_weights))


def refitted(post: Posterior, problem: Problem) -> Posterior:
    if post.method == "conjugate":
        with suppress(EngineError):  # the new priors may not be conjugate
            return posterior_of(problem, "conjugate", post.seed, False, post.options)
    nuts_options = post.options if post.method == "nuts" else {}
    if LogPosterior.of(problem).prior.is_hierarchical:  # a hierarchy is slow or poor by importance sampling
        return posterior_of(problem, "nuts", post.seed, False, nuts_options)
    return dependable_posterior(problem, post.seed, False, max(post.options.get("ess") or 0, _REFIT_ESS), nuts_options)
