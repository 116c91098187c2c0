"""A loss that the user gives as a function. Its Bayes estimate minimises the posterior expected loss numerically."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammainccinv, gammaincinv

from ..._util.arguments import Array
from ...errors import InputError

# The posterior quantiles that are tried first, so that a loss which is not convex still gets its lowest minimum.
_LEVELS = np.array([0, 0.001, 0.01, *np.linspace(0.05, 0.95, 13), 0.99, 0.999, 1])
_GAMMA_NODES, _GAMMA_TAIL = 20_001, 1e-30  # of the quadrature over an exact posterior


def name_of(function: Any) -> str:
    """What tables and messages call a user's function."""
    if isinstance(function, partial):
        return name_of(function.func)
    return str(getattr(function, "__name__", type(function).__name__)).replace("<lambda>", "function")


class Minimum(NamedTuple):
    """The minimiser of the expected loss, and what its Monte Carlo error follows from."""

    estimate: float
    slopes: Array  # the derivative of each value's loss in the estimate
    curvature: float  # the second derivative of the expected loss; NaN if the minimum is not among the values


@dataclass(frozen=True, eq=False)
class FunctionLoss:
    """The loss `function(estimate, truth)`."""

    function: Callable[[Any, Any], Any]

    def __str__(self) -> str:
        return name_of(self.function)

    def risk(self, estimate: Any, truth: Any) -> Array:
        """The loss of each pair. A function that takes only single numbers is called once for each pair."""
        estimate, truth = np.broadcast_arrays(estimate, truth)
        with np.errstate(all="ignore"):
            with suppress(TypeError, ValueError):
                # Copies, because the function may change its arguments in place.
                if (losses := np.asarray(self.function(estimate.copy(), truth.copy()), float)).shape == truth.shape:
                    return losses
            return np.asarray(np.vectorize(self._of_numbers, [float])(estimate, truth))

    def _of_numbers(self, estimate: float, truth: float) -> float:
        try:
            return float(self.function(estimate, truth))
        except OverflowError:
            return np.inf
        except (TypeError, ValueError, ZeroDivisionError) as error:
            raise InputError(
                f"A loss must be a function of (estimate, truth) that returns a number, but {self}({estimate:g}, "
                f"{truth:g}) gave {type(error).__name__}: {error}"
            ) from error

    def minimum(self, values: Array, weights: Array) -> Minimum:
        """Minimise sum(weights * loss(estimate, values)) over estimates within the range of `values`."""
        from scipy.optimize import minimize_scalar

        has_weight, slopes = weights > 0, np.zeros(len(values))
        values, weights = values[has_weight], weights[has_weight]
        order = np.argsort(values)
        ranks = np.minimum(np.searchsorted(np.cumsum(weights[order]), _LEVELS), len(values) - 1)
        quantiles = values[order[ranks]]
        if quantiles[0] == quantiles[-1]:
            return Minimum(quantiles[0], slopes, 1.0)
        # Each value's loss is taken relative to its loss at the median, so that one vast loss does not swamp the sum.
        baseline = self.risk(quantiles[len(quantiles) // 2], values)
        if np.isnan(values).any() or not np.isfinite(baseline).all():
            return Minimum(np.nan, slopes, np.nan)

        def expected(estimate: float) -> float:
            return float(np.nan_to_num(weights @ (self.risk(estimate, values) - baseline), nan=np.inf))

        candidates = np.unique(quantiles[np.isfinite(quantiles)])
        best = int(np.argmin(list(map(expected, candidates))))
        low, high = candidates[max(best - 1, 0)], candidates[min(best + 1, len(candidates) - 1)]
        # The search is over the share of the way from low to high, so its precision does not depend on the unit.
        share = minimize_scalar(lambda s: expected(low + s * (high - low)), bounds=(0, 1), options={"xatol": 1e-7}).x
        estimate = min(low + share * (high - low), candidates[best], key=expected)
        # Wide differences, since the loss may have a corner, as the absolute error has.
        step = min((high - low) / 4, (estimate - candidates[0]) / 2, (candidates[-1] - estimate) / 2)
        if step < 1e-6 * (high - low):
            return Minimum(estimate, slopes, np.nan)
        slopes[has_weight] = (self.risk(estimate + step, values) - self.risk(estimate - step, values)) / (2 * step)
        rise = expected(estimate + step) + expected(estimate - step) - 2 * expected(estimate)
        return Minimum(estimate, slopes, rise / step / step if rise > 0 else np.nan)

    def for_gamma(self, shape: float, rate: float) -> float:
        """By quadrature in log x. NaN if the far tails decide the result, as when the expectation is infinite."""
        ends = max(gammaincinv(shape, _GAMMA_TAIL), 1e-300), gammainccinv(shape, _GAMMA_TAIL)
        nodes = np.geomspace(*ends, _GAMMA_NODES)
        weights = np.exp(shape * np.log(nodes / shape) - nodes + shape)
        with np.errstate(all="ignore"):
            found = self.minimum(nodes / rate, weights / weights.sum())
            terms = weights * np.abs(found.slopes)
        is_settled = found.curvature > 0 and max(terms[0], terms[-1]) <= 1e-3 * terms.max()
        return float(found.estimate) if is_settled else np.nan
