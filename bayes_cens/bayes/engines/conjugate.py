"""The exact gamma posterior of exponential rates."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..._util.arguments import Array
from ...errors import EngineError
from ...lifetimes import get_family
from ...likelihood.problem import Problem
from ...priors import Gamma, Prior
from ...priors.base import log_gamma_draws
from ...priors.vague import Reference
from ..log_posterior import LogPosterior
from ..sample import Sample
from .engine import Engine, checked_draws


def gamma_posteriors(posterior: LogPosterior) -> tuple[Array, Array]:
    """The shape and rate of each free rate's posterior."""
    layout, rows = posterior.layout, posterior.rows
    priors = [
        numbers
        for assignment in posterior.prior.assignments
        if not assignment.reparametrisation and (numbers := _as_gamma(assignment.prior))
    ]
    obstacles = {
        f"the {layout.lifetime.name} family": layout.lifetime != get_family("exponential"),
        "covariates": rows.x is not None,
        "survivors whose ages are unknown": bool(rows.fields),
        "right truncation": rows.truncated_at is not None,
        "failures known only within intervals": bool(np.any(rows.failed & ~rows.exact)),
        "pooling or priors on hyperparameters": bool(posterior.prior.extras),
        "priors other than Gamma ones on the rates": len(priors) < layout.size,
    }
    if obstacle := next((name for name, present in obstacles.items() if present), None):
        raise EngineError(
            f"The conjugate method applies only to exponential lifetimes with Gamma priors, not to {obstacle}. Use "
            "method='nuts', 'importance' or 'metropolis'."
        )
    position, on_test = layout.predictor.index[rows.group, 0], rows.lower - (0 if rows.entry is None else rows.entry)
    failures, exposure = (
        np.bincount(position, rows.count * per_unit, layout.size + 1)[:-1] for per_unit in (rows.failed, on_test)
    )
    shapes, rates = np.transpose(priors)
    return failures + shapes, exposure + rates


def _as_gamma(prior: Prior) -> tuple[float, float] | None:
    if isinstance(prior, Reference):
        return 0.0, 0.0
    return (prior.shape, prior.rate) if isinstance(prior, Gamma) else None


def run(problem: Problem, posterior: LogPosterior, seed: int, progress: bool | None, *, draws: int = 10_000) -> Sample:
    """The exact posterior, with independent draws for the summaries that have no closed form."""
    shape, rate = gamma_posteriors(posterior)
    draws = checked_draws(draws, len(shape))
    theta = log_gamma_draws(np.random.default_rng(seed), shape, (draws, len(shape))) - np.log(rate)
    maximum = np.log(shape / rate)  # prior x likelihood over posterior is the same at any point
    log_evidence = posterior(maximum[None])[0] - np.sum(shape * np.log(shape) - shape - special.gammaln(shape))
    info = {
        "shape": shape.tolist(),
        "rate": rate.tolist(),
        "log_marginal_likelihood": float(log_evidence),
        "log_marginal_likelihood_error": 0.0,
    }
    return Sample(theta[None], False, info=info)


def _describe(sample: Sample, seed: int) -> str:
    evidence = sample.info.get("log_marginal_likelihood")
    return "Exact gamma posterior" + ("" if evidence is None else f": log marginal likelihood {evidence:.3f}")


ENGINE = Engine("conjugate", run, {"conjugate": {}}, _describe, tests_per_task=40)
