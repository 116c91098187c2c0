"""What was believed before this test: the priors, updated by any earlier tests."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from .._util.arguments import Array
from ..classical.search.existence import NoMaximumReason
from ..classical.search.maximise import maximise_likelihood
from ..data.records import Records
from ..errors import EngineError, warn
from ..likelihood.problem import Problem
from ..model.layout import Layout
from .diagnostics.propriety import check_proper
from .diagnostics.sample_checks import finished
from .engines import conjugate, importance
from .geometry.labels import label_switching_of
from .log_posterior import LogPosterior
from .sample import Check, Sample

EVIDENCE = ("log_marginal_likelihood", "log_marginal_likelihood_error")
_EVIDENCE_FAULTS = "log_marginal_likelihood_faults"
_LEAST_AGREEMENT = 1e-4  # a p-value, set low because the chi-square law is optimistic with few failures


def _earlier_sample(problem: Problem, posterior: LogPosterior, seed: int, exact: bool = False) -> Sample:
    """A sample from the posterior of the earlier tests alone."""
    before = posterior.before()
    check_proper(before)
    return finished((conjugate if exact else importance).run(problem, before, seed, False), before)


def earlier_sample(problem: Problem, posterior: LogPosterior, rng: np.random.Generator) -> Sample:
    """Draws from the posterior of the earlier tests, with a warning for each failed check."""
    sample = _earlier_sample(problem, posterior, int(rng.integers(2**31)))
    for fault in sample.faults:
        warn(f"The earlier test's posterior fails a check. {fault}")
    return sample


def prior_draws(problem: Problem, posterior: LogPosterior, rng: np.random.Generator, draws: int) -> Array:
    """Draws of `theta` from the prior, updated by any earlier tests, shape (draws, size).

    Without earlier tests the draws omit Jeffreys' factor, which expresses no prior belief. Far from the data it would
    put nearly all the prior's mass on immediate failure, and any real test would seem to conflict with that.
    """
    if posterior.earlier is None:
        return label_switching_of(posterior).ordered(posterior.prior.sample(rng, draws))
    return earlier_sample(problem, posterior, rng).draws.at_random(draws, rng)


def agreement_checks(problem: Problem, posterior: LogPosterior) -> list[Check]:
    """A likelihood-ratio test that the earlier tests and this one have the same parameters, if such a test applies."""
    if posterior.earlier is None or posterior.rows.weight is not None:
        return []
    tests = [posterior.earlier, problem.rows]
    earlier, new, together = (_best_fit(problem.layout, rows) for rows in (*tests, Records.join(1, tests)))
    if np.isnan(gain := earlier + new - together):
        return []
    p = float(chdtrc(problem.layout.size, 2 * max(gain, 0)))
    advice = (
        f"This test disagrees with the earlier test that serves as its prior (p = {p:.1g}), so the posterior "
        "describes neither test. Check that both use the same time unit. If the product has changed, leave the "
        "earlier test out, or give it less weight, as in as_prior(weight=0.5)."
    )
    return [Check("agreement with earlier tests", p, f"above {_LEAST_AGREEMENT:g}", p > _LEAST_AGREEMENT, advice)]


def _best_fit(layout: Layout, rows: Records) -> float:
    """The supremum of the log-likelihood; NaN if the likelihood is unbounded."""
    if not rows.failed.any():
        return 0.0
    maxima = maximise_likelihood(layout, rows)
    value = float(maxima.optima.value[0])
    return value if np.isfinite(value) and NoMaximumReason.SPIKE not in maxima.reasons else np.nan


def with_conditional_evidence(sample: Sample, problem: Problem, posterior: LogPosterior, seed: int) -> Sample:
    """The sample, with the marginal likelihood of the new test given the earlier ones.

    An engine gives p(new, earlier), so this divides by p(earlier). Under an improper prior or case weights the
    marginal likelihood is not defined, and is dropped.
    """
    is_defined = posterior.prior.proper and problem.rows.weight is None
    if EVIDENCE[0] not in sample.info or (is_defined and posterior.earlier is None):
        return sample
    info = {key: value for key, value in sample.info.items() if key not in EVIDENCE}
    if is_defined:
        earlier = _earlier_sample(problem, posterior, seed + 1, exact=sample.exact_gamma(0) is not None)
        if earlier.faults:  # they spoil the marginal likelihood, and not this posterior
            return replace(sample, info=info | {_EVIDENCE_FAULTS: " ".join(earlier.faults)})
        total, first_error = (sample.info.get(key, 0.0) for key in EVIDENCE)  # Laplace's has no Monte Carlo error
        part, second_error = (earlier.info[key] for key in EVIDENCE)
        info |= dict(zip(EVIDENCE, [total - part, float(np.hypot(first_error, second_error))], strict=True))
    return replace(sample, info=info)


def refuse_faulty_evidence(sample: Sample) -> None:
    if faults := sample.info.get(_EVIDENCE_FAULTS):
        raise EngineError(f"The marginal likelihood depends on that of the earlier test, which fails a check. {faults}")
