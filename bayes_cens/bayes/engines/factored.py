"""The importance proposals of the papers, as published.

Both take the factors of the posterior that look like gamma densities. The remaining factor can vary enormously,
so a few draws often carry nearly all the weight.
"""

from __future__ import annotations

import numpy as np
from scipy.special import gammaln

from ..._util.arguments import Array
from ...errors import EngineError
from ...lifetimes import get_family
from ...likelihood.contributions import Contribution
from ...likelihood.likelihood import Likelihood
from ...priors import BetaGamma, Gamma, Prior
from ...priors.base import log_gamma_draws
from ..log_posterior import LogPosterior

_REFUSAL = (
    "proposal='factored' applies only to exact and right-censored times under two models: genexp with a shared rate, "
    "a BetaGamma prior on the shapes and a Gamma prior on the rate; and lomax with nothing shared and Gamma priors. "
    "The priors' hyperparameters must be numbers. Leave out proposal=: the default proposal supports this model."
)


def draw(posterior: LogPosterior, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
    """Draws of `theta`, and the proposal's log-density at them."""
    layout, rows = posterior.layout, posterior.rows
    simple = np.all(rows.exact | ~rows.failed) and not (rows.is_truncated or rows.fields) and rows.x is None
    published = {get_family("genexp"): _mondal_kundu, get_family("lomax"): _lomax}
    propose = published.get(layout.lifetime)
    if propose is None or not simple or posterior.prior.reparametrised or not layout.predictor.all_free:
        raise EngineError(_REFUSAL)
    priors = {i: assignment.prior for assignment in posterior.prior.assignments for i in assignment.positions}
    with np.errstate(all="ignore"):
        return propose(posterior, priors, rng, size)


def _gamma(prior: Prior) -> Gamma:
    if not isinstance(prior, Gamma):
        raise EngineError(_REFUSAL)
    return prior


def _draw_gamma(rng: np.random.Generator, shape: float, rate: Array | float, size: int) -> tuple[Array, Array]:
    """Logs of gamma draws, and their log-density on that scale."""
    log_unit = log_gamma_draws(rng, shape, size)
    return log_unit - np.log(rate), shape * log_unit - np.exp(log_unit) - gammaln(shape)


def _summed(posterior: LogPosterior, kind: str, rows: Array, log_rate: Array) -> Array:
    """The sum over some rows of count x the family's graph at shape 1, for each rate."""
    layout, chosen, theta = posterior.layout, np.flatnonzero(rows), np.zeros((len(log_rate), posterior.size))
    theta[:, layout.predictor.index[:, 1]] = log_rate[:, None]
    inputs, count = {"y": np.log(posterior.rows.lower[chosen])}, posterior.rows.count[chosen]
    part = Contribution.of(layout.lifetime.graphs[kind], inputs, count, posterior.rows, chosen, layout)
    return Likelihood(layout, [part] if chosen.size else []).at_draws(theta)


def _mondal_kundu(
    posterior: LogPosterior, priors: dict[int, Prior], rng: np.random.Generator, size: int
) -> tuple[Array, Array]:
    """rate ~ Gamma(c + k, d + sum of w); shapes | rate ~ BetaGamma(a0 + k, b0 - min A_g(rate), weights + k_g)."""
    layout, rows = posterior.layout, posterior.rows
    shapes, rates = layout.predictor.index.T
    if len(set(rates)) > 1 or len(set(shapes)) < layout.n_groups:
        raise EngineError(_REFUSAL)
    if isinstance(joint := priors[shapes[0]], BetaGamma):
        a0, b0, weights = joint.a0, joint.b0, np.array(joint.weights)
    else:  # independent gammas of one rate are the beta-gamma with a0 = the sum of the weights
        gammas = [_gamma(priors[i]) for i in shapes]
        if len({prior.rate for prior in gammas}) > 1:
            raise EngineError(_REFUSAL)
        weights = np.array([prior.shape for prior in gammas])
        a0, b0 = weights.sum(), gammas[0].rate
    failed, on_rate = rows.failed, _gamma(priors[rates[0]])
    failures = rows.failures_by_group(layout.n_groups)
    log_rate, log_q = _draw_gamma(
        rng, on_rate.shape + failures.sum(), on_rate.rate + rows.count[failed] @ rows.lower[failed], size
    )
    least = np.min(
        [_summed(posterior, "left", failed & (rows.group == k), log_rate) for k in range(layout.n_groups)],
        axis=0,
    )
    log_total, log_q_total = _draw_gamma(rng, a0 + failures.sum(), b0 - least, size)
    weights = weights + failures
    parts = log_gamma_draws(rng, weights, (size, len(weights)))
    log_shares = parts - np.logaddexp.reduce(parts, axis=1, keepdims=True)
    theta = np.empty((size, layout.size))
    theta[:, shapes], theta[:, rates[0]] = log_total[:, None] + log_shares, log_rate
    return theta, log_q + log_q_total + log_shares @ weights + gammaln(weights.sum()) - gammaln(weights).sum()


def _lomax(
    posterior: LogPosterior, priors: dict[int, Prior], rng: np.random.Generator, size: int
) -> tuple[Array, Array]:
    """In each group, rate ~ Gamma(c + m, d); shape | rate ~ Gamma(a + m, b + sum over units of log(1 + rate t))."""
    layout, rows = posterior.layout, posterior.rows
    if layout.size < layout.predictor.index.size:
        raise EngineError(_REFUSAL)
    theta, log_q = np.empty((size, layout.size)), np.zeros(size)
    for k, (shape, rate) in enumerate(layout.predictor.index):
        on_shape, on_rate, in_group = _gamma(priors[shape]), _gamma(priors[rate]), rows.group == k
        failures = rows.count[in_group & rows.failed].sum()
        theta[:, rate], first = _draw_gamma(rng, on_rate.shape + failures, on_rate.rate, size)
        exposure = -_summed(posterior, "right", in_group, theta[:, rate])
        theta[:, shape], second = _draw_gamma(rng, on_shape.shape + failures, on_shape.rate + exposure, size)
        log_q += first + second
    return theta, log_q
