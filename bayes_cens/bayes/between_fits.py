"""`outlives`: a comparison of two separate fits."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from .._util.arguments import Array, Seed, generator, probability
from ..classical.hypotheses import same_record
from ..classical.point_fit import PointFit
from ..errors import InputError, warn
from ..quantities.outliving import Unit
from .posterior import Posterior

_PAIRS = 20_000

type Side = PointFit | Posterior | tuple[Any, ...]


def outlives(first: Side, second: Side, prob: float = 0.95, *, seed: Seed = 0) -> pd.Series:
    """The probability that a unit of one fit outlives a unit of another, whatever their families.

    Parameters
    ----------
    first
        A fit. If it has groups or covariates, give a tuple of it and a group, a dict of conditions, or both.
    second
        The same for an independent test. Both are posteriors, or both are fits without a prior.
    prob
        The level of the limits. For posteriors they are symmetric, around the mean. Otherwise they come from draws of
        the estimates' large-sample normal distribution.
    seed
        For those draws, or for pairing the posteriors'.

    Returns
    -------
    Series
        The `estimate`, and its `lower` and `upper` limits.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> strength = bc.fit_mle("weibull", bc.LifeData.from_times(range(60, 100)))
    >>> stress = bc.fit_mle("lognormal", bc.load_dataset("ball_bearings"))
    >>> round(float(bc.outlives(strength, stress).estimate), 2)
    0.65
    """
    prob = probability("prob", prob)
    (one, a), (two, b) = _side(first), _side(second)
    if isinstance(one, Posterior) != isinstance(two, Posterior):
        raise InputError("outlives takes two posteriors, or two fits without a prior, but not one of each.")
    if same_record(one.data, two.data):
        raise InputError("These fits are of one test, so they are not independent. Use of=bc.Outlives(...) on one.")
    one._warned()
    two._warned()
    for message in filter(None, (a.caution, b.caution)):
        warn(message)
    if not isinstance(one, Posterior) and (a.life.effects or b.life.effects):
        raise InputError("To compare a seen batch with another fit, use posteriors.")
    rng = generator(seed)
    chances = expit(a.log_odds_against(_draws(one, rng), b, _draws(two, rng)))
    centre = chances.mean() if isinstance(one, Posterior) else expit(a.log_odds_against(one.theta, b, two.theta))
    values = [float(centre), *np.quantile(chances, [(1 - prob) / 2, (1 + prob) / 2])]
    return pd.Series(values, ["estimate", "lower", "upper"], name="P(the first outlives the second)")


def _draws(fit: PointFit | Posterior, rng: np.random.Generator) -> Array:
    """Of `theta`. The delta method would fail where the probability is next to 0 or 1."""
    if isinstance(fit, Posterior):
        return fit.sample.at_random(_PAIRS, rng)
    if fit._few_failures:
        warn("These limits are for large samples, and a fit has few failures. Use posteriors.")
    if np.isnan(cov := fit._cov[0]).any():
        warn("An estimate has no standard error, so these limits take it as known. Use posteriors.")
    return rng.multivariate_normal(fit.theta, np.nan_to_num(cov), _PAIRS, method="eigh")


def _side(given: Any) -> tuple[Any, Unit]:
    fit, *which = given if isinstance(given, tuple) and given else [given]
    if not isinstance(fit, PointFit | Posterior):
        raise InputError(f"outlives takes two fits, each alone or first in a tuple; got {type(fit).__name__}.")
    return fit, Unit.of(fit.problem.layout, tuple(which))
