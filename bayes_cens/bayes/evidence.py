"""The log marginal likelihood of any posterior, with its Monte Carlo error.

The conjugate engine and importance sampling record it. Markov chains give it by bridge sampling (Meng and Wong's
optimal bridge), which serves many more parameters than importance sampling does. Any other posterior is sampled again
by importance sampling.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from .._util.arguments import Array
from ..draws.chains import error_of_mean
from ..errors import EngineError
from ..numerics.roots import bisect
from .diagnostics.sample_checks import finished
from .engines import importance
from .engines.t_mixture import TMixture
from .geometry.reparametrisation import Reparametrisation
from .historical import EVIDENCE, refuse_faulty_evidence, with_conditional_evidence
from .posterior import Posterior
from .sample import Sample

_LEAST_OVERLAP = 100  # the draws' worth of probability that the posterior and the proposal must have in common


def log_evidence(post: Posterior, seed: int, reuse: bool = True) -> tuple[float, float]:
    """The log marginal likelihood and its standard error. Without `reuse`, a recorded estimate is computed again."""
    sample = post.sample
    has_error = EVIDENCE[1] in sample.info and post.method != "laplace"  # Laplace's error is not a Monte Carlo error
    if not (has_error and not sample.faults and (reuse or sample.info[EVIDENCE[1]] == 0)):
        sample = with_conditional_evidence(
            _bridged(post, seed) or _sampled(post, seed), post.problem, post.density, seed
        )
    refuse_faulty_evidence(sample)
    return float(sample.info[EVIDENCE[0]]), float(sample.info[EVIDENCE[1]])


def _sampled(post: Posterior, seed: int) -> Sample:
    as_fitted = post.options if post.sample.info.get("proposal") == "adaptive" and not post.sample.faults else {}
    sample = finished(importance.run(post.problem, post.density, seed, False, **as_fitted), post.density)
    if sample.faults:
        raise EngineError(
            f"The marginal likelihood of '{post.model.describe()}' cannot be estimated. The estimate needs either "
            "MCMC chains that pass their checks on a unimodal posterior, or importance sampling. Importance sampling "
            f"was tried, and fails a check: {sample.faults[0]}"
        )
    return sample


def _bridged(post: Posterior, seed: int) -> Sample | None:
    """A sample that records the bridge estimate; None where the chains cannot give one."""
    sample = post.sample
    if not sample.markov or sample.faults:
        return None
    space = Reparametrisation.of(post.density)
    with np.errstate(all="ignore"):
        points = post.prior.join(sample.theta, sample.extras)
        x = space.coordinates(points.reshape(-1, points.shape[-1])).reshape(points.shape)
    if len(space.maxima) > 1 or not np.isfinite(x).all():  # chains need not give each mode its true weight
        return None
    # A proposal that was fitted to the same draws would bias the estimate, so each chain is cut in two.
    to_fit, kept = (half.reshape(-1, post.density.size) for half in np.array_split(x, 2, axis=1))
    proposal = TMixture.around([space.over_coordinates(space.maxima[0])]).recentred(to_fit, np.zeros(len(to_fit)))
    proposed = proposal.draw(np.random.default_rng(seed), len(kept))
    at_kept, at_proposed = (space.log_density_in_order(y) - proposal.log_density(y) for y in (kept, proposed))
    if not np.isfinite(at_kept).all():
        return None

    def terms(log_value: Array | float) -> tuple[Array, Array]:
        """The bridge's terms at the posterior's and at the proposal's draws. The estimate makes their means equal."""
        return expit(log_value - at_kept), expit(at_proposed - log_value)

    def is_above(log_value: Array) -> bool:
        return bool(np.subtract(*terms(log_value)).sum() > 0)

    value = float(bisect(is_above, at_kept.min() - 50, at_kept.max() + 50))
    of_kept, of_proposed = terms(value)
    if of_kept.sum() < _LEAST_OVERLAP:
        return None
    error = np.hypot(error_of_mean(of_kept.reshape(len(x), -1)), of_proposed.std() / np.sqrt(len(proposed)))
    return Sample(sample.theta, True, info=dict(zip(EVIDENCE, (value, error / of_kept.mean()), strict=True)))
