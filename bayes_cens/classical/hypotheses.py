"""The likelihood-ratio and Kolmogorov-Smirnov tests."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from .._util.arguments import Array, Seed, generator, whole
from .._util.display import Card, Shown, figure
from .._util.former import formerly
from .._util.progress import progress_bar
from ..data.life_data import same_record
from ..errors import InputError, warn
from ..likelihood.sandwich import Sandwich
from ..limits import DRAWS
from ..model.layout import Layout
from ..model.life import Life
from ..simulation.simulator import Simulator
from .nesting import is_nested, is_on_a_bound, limit_holding, n_shapes, random_terms
from .result import MLE
from .search.maximise import maximise_likelihood

_REPLICATIONS = 199
_ROUNDING = 1e-6  # of a statistic
_COMPARE_AIC = "Compare the fits by fit.aic, which is adjusted for the weights."


@dataclass(frozen=True, repr=False)
class LikelihoodRatio(Shown):
    """The result of `likelihood_ratio_test`.

    Attributes
    ----------
    statistic
        Twice the difference between the two models' maximum log-likelihoods.
    df
        Its degrees of freedom.
    p_value
        The probability of so large a statistic under the smaller model.
    null
        The smaller model, in words.
    alternative
        The larger model, in words.
    replications
        The number of data sets simulated for the p-value; None if the p-value is from the chi-square distribution.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> jute = bc.load_dataset("jute")
    >>> fits = [bc.fit_mle(bc.Model("genexp", shared), jute) for shared in (["rate"], [])]
    >>> test = bc.likelihood_ratio_test(*fits)
    >>> test.null, test.df, round(test.statistic, 1)
    ('genexp, shared rate', 1, 0.1)
    """

    statistic: float
    df: int
    p_value: float
    null: str
    alternative: str
    replications: int | None = None

    @property
    def resamples(self) -> int | None:
        """The first release's name for `replications`."""
        return self.replications

    def card(self) -> Card:
        result = f"Statistic {figure(self.statistic)} on {self.df} df, p = {self.p_value:.3g}"
        result += f" from {self.replications:,} tests simulated under the smaller model" if self.replications else ""
        return Card([f"Likelihood-ratio test of ({self.null}) within ({self.alternative})", result])


@formerly(resamples="replications")
def likelihood_ratio_test(
    null: MLE,
    alternative: MLE,
    *,
    df: int | None = None,
    replications: int | None = None,
    seed: Seed = None,
    progress: bool | None = None,
) -> LikelihoodRatio:
    """Test a model against a larger one that contains it, fitted to the same data.

    The nesting is checked. The smaller model may share or fix more parameters, have fewer covariates, or have a family
    that is a special or limiting case of the other. The chi-square distribution does not hold if the smaller model
    lacks a component, or has a fraction of 1 or a threshold of 0, so those tests are bootstrapped. Under case weights
    the statistic and its p-value have Rao and Scott's adjustment.

    Parameters
    ----------
    null
        The smaller model's `MLE`.
    alternative
        The larger model's `MLE`.
    df
        The degrees of freedom. By default, the difference in the number of free parameters. Giving `df` skips the
        check that the models are nested.
    replications
        How many data sets to simulate under the smaller model. If this is given, the p-value is always bootstrapped.
        By default 199, where a bootstrap is needed.
    seed
        The same seed gives the same result.
    progress
        Whether to show a progress bar. By default, only a long run in a terminal or notebook does.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> jute = bc.load_dataset("jute")
    >>> fits = [bc.fit_mle(bc.Model("genexp", shared), jute) for shared in (["rate"], [])]
    >>> round(bc.likelihood_ratio_test(*fits).p_value, 3)
    0.723
    """
    if not isinstance(null, MLE) or not isinstance(alternative, MLE):
        raise InputError(
            "likelihood_ratio_test takes two results of fit_mle, by Newton's method or EM: first the fit of the "
            "smaller model, then the fit of the larger model."
        )
    if not same_record(null.data, alternative.data):
        raise InputError("The two fits are of different data. A likelihood-ratio test needs the same data in both.")
    small, large = null.problem.layout, alternative.problem.layout
    if null.problem.rows.has_causes != alternative.problem.rows.has_causes:
        raise InputError(
            "One fit's likelihood includes the causes of failure and the other's does not, so they cannot be compared. "
            "Use bc.compare_models, or fit both models to data.replace(cause=None)."
        )
    on_a_bound = is_on_a_bound(small, large)
    if df is None and (small.size >= large.size or not (on_a_bound or is_nested(small, large))):
        raise InputError(
            f"({null.model.describe()}) is not a special case of ({alternative.model.describe()}). Put the smaller "
            "model first, compare models that are not nested with bc.compare_models, or give df= if you know that the "
            "models are nested."
        )
    df = large.size - small.size if df is None else whole("df", df, 1)
    statistic = 2 * (alternative.loglik - null.loglik) / null.problem.weight_scale
    if statistic < -_ROUNDING or not (null.converged and alternative.converged):
        warn("The p-value is wrong: either one of the fits did not reach its maximum, or the models are not nested.")
    statistic, names = max(statistic, 0.0), (null.model.describe(), alternative.model.describe())
    if on_a_bound or replications is not None:
        null.problem.refuse_weights("A bootstrapped likelihood-ratio test", _COMPARE_AIC)
        replications = whole("replications", _REPLICATIONS if replications is None else replications, 19, DRAWS)
        p_value = _bootstrapped(null, large, statistic, replications, generator(seed), progress)
        return LikelihoodRatio(statistic, df, p_value, *names, replications)
    # A limiting family lies on the boundary, so each freed shape stays there half the time. So does each new sd.
    limit = limit_holding(small, large)
    on_bound = 0 if limit is None else n_shapes(large) - n_shapes(limit)
    on_bound += len(random_terms(large) - random_terms(small))
    if on_bound:
        null.problem.refuse_weights("A likelihood-ratio test against a limiting case", _COMPARE_AIC)
    if (inner := null.fitted.sandwich) and (outer := alternative.fitted.sandwich):
        effects = _design_effects(inner, outer, df)
        statistic, matched_df = statistic / effects.mean(), effects.sum() ** 2 / (effects @ effects)
        return LikelihoodRatio(statistic, df, float(special.chdtrc(matched_df, statistic * matched_df / df)), *names)
    stay = np.arange(on_bound + 1)
    tails = np.where(df > stay, special.chdtrc(np.maximum(df - stay, 1), statistic), statistic == 0)
    p_value = float(special.comb(on_bound, stay) / 2.0**on_bound @ tails)
    return LikelihoodRatio(statistic, df, p_value, *names)


def _design_effects(small: Sandwich, large: Sandwich, df: int) -> Array:
    """The design effects d. Under the smaller model, the statistic is the sum of d_i x chi-square(1), i = 1..df.

    They are the eigenvalues of (H^-1 - A (A' H A)^-1 A') J, where A is the derivative of the large model's parameters
    in the small one's. Each unit's scores obey small = A' large, so a regression of the scores gives A.
    """
    if np.isnan(large.cov).any() or np.isnan(small.cov).any():
        raise InputError(f"Under case weights this test needs a standard error for every parameter. {_COMPARE_AIC}")
    # With the large model's parameters transformed so that H is the identity, the matrix before J is a projection.
    scores = []
    for sandwich in (large, small):
        whitened = sandwich.scores @ np.linalg.cholesky(sandwich.inverse_information[0])
        scores.append(whitened * np.sqrt(sandwich.rows.last.units)[:, None])
    directions = np.linalg.svd(np.linalg.lstsq(*scores)[0])[0]
    tested = scores[0] @ directions[:, -df:]
    return np.asarray(np.linalg.eigvalsh(tested.T @ tested))


def _bootstrapped(
    null: MLE, large: Layout, statistic: float, replications: int, rng: np.random.Generator, progress: bool | None
) -> float:
    """The bootstrap p-value. A refit with no maximum uses its highest log-likelihood outside any spike."""
    small, simulator, as_large = null.problem.layout, Simulator.replaying(null.problem), 0
    if small.model.formula != large.model.formula:
        raise InputError(
            "A bootstrap likelihood-ratio test needs the same formula in both models. To test the covariates, "
            "compare two fits that differ only in their formulas, without replications=."
        )
    with progress_bar("Bootstrap", replications, progress) as update:
        for chunk, rows in simulator.stacks(null.theta, replications, rng):
            with np.errstate(invalid="ignore"):
                gain = maximise_likelihood(large, rows).optima.value - maximise_likelihood(small, rows).optima.value
            as_large += int(np.sum(2 * np.fmax(gain, 0) >= statistic - _ROUNDING))
            update(chunk.stop)
    return float((as_large + 1) / (replications + 1))


def ks_test(fit: MLE) -> pd.DataFrame:
    """The Kolmogorov-Smirnov distance of each group of a complete sample from its fitted distribution.

    Its p-values treat the parameters as known, and so are too large for fitted ones. `goodness_of_fit` allows for the
    fitting, and for censoring.

    Parameters
    ----------
    fit
        An `MLE` of exact failures, with no truncation or random effects.

    Returns
    -------
    DataFrame
        For each group, the `distance`, its exact `p_value`, and the large-sample `p_asymptotic`.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))  # a mean life of 100
    >>> bc.ks_test(fit).distance.round(3).to_dict()  # 1 - exp(-0.5), at the first failure
    {'all': 0.393}
    """
    from scipy.stats import kstwo

    if not isinstance(fit, MLE):
        raise InputError("ks_test takes a result of fit_mle, by Newton's method or EM.")
    fit.warned()
    layout, rows = fit.problem.layout, fit.problem.rows
    fit.problem.refuse_weights("The Kolmogorov-Smirnov test", "Judge the fit by bc.plots.probability.")
    if not rows.exact.all() or rows.is_truncated:
        raise InputError("ks_test needs a complete sample, with no censoring or truncation. Use bc.goodness_of_fit.")
    if layout.integrates:
        raise InputError("ks_test needs independent units, but the model has random effects. Use bc.goodness_of_fit.")
    life = Life.of(layout, rows.x)
    cdf = -np.expm1(life.at(fit.theta, rows.group).log_survival(rows.lower))
    table = {}
    for k in np.unique(rows.group):
        members = np.flatnonzero(rows.group == k)
        members = members[np.argsort(cdf[members])]
        n, above = rows.count[members].sum(), np.cumsum(rows.count[members])
        distance = max(np.max(above / n - cdf[members]), np.max(cdf[members] - (above - rows.count[members]) / n))
        table[(layout.groups or ["all"])[k]] = (
            distance,
            kstwo.sf(distance, int(n)),
            special.kolmogorov(distance * np.sqrt(n)),
        )
    return pd.DataFrame.from_dict(table, "index", columns=["distance", "p_value", "p_asymptotic"]).rename_axis("group")
