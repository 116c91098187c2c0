"""Power-scaling: how the posterior changes when the prior, or the likelihood, is raised to a power near 1."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._util.arguments import Array, number
from ..._util.progress import clocked
from ...bayes.historical import prior_draws
from ...bayes.idata import log_prior
from ...bayes.posterior import Posterior
from ...errors import InputError
from ...lifetimes.keys import EFFECT
from ...quantities.curves import index_of
from ...quantities.resolve import Of, resolve

# A normal posterior cut one sd from its centre has 2.3% of its draws within a tenth of its sd of the cut.
_NEAR_A_BOUND, _CROWDED = 0.1, 0.02


@clocked("Scaling the priors")
def power_scaling(post: Posterior, of: Of = None, *, threshold: float = 0.05) -> pd.DataFrame:
    """Whether the priors or the data determine each quantity, by ArviZ's power-scaling. Nothing is refitted.

    Sensitivity to both is often called conflict, but any informative prior shows it. So the verdict also compares the
    posterior with the prior. Positive quantities are judged on the log scale.

    Parameters
    ----------
    post
        A result of `fit_bayes`, under proper priors.
    of
        The parameters by default; or names, quantities such as `Quantile(0.1)`, and functions of the parameters.
    threshold
        The sensitivity above which a quantity counts as sensitive to the prior, or to the likelihood.

    Returns
    -------
    DataFrame
        A row for each quantity, with its sensitivities to the `prior` and to the `likelihood`; `sd_ratio`, the
        posterior's spread over the prior's, on the log or logit scale; `prior_z`, how many sds into the prior's tail
        the data alone would put the quantity; and a `verdict` in words.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.load_dataset("ball_bearings")
    >>> model = bc.Model("exponential", priors={"rate": bc.Gamma(0.1, 1)})
    >>> bc.power_scaling(bc.fit_bayes(model, data, "conjugate", seed=1))["verdict"].to_dict()
    {'rate': 'the data determine it'}
    """
    if not isinstance(post, Posterior):
        raise InputError("power_scaling takes a result of fit_bayes.")
    threshold = number("threshold", threshold, positive=True)
    layout, estimands = post.problem.layout, resolve(post.problem.layout, of)
    post.warned(post.cautions(estimands))
    theta = post.sample.equally_weighted.theta
    from_prior = prior_draws(post.problem, post.density, np.random.default_rng(0), 20_000)
    with np.errstate(all="ignore"):
        values = np.stack([estimand.linked(theta) for estimand in estimands], axis=-1)
        values = np.nan_to_num(values, posinf=700, neginf=-700)
        drawn = [(values[..., j], estimand.linked(from_prior)) for j, estimand in enumerate(estimands)]
        ratio = np.array([_spread(after) / _spread(before) for after, before in drawn])
        tail = np.array([(np.sum(before < np.median(after)) + 0.5) / (len(before) + 1) for after, before in drawn])
        # The posterior has moved only the share 1 - ratio^2 of the way from the prior to the likelihood.
        z = ndtri(tail) / np.sqrt(np.fmax(1 - ratio**2, 0.3))
    natural = sum(
        np.reshape(log_density, (*theta.shape[:2], -1)).sum(axis=-1)
        for _, log_density in log_prior(post.density, theta, post.sample.equally_weighted.extras).values()
    )
    scores: dict[str, Any] = {
        "prior": natural,
        "likelihood": post.problem.likelihood.at_draws(theta.reshape(-1, layout.size)).reshape(theta.shape[:2]),
    }
    for effects in (assignment for assignment in post.prior.assignments if assignment.name == EFFECT):
        # The data inform the parameters through the random effects, so their density counts as likelihood.
        scores["likelihood"] = scores["likelihood"] + sum(factor.log_density(theta) for factor in effects.factors)
    table = pd.DataFrame(
        {group: _sensitivity(values, group, score) for group, score in scores.items()}, index_of(estimands)
    )
    is_sensitive, informed = table.prior > threshold, table.likelihood > threshold
    cut_off = _cut_off(post)
    verdicts = {
        "a bound of the prior cuts it off": np.array([cut_off[e.positions(layout)].any() for e in estimands]),
        "prior and data conflict": is_sensitive & informed & (np.abs(z) > 2),
        "the prior alone determines it": (is_sensitive & ~informed) | (ratio > 0.8),
        "the prior largely determines it": is_sensitive & (table.prior > table.likelihood) & (ratio > 0.5),
        "prior and data agree, and both count": is_sensitive,
    }
    verdict = np.select(list(verdicts.values()), list(verdicts), "the data determine it")
    return table.assign(sd_ratio=ratio, prior_z=z, verdict=verdict)


def _cut_off(post: Posterior) -> Array:
    """A mask of the positions whose draws crowd against a bound of their prior, which power-scaling cannot move."""
    theta, cut_off = post.prior.as_stated(post.sample.equally_weighted.flat), np.zeros(post.problem.layout.size, bool)
    for assignment in (assignment for assignment in post.prior.assignments if assignment.is_bounded):
        values, bounds = theta[:, assignment.positions], assignment.prior.bounds(assignment.support)
        is_near = np.abs(values[..., None] - bounds) < _NEAR_A_BOUND * values.std(axis=0)[:, None]
        cut_off[assignment.positions] = (is_near.mean(axis=0) > _CROWDED).any(axis=-1)
    return cut_off


def _spread(values: Array) -> float:
    low, high = np.nanquantile(values, [0.16, 0.84])
    return float(high - low)


def _sensitivity(values: Array, group: str, score: Any) -> Array:
    import arviz as az

    if np.ptp(score) < 1e-9:  # a flat prior does not change when it is scaled
        return np.zeros(values.shape[-1])
    tree = az.from_dict({"posterior": {"value": values}, f"log_{group}": {"total": score}})
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # from ArviZ's use of xarray
        return np.asarray(az.psense(tree, group=group)["value"])
