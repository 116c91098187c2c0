"""`outlives`: a comparison of two separate fits."""

from __future__ import annotations

from typing import Any

import pandas as pd
from scipy.special import expit

from .._util.arguments import Seed, generator, probability
from ..data.life_data import same_record
from ..errors import InputError
from ..quantities.outliving import Unit
from .fit import Fit

_PAIRS = 20_000

type Side = Fit | tuple[Any, ...]


def outlives(first: Side, second: Side, prob: float = 0.95, *, seed: Seed = 0) -> pd.Series:
    """The probability that a unit of one fit outlives a unit of another, whatever their families.

    Parameters
    ----------
    first
        A fit. If it has groups or covariates, give a tuple of it and a group, a dict of conditions, or both.
    second
        The same, for a fit to independent data. Both fits must be posteriors, or both be fits without a prior.
    prob
        The level of the limits. For posteriors they are equal-tailed, around the mean. Otherwise they come from draws
        of the estimates' large-sample normal distribution.
    seed
        The seed for those normal draws, or for pairing the draws of the two posteriors.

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
    (one, a), (two, b), rng = _side(first), _side(second), generator(seed)
    draws, other = one.quick_draws(_PAIRS, rng), two.quick_draws(_PAIRS, rng)
    if (draws.estimate is None) != (other.estimate is None):
        raise InputError("outlives takes two posteriors, or two fits without a prior, but not one of each.")
    if same_record(one.data, two.data):
        raise InputError(
            "These two fits use the same data, so they are not independent. To compare groups or conditions within one "
            "fit, use fit.summary(bc.Outlives(...))."
        )
    if draws.estimate is not None and (a.life.effects or b.life.effects):
        raise InputError("To compare a batch that is in the data with another fit, use posteriors from fit_bayes.")
    one.warned([a.caution, *draws.warnings, *one.negative_lives([a.question])])
    two.warned([b.caution, *other.warnings, *two.negative_lives([b.question])])
    # The delta method would fail where the probability is next to 0 or 1.
    chances = expit(a.log_odds_against(draws.points, b, other.points))
    values = [float(draws.centre(chances)), *draws.quantiles(chances, chances, [(1 - prob) / 2, (1 + prob) / 2])]
    return pd.Series(values, ["estimate", "lower", "upper"], name="P(the first outlives the second)")


def _side(given: Any) -> tuple[Fit, Unit]:
    fit, *which = given if isinstance(given, tuple) and given else [given]
    if not isinstance(fit, Fit):
        raise InputError(f"outlives takes two fits, each alone or first in a tuple; got {type(fit).__name__}.")
    return fit, Unit.of(fit.problem.layout, tuple(which))
