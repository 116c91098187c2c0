"""Where Markov chains begin."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...classical.result import estimate
from ...errors import NoMaximumError
from ...likelihood.problem import Problem
from .local_maxima import Laplace, tamed
from .reparametrisation import Reparametrisation

_EM_ROWS = 20_000  # past this many censored rows, Newton's method finds the same start much sooner
_RULED_OUT = 200  # a start's log-density must be within this of the maximum, plus 2 for each parameter


class ChainStart(NamedTuple):
    estimate: Laplace  # of theta
    source: str  # "EM", "MLE" or "mode"
    note: str

    def info(self) -> dict[str, Any]:
        """As a `Sample` records it."""
        return {"start": self.estimate.centre.tolist(), "start_source": self.source, "start_note": self.note}


def chain_start(problem: Problem, space: Reparametrisation, method: str) -> ChainStart:
    """The maximum-likelihood estimate by `method`; or the posterior mode, if the MLE is missing or unsuitable."""
    maximum = space.maxima[0]
    # These models' MLEs may lie on a bound, or at a maximum with little posterior mass.
    if problem.layout.lifetime.parts_can_degenerate or problem.layout.has_effects or problem.layout.lifetime.series:
        return ChainStart(maximum, "mode", "the main posterior mode")
    # Under a stress that changes, each of EM's nodes needs a search for a root.
    if np.count_nonzero(~problem.rows.exact) > _EM_ROWS or problem.layout.time_scales:
        method = "newton"
    try:
        fit = estimate(problem, method)
    except NoMaximumError as error:
        return ChainStart(maximum, "mode", f"the posterior mode, as no MLE exists ({error.reason})")
    if not fit.converged:
        return ChainStart(maximum, "mode", "the posterior mode, as the search for an MLE did not converge")
    at_fit, at_maximum = space.posterior.smoothed()(np.array([fit.theta, maximum.centre]))
    if not at_fit > at_maximum - _RULED_OUT - 2 * len(fit.theta):
        return ChainStart(maximum, "mode", "the posterior mode, as the priors almost rule out the MLE")
    source, note = ("EM", "the EM estimate") if method == "em" else ("MLE", "the MLE")
    return ChainStart(Laplace(fit.theta, tamed(fit.fitted.cov[0], problem.layout.scale)), source, note)
