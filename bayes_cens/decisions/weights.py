"""The weights of the models in an average."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from .._util.arguments import Array, Seed, choice, number
from ..bayes.posterior import Posterior
from ..checks.bayes_factor import marginal_likelihoods
from ..checks.selection import loo
from ..classical.result import MLE
from ..errors import InputError, listed


class Weighting(NamedTuple):
    method: str
    weights: Array
    scores: Array | None = None  # how well each model fits the data, on the scale of a log-likelihood


def _akaike(fits: Mapping[str, Any], seed: Seed) -> Weighting:
    scores = np.array([-fit.aic / 2 for fit in fits.values()])
    return Weighting("Akaike weights", softmax(scores), scores)


def _marginal_likelihood(fits: Mapping[str, Any], seed: Seed) -> Weighting:
    scores = marginal_likelihoods(fits, seed).log_marginal_likelihood.to_numpy()
    return Weighting("marginal likelihood", softmax(scores), scores)


def _stacking(fits: Mapping[str, Any], seed: Seed) -> Weighting:
    """The weights w that maximise the sum over the units of log sum_k w_k p_k(unit | the other units)."""
    from scipy.optimize import minimize

    tables = [loo(post).pointwise for post in fits.values()]
    elpd, count = np.column_stack([table.elpd for table in tables]), tables[0]["count"].to_numpy(float)
    density, n = softmax(elpd, axis=1), len(fits)

    def loss_and_slopes(weights: Array) -> tuple[float, Array]:
        """The second term makes the weights add up to 1 at the minimum, so they need only bounds."""
        mixed = np.maximum(density @ weights, 1e-300)
        loss = -count @ np.log(n * mixed) + count.sum() * (weights.sum() - 1)
        return loss, count.sum() - (count / mixed) @ density

    options = {"ftol": 1e-14, "gtol": 1e-8, "maxiter": 2000}
    best = minimize(loss_and_slopes, np.full(n, 1 / n), jac=True, bounds=[(0, 1)] * n, options=options).x
    return Weighting("stacking", best / best.sum(), count @ elpd)


_METHODS: dict[str, tuple[type, Callable[[Mapping[str, Any], Seed], Weighting]]] = {
    "akaike": (MLE, _akaike),
    "stacking": (Posterior, _stacking),
    "marginal_likelihood": (Posterior, _marginal_likelihood),
}


def weighting(fits: Mapping[str, Any], weights: Any, seed: Seed) -> Weighting:
    """From the argument `weights=`: None, a method's name, or numbers."""
    if weights is not None and not isinstance(weights, str):
        return _as_given(list(fits), weights)
    default = "akaike" if isinstance(next(iter(fits.values())), MLE) else "stacking"
    method = choice("method of weighting", default if weights is None else weights, _METHODS)
    kind, compute = _METHODS[method]
    if others := [name for name, fit in fits.items() if not isinstance(fit, kind)]:
        maker = "fit_mle" if kind is MLE else "fit_bayes"
        raise InputError(
            f"weights={method!r} needs results of {maker}, and {listed(others)} did not come from it. Fit every "
            "model in the same way, or give the weights as numbers."
        )
    if len({fit.problem.rows.has_causes for fit in fits.values()}) > 1:
        raise InputError(
            "Only some of the models predict the causes of failure, so they cannot be scored on the same data. Fit "
            "them all to data.replace(cause=None), or give the weights as numbers."
        )
    return compute(fits, seed)


def _as_given(names: list[str], weights: Any) -> Weighting:
    if isinstance(weights, Mapping | pd.Series):
        if set(weights.keys()) != set(names):
            raise InputError(f"weights= must name each of {listed(names)}; got {listed(map(str, weights.keys()))}.")
        weights = [weights[name] for name in names]
    if np.ndim(weights) != 1 or len(weights) != len(names):
        raise InputError(f"weights= must be a method's name, or one number for each of the {len(names)} models.")
    values = np.array([number("each weight", weight) for weight in weights])
    if values.min() < 0 or not values.any():
        raise InputError("No weight may be negative, and at least one weight must be positive.")
    return Weighting("the given weights", values / values.sum())
