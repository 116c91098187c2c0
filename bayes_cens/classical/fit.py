"""`fit_mle`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, overload

from .._util.arguments import choice, whole
from .._util.former import has_no_effect
from .._util.progress import clocked
from ..data import LifeData
from ..errors import InputError
from ..likelihood.problem import Problem
from ..model.model import ModelLike
from .methods import BY_LIKELIHOOD
from .methods.ordered import OrderRestricted
from .point_fit import PointFit, estimate_by
from .result import MLE, estimate


@overload
def fit_mle(  # type: ignore[overload-overlap]
    model: ModelLike, data: LifeData, method: Literal["ordered"], *, resolution: float | None = ...
) -> PointFit: ...


@overload
def fit_mle(
    model: ModelLike,
    data: LifeData,
    method: str = ...,
    *,
    resolution: float | None = ...,
    max_iterations: int | None = ...,
    accelerate: bool = ...,
    start: Mapping[str, float] | None = ...,
) -> MLE: ...


@clocked("Fitting")
def fit_mle(
    model: ModelLike,
    data: LifeData,
    method: str = "newton",
    *,
    resolution: float | None = None,
    max_iterations: int | None = None,
    accelerate: bool = True,
    start: Mapping[str, float] | None = None,
) -> MLE | PointFit:
    """Fit by maximum likelihood. Starting values are computed from the data.

    Parameters
    ----------
    model
        A `Model`, or just a lifetime or its name.
    data
        The life data, as `read` returns them.
    method
        `"newton"` or `"em"`. EM keeps its path in `history`. `"ordered"` maximises the likelihood subject to the order
        of the model's `Ordered` priors, and takes none of the last three arguments.
    resolution
        The step to which exact times were rounded, in the data's time unit. Each such time becomes an interval.
    max_iterations
        After this many iterations, the fit is returned as not converged, with a warning. By default 400 for Newton's
        method, 500 for EM, and 5,000 for EM without `accelerate`.
    accelerate
        For EM: whether to extrapolate its steps.
    start
        A dict of starting values for the free parameters. EM starts there. Newton's method tries these values as well
        as its usual starting values, and keeps the highest maximum.

    Returns
    -------
    MLE or PointFit
        A `PointFit` for `"ordered"`, since AIC and chi-square tests do not hold under an order constraint.

    Raises
    ------
    NoMaximumError
        If the likelihood has no maximum, or no unique maximum.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.fit_mle("genexp", bc.load_dataset("myeloma")).estimates.round(4).to_dict()
    {'shape': 1.4325, 'rate': 0.0571}
    """
    if choice("method", method, (*BY_LIKELIHOOD, OrderRestricted.name)) == OrderRestricted.name:
        if max_iterations is not None or start is not None or not accelerate:
            raise InputError("max_iterations=, accelerate= and start= do not apply to method='ordered'.")
        return estimate_by(Problem.of(model, data, resolution).warned(), OrderRestricted()).warned()
    if not accelerate and method != "em":
        has_no_effect("accelerate", "on Newton's method")
    most = None if max_iterations is None else whole("max_iterations", max_iterations, 1)
    return estimate(
        Problem.of(model, data, resolution).warned(), method, most, accelerate, start, compares=True
    ).warned()
