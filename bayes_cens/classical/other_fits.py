"""`fit_mps` and `fit_rank_regression`."""

from __future__ import annotations

from .._util.progress import clocked
from ..data import LifeData
from ..likelihood.problem import Problem
from ..model.model import ModelLike
from .methods.ranks import RankRegression
from .methods.spacings import Spacings
from .point_fit import PointFit, estimate_by


@clocked("Fitting")
def fit_mps(model: ModelLike, data: LifeData, *, ties: str = "density") -> PointFit:
    """Fit by maximum product of spacings. This works even if a threshold leaves the likelihood without a maximum.

    Spacings are taken between the exact failures of each group and set of conditions. Other rows count as they do in
    the likelihood.

    Parameters
    ----------
    model
        A `Model`, or just a lifetime or its name.
    data
        A test without late entry or right truncation.
    ties
        "density": a spacing of 0 is replaced by the density (Cheng and Amin). "shared": tied failures share the
        spacing before them (Shao and Hahn), as in SciPy's `fit(method="mse")`.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.fit_mps("weibull", bc.load_dataset("ball_bearings")).estimates.round(2).to_dict()
    {'shape': 1.86, 'scale': 83.09}
    """
    return estimate_by(Problem.of(model, data).warned(), Spacings(ties)).warned()


@clocked("Fitting")
def fit_rank_regression(
    model: ModelLike,
    data: LifeData,
    *,
    regress: str = "time",
    ranks: str = "benard",
    ties: str = "all",
    covariance: str = "ranks",
) -> PointFit:
    """Fit the line of a probability plot by least squares, with Johnson's ranks adjusted for suspensions.

    Parameters
    ----------
    model
        A `Model`, or just a lifetime or its name. A family that has no probability paper is fitted as a curve. A
        threshold, as in `"threshold(weibull)"`, is chosen to give the best correlation.
    data
        Exact failures and suspensions.
    regress
        "time" minimises the squared errors along the time axis (X on Y). "probability" minimises them along the
        probability axis (Y on X).
    ranks
        "benard" plots rank i of n at (i - 0.3) / (n + 0.4), and "median" at its exact median.
    ties
        "all" fits a point for each of several failures at one time. "highest" fits only the one with the highest rank,
        as Weibull++ does for grouped data.
    covariance
        The source of standard errors and Wald limits. "ranks" is the large-sample covariance of this estimator.
        "fisher" is the inverse of the likelihood's observed information at these estimates, as in Weibull++.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.fit_rank_regression("weibull", bc.load_dataset("ball_bearings")).estimates.round(2).to_dict()
    {'shape': 2.25, 'scale': 80.99}
    """
    return estimate_by(Problem.of(model, data).warned(), RankRegression(regress, ranks, ties, covariance)).warned()
