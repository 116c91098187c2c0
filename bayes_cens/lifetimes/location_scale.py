"""Families in which life itself, and not its log, is X = mu + sigma Z for a standard variable Z.

X can be negative, but a recorded time cannot. So the mass below zero counts as units that failed before time 0: the
graphs are those of X at t >= 0, and a quantile is that of max(X, 0). The mean, variance and entropy are those of X.

`mu` is kept positive. Both parameters are then logs of times, so a change of time unit only shifts them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._util.arguments import Array
from ..formulas import rewrites
from .clues import Clues
from .family import Family
from .lifetime import Lifetime

PARAMETERS = ("mu", "sigma")
_WIDEST_SPREAD = 5.0  # of log times; failures next to time 0 inflate it, and say little about sigma


class Standard(NamedTuple):
    """The distribution of Z. Its functions are NumPy formulas."""

    log_sf: Callable[[Any], Any]
    log_pdf: Callable[[Any], Any]
    quantile: Callable[[Any], Any]
    mean: float
    sd: float
    entropy: float


class LocationScale(Family):
    """The family of mu + sigma Z."""

    def __init__(self, name: str, standard: Standard, definition: str):
        self.standard = standard
        super().__init__(
            name,
            PARAMETERS,
            log_sf=lambda t, mu, sigma: standard.log_sf(_standardised(t, mu, sigma)),
            log_pdf=lambda t, mu, sigma: standard.log_pdf(_standardised(t, mu, sigma)) - np.log(sigma),
            time=dict.fromkeys(PARAMETERS, 1),
            support=(0, math.inf),
            guess=self._guess,
            spike=["sigma"],
            definition=definition,
        )
        # These are 0 over a whole range, which the repair of a formula's tails would take for a loss of digits.
        floored = self._traced(
            {
                "quantile": lambda p, mu, sigma: _at_least_zero(mu, sigma, standard.quantile(p)),
                "mean": lambda mu, sigma: _at_least_zero(mu, sigma, standard.mean),
            }
        )
        self._adopt(self.graphs | {kind: rewrites.log(graph) for kind, graph in floored.items()})

    def _guess(self, clues: Clues) -> list[dict[str, Any]]:
        """Starting values in units of the typical failure time. `mu` is positive however few units have failed."""
        spread = np.minimum(clues.spread, _WIDEST_SPREAD)
        sigma, z = spread * np.exp(spread) / self.standard.sd, self.standard.quantile(-np.expm1(-clues.hazard))
        return [{"mu": 1 + sigma * np.maximum(-z, 0), "sigma": sigma}]

    def log_variation(self, u: Sequence[Any]) -> Array:
        """The log of the coefficient of variation, sd / mean."""
        return np.asarray(u[1] + math.log(self.standard.sd) - self.log_mean(u))

    def entropy(self, u: Sequence[Any]) -> Array:
        return np.asarray(u[1] + self.standard.entropy + 0 * u[0])


def has_location_and_scale(lifetime: Lifetime) -> bool:
    """Whether it is one of these families, or is built on one with further parameters."""
    is_alike = lifetime.parameters[:2] == PARAMETERS and lifetime.time_power[:2].tolist() == [1, 1]
    return is_alike and bool(lifetime.positive[:2].all()) and lifetime.may_be_negative


def _standardised(t: Any, mu: Any, sigma: Any) -> Any:
    """(t - mu) / sigma. Graphs take logs of times, and this form keeps its digits where sigma is tiny beside mu."""
    return np.expm1(np.log(t) - np.log(mu)) * np.exp(np.log(mu) - np.log(sigma))


def _at_least_zero(mu: Any, sigma: Any, z: Any) -> Any:
    """max(mu + sigma z, 0)."""
    share = 1 + z * np.exp(np.log(sigma) - np.log(mu))
    return mu * np.where(share < 0, 0.0, share)
