"""The likelihood-ratio and Kolmogorov-Smirnov tests."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from .._util.arguments import whole
from .._util.display import Card, Shown, figure
from ..data import LifeData
from ..errors import InputError, warn
from ..lifetimes import Lifetime, get_family
from ..model.layout import Layout
from .result import MLE


@dataclass(frozen=True, repr=False)
class LikelihoodRatio(Shown):
    """Twice the gain in log-likelihood, its degrees of freedom and its large-sample p-value."""

    statistic: float
    df: int
    p_value: float
    null: str
    alternative: str

    def _card(self) -> Card:
        result = f"Statistic {figure(self.statistic)} on {self.df} df, p = {self.p_value:.3g}"
        return Card([f"Likelihood-ratio test of ({self.null}) within ({self.alternative})", result])


def same_record(a: LifeData, b: LifeData) -> bool:
    # A formula may have taken the groups as a covariate, which leaves the data without them.
    columns = ["lower", "upper", "count", "entry", *(["group"] if a.groups and b.groups else [])]
    return a is b or all(np.array_equal(getattr(a, name), getattr(b, name)) for name in columns)


def likelihood_ratio_test(null: MLE, alternative: MLE, *, df: int | None = None) -> LikelihoodRatio:
    """Test a model against a larger one that contains it, fitted to the same data.

    Nesting is checked: more parameters shared or fixed, fewer covariates, or an exponential inside a family
    that has it. To vouch for another nesting, such as inside your own family, give `df`.

    >>> import bayes_cens as bc
    >>> jute = bc.load_dataset("jute")
    >>> fits = [bc.fit_mle(bc.Model("genexp", shared), jute) for shared in (["rate"], [])]
    >>> round(bc.likelihood_ratio_test(*fits).p_value, 3)
    0.723
    """
    if not isinstance(null, MLE) or not isinstance(alternative, MLE):
        raise InputError("likelihood_ratio_test takes two results of fit_mle: the smaller model's, then the larger's.")
    if not same_record(null.data, alternative.data):
        raise InputError("The two fits are of different data, so their likelihoods cannot be compared.")
    small, large = null.problem.layout, alternative.problem.layout
    if df is None and (small.size >= large.size or not _nested(small, large)):
        raise InputError(
            f"({null.model.describe()}) is not a special case of ({alternative.model.describe()}). "
            "Put the smaller model first, "
            "compare models that are not nested with bc.compare_models, or give df= if you know that they are."
        )
    df = large.size - small.size if df is None else whole("df", df, 1)
    statistic = 2 * (alternative.loglik - null.loglik)
    if statistic < -1e-6 or not (null.converged and alternative.converged):
        warn("One of the fits is not at its maximum, or the models are not nested, so the p-value is wrong.")
    statistic = max(statistic, 0.0)
    # A limiting family lies on the boundary, so each freed shape stays there half the time.
    on_edge = _shapes(large) if _is_limit(small.lifetime, large.lifetime) else 0
    stay = np.arange(on_edge + 1)
    tails = np.where(df > stay, special.chdtrc(np.maximum(df - stay, 1), statistic), statistic == 0)
    p_value = float(special.comb(on_edge, stay) / 2.0**on_edge @ tails)
    return LikelihoodRatio(statistic, df, p_value, null.model.describe(), alternative.model.describe())


def _shapes(layout: Layout) -> int:
    return sum(layout.lifetime.time_power[j] == 0 for j, _ in layout.owners)


def _nested(small: Layout, large: Layout) -> bool:
    """Whether an arbitrary point of the small model is also a point of the large one."""
    u = np.array(small.predictor.by_group(np.sin(np.arange(1.0, small.size + 1)))).T
    if small.lifetime != large.lifetime:
        if not small.lifetime.is_exponential:
            return False
        u = u * small.lifetime.time_power * large.lifetime.time_power  # every other parameter is 1
        if _is_limit(small.lifetime, large.lifetime):
            if not large.predictor.all_free:
                return False
            u = u * (len(large.model.shared) == len(large.lifetime.parameters))
        elif not large.lifetime.is_exponential_at_one:
            return False
    theta = np.zeros(large.size + 1)
    index, u = np.broadcast_arrays(large.predictor.index, u)
    theta[index] = u
    if not np.allclose(np.array(large.predictor.by_group(theta[:-1])).T, u):
        return False
    if small.design is None or large.design is None:
        return small.design is None
    both = np.column_stack([large.design.x / large.design.spread, small.design.x / small.design.spread])
    return bool(np.linalg.matrix_rank(both, rtol=1e-8) == len(large.design.terms))


def _is_limit(small: Lifetime, large: Lifetime) -> bool:
    """Whether `large` approaches `small` as its parameters run off."""
    if large.boundaries.limit is None:
        return False
    limit = get_family(large.boundaries.limit)
    return small == limit or (small.is_exponential and limit.is_exponential)


def ks_test(fit: MLE) -> pd.DataFrame:
    """Kolmogorov-Smirnov distance of each group of a complete sample from its fitted distribution.

    `p_value` is exact and `p_asymptotic` the large-sample one. Both treat the parameters as known, and so are
    too large for fitted ones; `goodness_of_fit` allows for the fitting, and for censoring.
    """
    from scipy.stats import kstwo

    if not isinstance(fit, MLE):
        raise InputError("ks_test takes a result of fit_mle.")
    layout, rows = fit.problem.layout, fit.problem.rows
    if not rows.exact.all() or rows.entry is not None:
        raise InputError(
            "The Kolmogorov-Smirnov test needs a complete sample. For censored data use bc.goodness_of_fit."
        )
    with np.errstate(divide="ignore"):
        cdf = np.exp(
            layout.lifetime.value("left", np.log(rows.lower), layout.predictor.at(fit.theta, rows.group, rows.x))
        )
    table = {}
    for k in np.unique(rows.group):
        own = np.flatnonzero(rows.group == k)
        own = own[np.argsort(cdf[own])]
        n, above = rows.count[own].sum(), np.cumsum(rows.count[own])
        distance = max(np.max(above / n - cdf[own]), np.max(cdf[own] - (above - rows.count[own]) / n))
        table[(layout.groups or ["all"])[k]] = (
            distance,
            kstwo.sf(distance, int(n)),
            special.kolmogorov(distance * np.sqrt(n)),
        )
    return pd.DataFrame.from_dict(table, "index", columns=["distance", "p_value", "p_asymptotic"]).rename_axis("group")
