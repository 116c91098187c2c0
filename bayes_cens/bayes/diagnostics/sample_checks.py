"""Checks of a sample, each with a verdict in plain words."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._util.arguments import Array
from ...draws.chains import bulk_mixing, tail_ess
from ...draws.weights import PARETO_LIMIT
from ...errors import listed
from ...joint_prior import JointPrior
from ...lifetimes.parameters import LARGEST_LOG
from ...likelihood.quadrature_checks import has_quadrature, quadrature_faults
from ...model.layout import Layout
from ..log_posterior import LogPosterior
from ..sample import Check, Sample
from .composed import composed_checks
from .missed_maxima import missed_maxima
from .order import order_checks
from .prior_influence import prior_influence

LEAST_ESS = 400
_DRAWS_AT_ONCE = 40_000  # so that they stay in cache
_NEGLIGIBLE_SHARE = 1e-3


def chain_checks(chains: Array, names: Sequence[str], remedy: str) -> list[Check]:
    """Checks of R-hat and the effective sample size, for `chains` of shape (chains, draws, parameters)."""
    by_name = np.moveaxis(chains, -1, 0)
    chunks = np.array_split(by_name, min(1 + by_name.size // _DRAWS_AT_ONCE, len(by_name)))
    r_hat, bulk, tail = np.hstack([[*bulk_mixing(chunk), tail_ess(chunk)] for chunk in chunks])
    r_hat, ess = np.nan_to_num(r_hat, nan=np.inf, posinf=np.inf), np.nan_to_num(np.minimum(bulk, tail))
    ess[np.ptp(by_name, axis=(1, 2)) == 0] = 1  # a chain that never moved
    apart, few = listed(np.array(names)[r_hat >= 1.01]), listed(np.array(names)[ess < LEAST_ESS])
    disagree = (
        f"The chains disagree about {apart} (R-hat {r_hat.max():.3f}), so the posterior cannot be trusted yet. {remedy}"
    )
    if len(chains) < 2:
        disagree = "A single chain gives no R-hat, so convergence is unchecked. Give chains=2 or more."
    noisy = (
        f"The effective sample size (ESS) of {few} is only {ess.min():.0f}, so the Monte Carlo error is high. {remedy}"
    )
    return [
        Check("R-hat", float(r_hat.max()), "below 1.01", not apart, disagree),
        Check("effective draws", float(ess.min()), f"at least {LEAST_ESS}", not few, noisy),
    ]


def nuts_checks(points: Array, names: Sequence[str], stats: dict[str, Array], target_accept: float) -> list[Check]:
    """`chain_checks`, and divergences if the sampler records them."""
    remedy = "Raise draws= and tune=, or use more informative priors."
    checks = chain_checks(points, names, remedy)
    if "diverging" not in stats:
        return checks
    divergences = int(stats["diverging"].sum())
    advice = (
        f"There were {divergences:,} divergences, so NUTS may have missed part of the posterior. "
        "Use more informative priors"
        + (", or raise target_accept=." if target_accept < 0.99 else ", or compare with method='importance'.")
    )
    return [*checks, Check("divergences", divergences, "none", not divergences, advice)]


def weight_checks(ess: float, k: float, draws: int, wanted: float, remedy: str) -> list[Check]:
    few = (
        f"The effective sample size (ESS) of the {draws:,} importance draws is only about {ess:,.0f}, short of the "
        f"{wanted:,.0f} required. {remedy}"
    )
    heavy = (
        f"The importance weights are heavy-tailed (Pareto k = {k:.2f}), "
        f"so even the Monte Carlo errors cannot be trusted. {remedy}"
    )
    return [
        Check("effective draws", ess, f"at least {wanted:,.0f}", ess >= wanted, few),
        Check("Pareto k", k, f"below {PARETO_LIMIT}", k < PARETO_LIMIT, heavy),
    ]


def prior_checks(sample: Sample, prior: JointPrior, layout: Layout) -> list[Check]:
    """Faults of the priors that any engine can meet. Only failed checks are listed."""
    checks, lifetime = [], layout.lifetime
    if prior.defaults and lifetime.misdeclares_time:
        timed = listed(np.array(lifetime.parameters)[lifetime.time_power != 0])
        advice = (
            f"The {lifetime.name} family's time= says that {timed} rescales time, and the default priors assume so, "
            "but its formula does otherwise. Leave time= out, choose priors, or write it in t / scale or rate * t."
        )
        checks.append(Check("default priors off the time unit", 1.0, "none", False, advice))
    beyond = (sample.weights @ (np.abs(sample.flat) > LARGEST_LOG)) * layout.supports.positive
    if beyond.max() > _NEGLIGIBLE_SHARE:
        advice = (
            f"The posterior of {listed(np.array(layout.names)[beyond > _NEGLIGIBLE_SHARE])} extends beyond the range "
            "of floating point numbers: the priors are too vague for so few failures. Use more informative priors."
        )
        checks.append(Check("share out of range", float(beyond.max()), "none", False, advice))
    return checks


def _extras_apart(drawn: Sample, prior: JointPrior) -> Sample:
    if not prior.extras:
        return drawn
    theta, extras = prior.split(drawn.theta)
    return replace(drawn, theta=np.ascontiguousarray(theta), extras=extras)


def further_checks(drawn: Sample, posterior: LogPosterior) -> list[Check]:
    """The checks that apply to every engine. `drawn` holds whole points: `theta` and the extras."""
    sample = _extras_apart(drawn, posterior.prior)
    checks = [*prior_checks(sample, posterior.prior, posterior.layout), *prior_influence(drawn, posterior)]
    checks += _quadrature_checks(sample, posterior)
    return [*checks, *missed_maxima(sample, posterior), *composed_checks(sample, posterior), *order_checks(posterior)]


def finished(drawn: Sample, posterior: LogPosterior) -> Sample:
    """An engine's sample as a `Posterior` holds it: with the extras split from `theta`, and `further_checks` added."""
    sample, checks = _extras_apart(drawn, posterior.prior), further_checks(drawn, posterior)
    return replace(sample, theta=np.ascontiguousarray(sample.theta), checks=(*sample.checks, *checks))


def _quadrature_checks(sample: Sample, posterior: LogPosterior) -> list[Check]:
    """Failed checks of the quadrature, made at the draw of highest likelihood among 50."""
    if not has_quadrature(posterior.layout, posterior.rows):
        return []
    theta = sample.draws.equally_weighted(50)
    faults = quadrature_faults(posterior.layout, posterior.rows, theta[[posterior.likelihood.at_draws(theta).argmax()]])
    return [Check("quadrature faults", 1.0, "none", False, fault) for fault in faults]
