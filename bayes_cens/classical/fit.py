"""`fit_mle`."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._util.arguments import choice, whole
from .._util.display import plural
from .._util.former import has_no_effect
from .._util.progress import clocked
from ..data import LifeData
from ..likelihood.problem import Problem
from ..model.model import ModelLike
from ..numerics.newton import MAX_ITERATIONS, Status
from .cautions import cautions
from .methods import BY_LIKELIHOOD, METHODS, Newton
from .no_maximum import no_maximum
from .result import MLE
from .search import em
from .search.maximise import limit_model, maximise_likelihood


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
) -> MLE:
    """Fit by maximum likelihood, from starting values that the data suggest.

    Parameters
    ----------
    model
        A `Model`, or just a lifetime or its name.
    data
        The test, as `read` gives it.
    method
        `"newton"` or `"em"`. EM keeps its path in `history`.
    resolution
        Read exact times as rounded to this step, in the data's unit.
    max_iterations
        Past these the fit is returned as not converged, with a warning. By default 400 for Newton's method, 500 for EM,
        and 5,000 for EM without `accelerate`.
    accelerate
        For EM: whether to extrapolate its steps.
    start
        A dict of values for the free parameters. EM's path begins there. Newton's method tries them beside its own
        starts, and keeps the highest maximum.

    Raises
    ------
    NoMaximumError
        If the likelihood has no maximum, or no single one.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.fit_mle("genexp", bc.load_dataset("myeloma")).estimates.round(4).to_dict()
    {'shape': 1.4325, 'rate': 0.0571}
    """
    choice("method", method, BY_LIKELIHOOD)
    if not accelerate and method != "em":
        has_no_effect("accelerate", "on Newton's method")
    most = None if max_iterations is None else whole("max_iterations", max_iterations, 1)
    return estimate(Problem.of(model, data, resolution).warned(), method, most, accelerate, start)._warned()


def estimate(
    problem: Problem,
    method: str = "newton",
    most: int | None = None,
    accelerate: bool = True,
    start: Mapping[str, float] | None = None,
) -> MLE:
    """`fit_mle` without issuing the warnings."""
    problem = problem.without_effects
    layout, path = problem.layout, None
    if method == "em":
        em.check_serves(layout)
    origin = None if start is None else layout.pack(start, "start")[None]
    maxima = maximise_likelihood(
        layout,
        problem.rows,
        max_iterations=(method == "newton" and most) or MAX_ITERATIONS,
        likelihood=None if layout.integrates else problem.likelihood,
        start=origin,
    )
    optima = maxima.optima
    if optima.status[0] == Status.NO_MAXIMUM:
        raise no_maximum(problem, maxima, Newton(), estimate)
    if method == "em":
        first = maxima.start if origin is None else origin
        optima, steps = em.toward(optima, layout, problem.rows, first, accelerate, most, may_restart=origin is None)
        path = np.array([[value, *theta] for theta, value in steps])
    converged, iterations = bool(optima.status[0] == Status.MAXIMUM), int(optima.iterations[0])
    warnings = []
    if not converged:
        warnings.append(
            f"{METHODS[method].title} did not converge in {plural(iterations, 'iteration')}, "
            "so these values are not the maximum. "
            "Allow more with max_iterations=, try the other method, or give a prior to fit_bayes."
        )
    else:
        warnings += cautions(problem, maxima)
    if limit_model(layout) is not None and np.any(problem.rows.upper == 0):
        warnings.append(
            f"With a failure at exactly 0, the {layout.lifetime.name} likelihood also grows without bound "
            "along a spike at 0. This is its regular, local maximum. resolution= removes the spike."
        )
    return MLE(problem, optima.theta[0], method, converged, iterations, path, tuple(warnings))
