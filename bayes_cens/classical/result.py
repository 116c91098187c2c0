"""A maximum-likelihood fit."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._util.display import figure, plural
from ..likelihood.problem import Problem
from ..numerics.newton import MAX_ITERATIONS, Status
from .cautions import cautions
from .louis import Information, decompose
from .methods import METHODS, Newton
from .no_maximum import no_maximum
from .point_fit import PointFit
from .search import em
from .search.maximise import limit_model, maximise_likelihood


@dataclass(frozen=True, eq=False, repr=False)
class MLE(PointFit):
    """The result of `fit_mle`. It is a `PointFit` that also has AIC, BIC, Louis' information and EM's history.

    Attributes
    ----------
    method
        `"newton"` or `"em"`.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mle("weibull", bc.load_dataset("ball_bearings"))
    >>> round(fit.loglik, 1), round(fit.aic, 1)
    (-113.7, 231.4)
    """

    _kind = "fit"

    @property
    def aic(self) -> float:
        """Akaike's criterion: 2 x (number of free parameters) - 2 x log-likelihood.

        Under case weights it is design-adjusted: the weights are scaled, and trace(H^-1 J) counts the parameters.
        """
        size = self.fitted.sandwich.effective_parameters if self.fitted.sandwich else len(self.theta)
        return 2 * size - 2 * self.loglik / self.problem.weight_scale

    @property
    def aicc(self) -> float:
        """AIC corrected for the number of units; infinite if they are too few."""
        k, spare = len(self.theta), int(self.problem.rows.last.units.sum()) - len(self.theta) - 1
        return self.aic + 2 * k * (k + 1) / spare if spare > 0 else math.inf

    @property
    def bic(self) -> float:
        """BIC, with the number of units as the sample size. It is not defined under case weights, and is then NaN."""
        if self.fitted.sandwich:
            return math.nan
        return len(self.theta) * math.log(self.data.units) - 2 * self.loglik

    @property
    def history(self) -> pd.DataFrame | None:
        """EM's log-likelihood and estimates at each iteration; None for Newton's method."""
        if self.path is None:
            return None
        layout = self.problem.layout
        table = pd.DataFrame(
            np.column_stack([self.path[:, 0] * self.problem.weight_scale, layout.natural(self.path[:, 1:])]),
            columns=["loglik", *layout.names],
        )
        return table.rename_axis("iteration")

    def information(self, complete: str = "observed") -> Information:
        """The complete and the missing information at the estimates, by Louis' method.

        Parameters
        ----------
        complete
            `"observed"`: the complete information is conditional on the data, so that the observed information is minus
            the Hessian. `"expected"`: it is that of an uncensored sample of the same size.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> fit = bc.fit_mle("exponential", bc.LifeData.from_times([1, 2, 3, 3], [1, 1, 1, 0]))
        >>> fit.information().fraction_missing.round(2).to_dict()  # one unit of four is censored
        {'rate': 0.25}
        """
        return decompose(self.problem, self.theta, complete)

    def refit(self, problem: Problem) -> MLE:
        return estimate(problem)

    def _last_line(self) -> str:
        if self.fitted.sandwich:
            adjusted = f"design-adjusted AIC {figure(self.aic)} on the scaled weights"
            return f"Weighted log-likelihood {self.loglik:.4f}, {adjusted}"
        criteria = f"AIC {figure(self.aic)}, AICc {figure(self.aicc)}, BIC {figure(self.bic)}"
        return f"Log-likelihood {self.loglik:.4f}, {criteria}"


def estimate(
    problem: Problem,
    method: str = "newton",
    most: int | None = None,
    accelerate: bool = True,
    start: Mapping[str, float] | None = None,
    compares: bool = False,
) -> MLE:
    """`fit_mle` without issuing the warnings. With `compares`, an error may name families that fit better."""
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
        raise no_maximum(problem, maxima, Newton(), estimate, compares)
    if method == "em":
        first = maxima.start if origin is None else origin
        optima, steps = em.toward(optima, layout, problem.rows, first, accelerate, most, may_restart=origin is None)
        path = np.array([[value, *theta] for theta, value in steps])
    converged, iterations = bool(optima.status[0] == Status.MAXIMUM), int(optima.iterations[0])
    warnings = []
    if not converged:
        other = "" if layout.integrates else f" try method={'newton' if method == 'em' else 'em'!r},"
        warnings.append(
            f"{METHODS[method].title} did not converge in {plural(iterations, 'iteration')}, so these values are not "
            f"the maximum. Raise max_iterations=,{other} or give a prior to fit_bayes."
        )
    else:
        warnings += cautions(problem, maxima)
    if limit_model(layout) is not None and np.any(problem.rows.upper == 0):
        warnings.append(
            f"With a failure at exactly 0, the {layout.lifetime.name} likelihood is unbounded, because the density at "
            "0 can be infinite. This fit is a local maximum. If times are rounded, give the rounding step as "
            "resolution=, which keeps the likelihood bounded."
        )
    return MLE(problem, optima.theta[0], method, converged, iterations, path, tuple(warnings))
