"""Observed information, and Louis' split of it into complete and missing information."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .. import limits
from .._util.arguments import Array, choice
from .._util.display import Card, Shown
from .._util.former import formerly
from ..data import LifeData
from ..errors import InputError, listed, warn
from ..formulas.kernels import as_is, kernel
from ..formulas.tracing import trace
from ..lifetimes import Support
from ..likelihood.likelihood import Likelihood
from ..likelihood.problem import Problem
from ..model.layout import Layout
from ..model.model import ModelLike
from ..numerics.curvature import covariance
from .search.bounds import Bounds
from .search.em import Completion, check_serves, complete_likelihood

_FINE = 1 / 16  # quadrature step


@dataclass(frozen=True, eq=False, repr=False)
class Information(Shown):
    """Information matrices on the parameters' natural scale, as data frames.

    Attributes
    ----------
    complete
        The information that the data would hold if nothing were unobserved.
    missing
        The information lost through censoring, or through unobserved components and causes of failure.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.LifeData.from_times([1, 2, 3, 3], [1, 1, 1, 0])
    >>> found = bc.information("exponential", data, {"rate": 0.5})
    >>> found.complete.round(2).values.tolist(), found.missing.round(2).values.tolist()
    ([[16.0]], [[4.0]])
    """

    complete: pd.DataFrame
    missing: pd.DataFrame

    @property
    def observed(self) -> pd.DataFrame:
        """The observed information, `complete - missing`."""
        return self.complete - self.missing

    @property
    def cov(self) -> pd.DataFrame:
        """The inverse of `observed`."""
        inverse = covariance(-self.observed.to_numpy())
        if np.isnan(inverse).any():
            warn(
                "The observed information is not positive definite at these parameter values, so the covariance is NaN."
            )
        return pd.DataFrame(inverse, self.complete.index, self.complete.columns)

    @property
    def fraction_missing(self) -> pd.Series:
        """For each parameter, 1 - (its variance under `complete`) / (its variance under `observed`)."""
        ratio = np.diag(covariance(-self.complete.to_numpy())) / np.diag(self.cov)
        return pd.Series(1 - ratio, self.complete.index, name="fraction missing")

    def card(self) -> Card:
        parts = ["Complete information", self.complete, "Missing information", self.missing]
        return Card([*parts, "Observed information", self.observed, self.fraction_missing.to_frame()])


@formerly(at="params")
def information(
    model: ModelLike, data: LifeData, params: Mapping[str, float], complete: str = "observed"
) -> Information:
    """Complete and missing information by Louis' method, at any parameter values. See also `MLE.information`.

    Parameters
    ----------
    model
        A `Model`, or just a lifetime or its name.
    data
        The life data, as `read` returns them.
    params
        A dict with a value for each free parameter.
    complete
        `"observed"`: the complete information is conditional on the data, so that the observed information is minus the
        Hessian. `"expected"`: it is that of an uncensored sample of the same size.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.LifeData.from_times([1, 2, 3, 3], [1, 1, 1, 0])
    >>> bc.information("exponential", data, {"rate": 0.5}).observed.round(2).values.tolist()  # failures / rate ** 2
    [[12.0]]
    """
    problem = Problem.of(model, data).warned()
    return decompose(problem, problem.layout.pack(params), complete)


def decompose(problem: Problem, theta: Array, complete: str) -> Information:
    layout, rows, at = problem.layout, problem.rows, theta[None]
    is_observed = choice("complete", complete, ("observed", "expected")) == "observed"
    check_serves(layout)
    problem.refuse_weights("Louis' method", "Use fit.cov, which is the robust covariance.")
    problem.refuse_random_exposure("Louis' method", "Use fit.cov for the covariance.")
    if layout.lifetime.has_steps and layout.lifetime.missing_data == "lives":
        raise InputError("Louis' method cannot integrate across the cuts of a piecewise hazard. Use fit.cov.")
    if misses_labels := layout.lifetime.missing_data == "labels":
        _check_for_labels(problem, theta, is_observed)
    if misses_labels or rows.is_truncated or layout.time_scales or layout.lifetime.may_be_negative:
        if not is_observed:  # here, missing = complete - observed
            raise InputError(
                "With truncation, a changing stress or lives that can be negative, only complete='observed' is "
                "available."
            )
        whole = _curvature(complete_likelihood(layout, rows, at, _FINE), theta)
        return _on_the_natural_scale(layout, theta, whole, whole - _curvature(problem.likelihood, theta))
    completion = Completion.of(layout, rows, at, _FINE)
    if is_observed:
        whole = _curvature(completion.likelihood(layout), theta)
    else:
        unseen = replace(rows, lower=np.zeros(len(rows)), upper=np.full(len(rows), np.inf))
        whole = _score_variance(layout, Completion.of(layout, unseen, at, _FINE), at)
    return _on_the_natural_scale(layout, theta, whole, _score_variance(layout, completion, at))


def _check_for_labels(problem: Problem, theta: Array, is_observed: bool) -> None:
    """Checks for a lifetime whose complete data are the censored rows with each unit's class and cause."""
    layout, bounds = problem.layout, Bounds.of(problem.layout, problem.rows)
    if not is_observed:
        raise InputError(
            f"complete='expected' is not defined for {layout.lifetime.name}, whose complete data add each unit's "
            "component and cause of failure, but leave the times censored. Use complete='observed'."
        )
    if bounds and (names := listed(np.array(layout.names)[bounds.holds(theta[None])[0]])):
        raise InputError(
            f"The value of {names} is on a boundary of its range, where the information is not defined. Hold it at "
            "that value with bc.Model(..., fixed=...)."
        )


def _curvature(likelihood: Likelihood, theta: Array) -> Array:
    """Minus the Hessian in the natural parameters p, times outer(p', p'), where p' is dp / d theta."""
    _, gradient, hessian = likelihood(theta[None])
    return np.asarray(np.diag(gradient[0] * likelihood.layout.supports.map(_bend, theta)) - hessian[0])


def _on_the_natural_scale(layout: Layout, theta: Array, *matrices: Array) -> Information:
    scale = np.outer(layout.supports.slope(theta), layout.supports.slope(theta))
    return Information(*(pd.DataFrame(matrix / scale, layout.names, layout.names) for matrix in matrices))


def _bend(support: Support, u: Array) -> Array:
    """p'' / p', where p(u) maps the real line onto the parameter's domain."""
    return kernel(trace(support.log_slope, ["u"]), (), ("u",), 1)(as_is, u)[1]  # type: ignore[no-any-return]


def _score_variance(layout: Layout, completion: Completion, theta: Array) -> Array:
    """The variance of the censored units' complete-data score, shape (positions, positions)."""
    latent_rows, weights, p = completion.latent_rows, completion.weights, len(layout.lifetime.parameters)
    limits.check("numbers to hold", len(latent_rows) * p * layout.size, limits.CELLS)
    u = [value[:, None] for value in layout.parameters_of(latent_rows, theta)]
    with np.errstate(all="ignore"):
        _, *slopes = layout.lifetime.kernel("exact", 1)(as_is, completion.log_times, *u)
    scores = np.stack([np.broadcast_to(slope, completion.log_times.shape) for slope in slopes], axis=1)
    mean = scores @ weights
    centred = scores - mean[..., None]
    variance = np.einsum("rjn,rkn,n->rjk", centred, centred, weights)
    chain = layout.predictor.jacobian(latent_rows.group, latent_rows.x)
    return np.tensordot(chain * latent_rows.count[:, None, None], variance @ chain, axes=([0, 1], [0, 1]))
