"""The Bayes factor between two posteriors of the same data."""

from __future__ import annotations

import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._util.arguments import Seed, settle_seed
from .._util.display import Card, Shown
from .._util.progress import clocked
from ..bayes.evidence import log_evidence
from ..bayes.posterior import Posterior
from ..data.life_data import same_record
from ..errors import InputError, listed, warn
from ..joint_prior.assignment import Assignment
from ..priors.borrowed.base import BorrowedPrior
from ..priors.factors import OpaqueFactor
from ..priors.vague import Coefficients
from ..priors.vague.base import VaguePrior

_STRENGTHS = {
    150: "very strong",
    20: "strong",
    3: "moderate",
    1: "weak",
}  # keyed by the smallest factor that has this strength
_LARGE_ERROR = 0.1  # the Monte Carlo error of the log Bayes factor
_DRAWS_TO_INTEGRATE, _MASS_TOLERANCE = 20_000, 0.01


@dataclass(frozen=True, eq=False, repr=False)
class BayesFactor(Shown):
    """The result of `bayes_factor`.

    Attributes
    ----------
    log_factor
        The natural log of the Bayes factor. It is positive if the data favour the first model.
    mcse
        The Monte Carlo standard error of `log_factor`, which is also about the relative error of `factor`.
    table
        For the "first" and the "second" model: its description, its `log_marginal_likelihood`, and that log's `mcse`.
    warnings
        Why the result is imprecise; empty if it is not.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.LifeData.from_times([2, 3, 5, 9], [1, 1, 1, 0])  # 3 failures in a total time of 19
    >>> models = [bc.Model("exponential", priors={"rate": bc.Gamma(1, rate)}) for rate in (1, 21)]
    >>> result = bc.bayes_factor(*(bc.fit_bayes(model, data, "conjugate") for model in models))
    >>> result.verdict
    'The data are 1.31 times as probable under the second model as under the first: weak evidence for the second.'
    """

    log_factor: float
    mcse: float
    table: pd.DataFrame
    warnings: tuple[str, ...] = ()

    @property
    def factor(self) -> float:
        """The probability of the data under the first model and its priors, divided by that under the second."""
        with np.errstate(over="ignore"):
            return float(np.exp(self.log_factor))

    @property
    def verdict(self) -> str:
        """The result in words. The evidence is weak below a factor of 3, strong from 20 and very strong from 150."""
        size = abs(self.log_factor)
        if size <= 2 * self.mcse:
            return "The data favour neither model: the Bayes factor is within two Monte Carlo errors of 1."
        better, worse = ("first", "second") if self.log_factor > 0 else ("second", "first")
        strength = next(word for least, word in _STRENGTHS.items() if size >= math.log(least))
        return (
            f"The data are {_exponential(size)} times as probable under the {better} model as under the {worse}: "
            f"{strength} evidence for the {better}."
        )

    def card(self) -> Card:
        error = f"Monte Carlo error {self.mcse:.2g}" if self.mcse else "exact"
        heading = f"Bayes factor of the first model against the second: {_exponential(self.log_factor)}"
        lines = [heading, f"Its natural log: {self.log_factor:.3f} ({error})", self.table, self.verdict]
        return Card(
            [*lines, "The Bayes factor depends on the width of each prior, even with a large sample"], self.warnings
        )


def _exponential(log: float) -> str:
    """exp(log) as text, even beyond the range of floating point."""
    return f"{math.exp(log):.3g}" if abs(log) < 700 else f"10^{log / math.log(10):.1f}"


@clocked("Computing the Bayes factor")
def bayes_factor(post_a: Posterior, post_b: Posterior, *, seed: Seed = None) -> BayesFactor:
    """How many times as probable the data are under one model and its priors as under another.

    The posteriors may come from any engines. Every parameter needs a proper prior that you state, since a marginal
    likelihood depends on each prior's width. To lower the Monte Carlo error, fit with more `draws` or a larger `ess`.

    Parameters
    ----------
    post_a
        A result of `fit_bayes`. A factor above 1 favours its model.
    post_b
        A result of `fit_bayes` for the same data.
    seed
        For any further draws. By default it follows from the fits' seeds, so the same fits give the same result.

    Returns
    -------
    BayesFactor
        The `factor`, its `log_factor`, the log's Monte Carlo error `mcse`, and a `verdict` in words.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data, scale = bc.load_dataset("ball_bearings"), bc.LogNormal.from_interval(20, 300)
    >>> wear = bc.Model("weibull", priors={"shape": bc.Uniform(1, 5), "scale": scale})
    >>> no_wear = bc.Model("weibull", fixed={"shape": 1}, priors={"scale": scale})
    >>> fits = [bc.fit_bayes(model, data, "importance", seed=1) for model in (wear, no_wear)]
    >>> bc.bayes_factor(*fits).factor > 150
    True
    """
    fits = {"first": post_a, "second": post_b}
    if not all(isinstance(post, Posterior) for post in fits.values()):
        raise InputError("bayes_factor takes two results of fit_bayes.")
    _check_same_data(post_a, post_b)
    table = marginal_likelihoods(fits, seed)
    log_factor, error = float(np.subtract(*table.log_marginal_likelihood)), float(np.hypot(*table.mcse))
    warnings = []
    if error > _LARGE_ERROR:
        warnings.append(f"The Monte Carlo error of the Bayes factor is about {error:.0%}. Fit with more draws.")
        warn(warnings[0])
    return BayesFactor(log_factor, error, table, tuple(warnings))


def marginal_likelihoods(fits: Mapping[str, Posterior], seed: Seed) -> pd.DataFrame:
    """Each posterior's `model`, `log_marginal_likelihood` and its `mcse`. Their priors must all be stated."""
    for which, post in fits.items():
        post.problem.refuse_weights("A Bayes factor", "Use bc.compare_models.")
        _check_priors(post, which)
    rows, entropy = {}, [] if seed is None else [settle_seed(seed)]
    # The errors are added as independent, so the estimates must not share random numbers.
    may_reuse_draws = len({post.seed for post in fits.values()}) == len(fits)
    for which, post in fits.items():
        stream = np.random.default_rng([*entropy, post.seed, zlib.crc32(repr(post.model).encode())])
        evidence = log_evidence(post.warned(), int(stream.integers(2**31)), reuse=may_reuse_draws)
        rows[which] = (post.model.describe(), *evidence)
    return pd.DataFrame.from_dict(rows, "index", columns=["model", "log_marginal_likelihood", "mcse"])


def _check_same_data(first: Posterior, second: Posterior) -> None:
    if not same_record(first.data, second.data):
        raise InputError(
            "The two posteriors were fitted to different data, so they have no Bayes factor. Fit both models to the "
            "same rows, in the same order and time unit, and with the same resolution=."
        )
    if first.problem.rows.has_causes != second.problem.rows.has_causes:
        raise InputError(
            "One model predicts the causes of failure and the other only the times, so their marginal likelihoods "
            "are of different data. Fit both to data.replace(cause=None), or use bc.compare_models."
        )


def _check_priors(post: Posterior, which: str) -> None:
    """Refuse priors under which the marginal likelihood is undefined or arbitrary."""
    remedy = "Give every parameter a proper prior that states what you believe, or use bc.compare_models."
    everyone = [*post.prior.assignments, *post.prior.extras]
    if improper := listed(assignment.name for assignment in everyone if not assignment.prior.proper):
        raise InputError(
            f"The {which} model has an improper prior on {improper}. Such a prior has an arbitrary constant, which "
            f"would multiply the Bayes factor. {remedy}"
        )
    copied = [assignment for assignment in everyone if isinstance(assignment.prior, VaguePrior | Coefficients)]
    if defaults := listed(dict.fromkeys(assignment.name for assignment in (*post.prior.defaults, *copied))):
        raise InputError(
            f"The {which} model has a default prior on {defaults}. A default is centred on the data and its width is "
            "arbitrary. A prior ten times as wide leaves the posterior as it is, but divides the marginal likelihood "
            f"by about ten, so the Bayes factor would be arbitrary too. {remedy}"
        )
    for assignment in everyone:
        is_untraced = any(isinstance(factor, OpaqueFactor) for factor in assignment.stated_factors)
        if is_untraced and not isinstance(assignment.prior, BorrowedPrior) and not _integrates_to_one(assignment):
            raise InputError(
                f"A Bayes factor needs each prior's normalising constant, but the log_density of {assignment.prior} "
                "cannot be shown to integrate to 1. Include the constant, or write the prior as a FormulaPrior."
            )


def _integrates_to_one(assignment: Assignment) -> bool:
    """Whether a user's univariate prior density integrates to 1, by the trapezoid rule over draws from it."""
    if assignment.prior.joint:
        return False
    grid = np.sort(assignment.sample(np.random.default_rng(0), _DRAWS_TO_INTEGRATE), axis=0)
    (factor,) = assignment.stated_factors
    assert isinstance(factor, OpaqueFactor)
    return bool(abs(np.trapezoid(np.exp(factor.on_arrays(grid)), grid[:, 0]) - 1) < _MASS_TOLERANCE)
