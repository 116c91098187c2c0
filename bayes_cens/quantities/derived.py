"""A user's own function of the parameters."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._util.arguments import Array, choice
from ..errors import InputError, unknown
from ..lifetimes import POSITIVE, REAL, UNIT, Support
from ..model.layout import Layout
from .estimands import Estimand, Quantity


class _Signed(Support):
    """From -1 to 1, by a map that keeps the digits of a value near 0."""

    def natural(self, u: Any) -> Any:
        return np.tanh(u)

    def unconstrained(self, value: Any) -> Any:
        return np.arctanh(value)

    def log_slope(self, u: Any) -> Any:
        return -2 * np.log(np.cosh(u))


SIGNED = _Signed(-1.0, 1.0)
_RANGES = {"real": REAL, "positive": POSITIVE, "probability": UNIT, "difference of probabilities": SIGNED}


@dataclass(frozen=True)
class Derived(Quantity):
    """Any function of the free parameters, with a name and a range.

    Parameters
    ----------
    name
        Its row's label in results.
    function
        Takes a dict of the free parameters, keyed as in a fit's `names`, and returns the value. It is given arrays, or
        one set of numbers at a time if it cannot take those.
    range
        `"real"`, `"positive"`, `"probability"` or `"difference of probabilities"`. Interval limits stay in this range.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))  # a mean life of 100
    >>> variance = bc.Derived("variance", lambda p: p["rate"] ** -2, range="positive")
    >>> fit.estimate(variance).estimate.round().to_dict()
    {'variance': 10000.0}
    """

    name: str
    function: Callable[[dict[str, Any]], Any] = field(repr=False)
    range: str = "real"

    def estimands(self, layout: Layout) -> list[Estimand]:
        @np.errstate(all="ignore")
        def linked(theta: Array) -> Array:
            values = layout.natural(theta).reshape(math.prod(theta.shape[:-1]), layout.size)  # which may be 0
            try:
                result = np.asarray(self.function(_Named(zip(layout.names, values.T, strict=True))), float)
            except InputError:
                raise
            except (TypeError, ValueError):
                result = np.zeros(0)
            if result.shape != (len(values),):  # it was written for one set of numbers at a time
                result = np.array([float(self.function(_Named(zip(layout.names, row, strict=True)))) for row in values])
            return np.asarray(support.unconstrained(result.reshape(theta.shape[:-1])))

        support = _RANGES[choice("range", self.range, _RANGES)]
        return [Estimand(self.name, linked, support, in_logs=False, may_diverge=True)]


class _Named(dict[str, Any]):
    def __missing__(self, key: str) -> Any:
        raise InputError(unknown("free parameter", key, self))
