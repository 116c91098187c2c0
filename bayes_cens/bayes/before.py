"""What was believed before this test: the priors, updated by any earlier tests."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._util.arguments import Array
from ..errors import warn
from ..model.log_posterior import LogPosterior
from ..model.problem import Problem
from .diagnostics import finished
from .engines import conjugate, importance
from .propriety import check_proper
from .sample import Sample

EVIDENCE = ("log_marginal_likelihood", "log_marginal_likelihood_error")


def earlier_sample(problem: Problem, posterior: LogPosterior, seed: int, exact: bool = False) -> Sample:
    """From the posterior of the earlier tests alone."""
    before = posterior.before()
    check_proper(before)
    return finished((conjugate if exact else importance).run(problem, before, seed, False), before)


def prior_draws(problem: Problem, posterior: LogPosterior, rng: np.random.Generator, draws: int) -> Array:
    """Values of `theta`."""
    if posterior.earlier is None:
        return posterior.prior.sample(rng, draws)
    sample = earlier_sample(problem, posterior, int(rng.integers(2**31)))
    for fault in sample.faults:
        warn(f"The earlier test's posterior fails a check. {fault}")
    return sample.at_random(draws, rng)


def with_own_evidence(sample: Sample, problem: Problem, posterior: LogPosterior, seed: int) -> Sample:
    """An engine's marginal likelihood is that of all the rows, under priors that it takes to be proper."""
    if EVIDENCE[0] not in sample.info or (posterior.prior.proper and posterior.earlier is None):
        return sample
    info = {key: value for key, value in sample.info.items() if key not in EVIDENCE}
    if posterior.prior.proper:
        earlier = earlier_sample(problem, posterior, seed + 1, exact=sample.exact_gamma(0) is not None).info
        (total, first_error), (part, second_error) = ([own[key] for key in EVIDENCE] for own in (sample.info, earlier))
        info |= dict(zip(EVIDENCE, [total - part, float(np.hypot(first_error, second_error))], strict=True))
    return replace(sample, info=info)
