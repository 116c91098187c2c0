"""The default prior for the parameter that sets a lifetime's spread."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..._util.arguments import Array, number
from ..._util.equations import signed_sum
from ...lifetimes import Support
from ..factors import Factor
from . import polyline
from .base import VaguePrior

_SHOULDER = 0.5  # the sd of each half-normal side, in the log
_HALF_WIDTH = math.sqrt(3)  # of a uniform distribution, in its sds
_SHOULDERS_COVERED, _STEPS_PER_SHOULDER = 9, 25  # by the grid that gives the constant and the quantiles


@dataclass(frozen=True, repr=False)
class Plateau(VaguePrior):
    """Flat in the log (or in a real value itself) over a range, with a half-normal tail on either side.

    `mu` and `sigma` are the mean and sd of the log over that range. With `heights`, the top is not level: they are its
    log-density at `polyline.knots`.
    """

    mu: float
    sigma: float
    typical: float
    heights: tuple[float, ...] = ()
    positive: bool = True

    def __post_init__(self) -> None:
        self._settle(mu=number("mu", self.mu), sigma=number("sigma", self.sigma, positive=True))
        self._settle(heights=tuple(self.heights))

    @classmethod
    def between(cls, low: float, high: float, typical: float, heights: Sequence[float], positive: bool) -> Self:
        """The plateau from `low` to `high`. Those and `typical` are unconstrained values."""
        return cls((low + high) / 2, (high - low) / 2 / _HALF_WIDTH, typical, tuple(heights), positive)

    @property
    def edges(self) -> tuple[float, float]:
        return self.mu - _HALF_WIDTH * self.sigma, self.mu + _HALF_WIDTH * self.sigma

    def soft_edges(self) -> tuple[float, float]:
        return self.edges

    @cached_property
    def _knots(self) -> Array:
        return polyline.knots(*self.edges)

    @cached_property
    def _mass_below(self) -> tuple[Array, Array]:
        """A grid of logs, and the density's integral up to each, without its constant."""
        (low, high), reach = self.edges, _SHOULDERS_COVERED * _SHOULDER
        low, high = low - reach, high + reach
        grid, step = np.linspace(
            low, high, min(int((high - low) / _SHOULDER * _STEPS_PER_SHOULDER), 100_000), retstep=True
        )
        top = polyline.level_ended(grid, self._knots, self.heights) if self.heights else 0.0
        density = np.exp(top + _shoulders(grid, *self.edges))
        return grid, np.append(0, (density[1:] + density[:-1]).cumsum() * (step / 2))

    def factors(self, positions: Sequence[int], support: Support) -> Sequence[Factor]:
        constant, factors = -math.log(self._mass_below[1][-1]), []
        for position in positions:
            factors.append(Factor.of(_level, [position], [*self.edges, constant]))
            if self.heights:
                factors.append(polyline.factor(position, self._knots, self.heights, runs_on=False))
        return factors

    def sample(self, rng: np.random.Generator, shape: tuple[int, int], positive: bool) -> Array:
        grid, mass = self._mass_below
        return np.interp(rng.random(shape) * mass[-1], mass, grid)

    def from_standard_normal(self, z: Any, given: Any = None) -> Any:
        import pytensor.tensor as pt

        grid, mass = self._mass_below
        rises = np.diff(mass, prepend=-1) > 0
        return pt.interp(pt.erfc(-z / math.sqrt(2)) / 2 * mass[-1], mass[rises], grid[rises])

    def restraint(self, values: Array, support: Support) -> Array:
        return np.asarray(_shoulders(values[..., 0], *self.edges))

    def typical_value(self, given: Any = None) -> Any:
        return self.typical

    def written(self, name: str, supports: Mapping[str, Support]) -> str:
        u, (low, high) = f"log({name})" if self.positive else name, self.edges
        _, corners, clauses = polyline.written(u, self._knots, self.heights, runs_on=False)
        exponent = signed_sum([(-0.5 / _SHOULDER**2, "D^2"), (bool(corners), corners)])
        density = f"exp({exponent})" + (f" / {name}" if self.positive else "")
        if self.positive:
            beyond = f"log({math.exp(low):.4g} / {name}), log({name} / {math.exp(high):.4g})"
        else:
            beyond = f"{low:.4g} - {name}, {signed_sum([(1, name), (-high, '')])}"
        return f"density proportional to {density}, where D = max(0, {beyond})" + (clauses and f", and {clauses}")

    def in_words(self, name: str) -> str:
        low, high = np.exp(self.edges) if self.positive else self.edges
        form = "vague" if self.heights else f"flat in log({name})" if self.positive else "flat"
        return f"{form} for {name} from {low:.4g} to {high:.4g}"


class LongTailed(Plateau):
    """A plateau whose `heights` state a prior belief, and are not the Jacobian of a change of variable."""

    @classmethod
    def cauchy(cls, centre: float, scale: float, low: float, high: float) -> Self:
        """Close to a Cauchy in the log, between these logs."""
        heights = -np.log1p(((polyline.knots(low, high) - centre) / scale) ** 2)
        return cls.between(low, high, centre, heights.tolist(), positive=True)

    def restraint(self, values: Array, support: Support) -> Array:
        return self.log_density(values, self.positive)


def _shoulders(u: Any, low: Any, high: Any) -> Any:
    beyond = np.maximum(low - u, 0) + np.maximum(u - high, 0)
    return -0.5 / _SHOULDER**2 * beyond * beyond


def _level(u: Any, low: Any, high: Any, constant: Any) -> Any:
    return constant + _shoulders(u, low, high)
