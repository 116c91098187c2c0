"""Normal priors for the parameters that shift log time, given the shape that sets the spread of log time."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..._util.arguments import Array, number
from ..._util.equations import signed_sum
from ...lifetimes import POSITIVE, Support
from ..base import Prior
from ..factors import Factor
from ..scalar import LOG_ROOT_2PI
from ..traced import TracedPrior
from .base import VaguePrior

_NO_BEND = 1e-9
_MOST_TERMS_WRITTEN = 3  # in a covariance matrix that is printed


@dataclass(frozen=True, repr=False)
class GivenShape(VaguePrior):
    """A normal prior for an unconstrained value, conditional on the shape parameter named `given`.

    If the unconstrained shape is `at` + d, the sd is sigma x exp(-narrowing x d), and the mean is
    mu + offset x sd + slope x (1 - exp(-bend x d)) / bend. The last term holds one quantile of life in place:
    exactly for a log-location-scale family, and closely for others. It needs no quantile function, so one graph
    serves all families.

    `logpdf` and `draw` are those at d = 0.
    """

    mu: float
    sigma: float
    positive: bool
    offset: float = 0.0
    given: str | None = None
    at: float = 0.0
    narrowing: float = 0.0
    slope: float = 0.0
    bend: float = 1.0

    def __post_init__(self) -> None:
        self._settle(mu=number("mu", self.mu), sigma=number("sigma", self.sigma, positive=True))

    def conditional_on(self) -> str | None:
        return self.given

    def _numbers(self, is_given: bool) -> list[float]:
        following = [self.narrowing, self.slope, self.bend] if is_given else [0.0, 0.0, _NO_BEND]
        return [self.mu, self.sigma, self.offset, self.at, *following]

    def factors(self, positions: Sequence[int], support: Support) -> Sequence[Factor]:
        # With nothing given, the value itself fills the shape's place, to no effect. So the graph is the same.
        return [Factor.of(_log_density, [positions[0], positions[-1]], self._numbers(len(positions) > 1))]

    def sample(self, rng: np.random.Generator, shape: tuple[int, int], positive: bool, given: Any = None) -> Array:
        at = self.at if given is None else given[:, None]
        return np.asarray(_from_standard_normal(rng.standard_normal(shape), at, *self._numbers(True)))

    def from_standard_normal(self, z: Any, given: Any = None) -> Any:
        from ...formulas.tensors import apply

        return apply(
            _from_standard_normal,
            z,
            np.float64(self.at) if given is None else given,
            *map(np.float64, self._numbers(True)),
        )

    def restraint(self, values: Array, support: Support) -> Array:
        mean, log_sd = _mean_and_log_sd(values[..., -1], *self._numbers(values.shape[-1] > 1))
        return np.asarray(-0.5 * ((values[..., 0] - mean) / np.exp(log_sd)) ** 2)

    def typical_value(self, given: Any = None) -> Any:
        if given is None:
            return self.mu
        return self.mu + self.slope * (1 - np.e ** (-self.bend * (given - self.at))) / self.bend

    def written(self, name: str, supports: Mapping[str, Support]) -> str:
        _, _, _, _, narrowing, slope, bend = self._numbers(self.given is not None)
        widening, drift = _power_of_r(-narrowing), round(slope / bend, 6)
        shift = self.offset * self.sigma
        centre = [(self.mu, ""), (shift, widening)] if widening else [(self.mu + shift, "")]
        mean = signed_sum([*centre, (drift, f"(1 - {_power_of_r(-bend) or 1})")], 6)
        normal = (
            f"{'LogNormal' if self.positive else 'Normal'}(mu={mean}, sigma={signed_sum([(self.sigma, widening)])})"
        )
        return normal + (f", where {_definition_of_r(self.given, self.at, supports)}" if widening or drift else "")


def _power_of_r(power: float) -> str:
    """r ** power as a factor in a formula; empty if it is 1."""
    return {"0": "", "-0": "", "1": "r"}.get(shown := f"{round(power, 6):.5g}", f"r^{shown}")


def _definition_of_r(given: str | None, at: float, supports: Mapping[str, Support]) -> str:
    """r = exp(d), where d is how far the unconstrained value of the parameter `given` lies above `at`."""
    if (support := supports.get(str(given))) == POSITIVE:
        return f"r = {given} / {math.exp(at):.5g}"
    u = f"unconstrained({given})" if support is None else support.link(str(given))
    return f"r = exp({signed_sum([(1, u), (-at, '')], 5)})"


def _mean_and_log_sd(shape: Any, mu: Any, sigma: Any, offset: Any, at: Any, *following: Any) -> tuple[Any, Any]:
    narrowing, slope, bend = following
    distance = shape - at
    on_the_data = mu - slope / bend * np.expm1(-bend * distance)
    return on_the_data + offset * sigma * np.exp(-narrowing * distance), np.log(sigma) - narrowing * distance


def _from_standard_normal(z: Any, *rest: Any) -> Any:
    mean, log_sd = _mean_and_log_sd(*rest)
    return mean + np.exp(log_sd) * z


def _log_density(value: Any, *rest: Any) -> Any:
    mean, log_sd = _mean_and_log_sd(*rest)
    z = (value - mean) * np.exp(-log_sd)
    return -0.5 * z * z - log_sd - LOG_ROOT_2PI


@dataclass(frozen=True, repr=False)
class Coefficients(TracedPrior):
    """Zellner's g-prior: normal around 0, with covariance sigma^2 x the inverse of the terms' covariance matrix.

    So it is a prior on how much log life varies among the units tested, whatever columns describe them. `root` is a
    triangular square root of the terms' covariance, and the sd narrows as `GivenShape`'s does.
    """

    joint: ClassVar[bool] = True
    sigma: float
    root: tuple[tuple[float, ...], ...]
    given: str | None = None
    at: float = 0.0
    narrowing: float = 0.0
    of: str = "log life"  # unused, but saved files hold it

    def __post_init__(self) -> None:
        self._settle(root=tuple(map(tuple, self.root)))

    @cached_property
    def _whitener(self) -> Array:
        """The matrix that maps coefficients to standard normals, where the shape is `at`."""
        return np.array(self.root) / self.sigma

    def conditional_on(self) -> str | None:
        return self.given

    def _log_widening(self, given: Any) -> Any:
        return 0.0 if given is None else -self.narrowing * (given - self.at)

    def factors(self, positions: Sequence[int], support: Support) -> Sequence[Factor]:
        """A row for each pair of terms, so that one graph serves any number of them."""
        size, places = len(self.root), np.asarray(positions)
        first, second = np.triu_indices(size)
        is_diagonal = first == second
        weight = (self._whitener.T @ self._whitener)[first, second] * np.where(is_diagonal, 0.5, 1)
        constant = is_diagonal * (np.log(np.abs(np.diag(self._whitener)))[first] - LOG_ROOT_2PI)
        rows = np.column_stack([places[first], places[second], np.full(len(first), places[-1])])
        narrowing = self.narrowing if len(places) > size else 0.0
        return [Factor.of(_pair, rows, [weight, constant, is_diagonal, self.at, narrowing])]

    def sample(self, rng: np.random.Generator, shape: tuple[int, int], positive: bool, given: Any = None) -> Array:
        drawn = np.linalg.solve(self._whitener, rng.standard_normal(shape).T)
        return np.asarray((drawn * np.exp(self._log_widening(given))).T)

    def restraint(self, values: Array, support: Support) -> Array:
        size = len(self.root)
        squares = np.sum((values[..., :size] @ self._whitener.T) ** 2, axis=-1)
        given = values[..., size] if values.shape[-1] > size else None
        return np.asarray(-0.5 * squares * np.exp(-2 * self._log_widening(given)))

    def marginals(self) -> list[Prior] | None:
        sds = np.linalg.norm(np.linalg.inv(self._whitener), axis=1).tolist()
        return [GivenShape(0, sd, False, given=self.given, at=self.at, narrowing=self.narrowing) for sd in sds]

    def to_pymc(self, name: str, *, positive: bool = False, given: Any = None, **kwargs: Any) -> Any:
        import pymc as pm

        # From a QR decomposition, since forming the covariance would lose half the digits of collinear terms.
        upper = np.linalg.qr(np.linalg.inv(self._whitener).T, mode="r")
        lower = upper.T * np.sign(np.diag(upper))
        return pm.MvNormal(name, np.zeros(len(lower)), chol=lower * pm.math.exp(self._log_widening(given)), **kwargs)

    def written(self, name: str, supports: Mapping[str, Support]) -> str:
        root, widening = np.array(self.root), _power_of_r(-2 * self.narrowing * (self.given is not None))
        rows = (", ".join(f"{value:.6g}" for value in row) for row in root.T @ root)
        matrix = f" = (({'), ('.join(rows)}))" if len(root) <= _MOST_TERMS_WRITTEN else ""
        normal = f"MvNormal(mu=0, cov={signed_sum([(self.sigma**2, widening)])} * V^-1)"
        covariance = f"V{matrix} is the covariance matrix of the terms over the units"
        return f"{normal}, where {covariance}" + (
            widening and f", and {_definition_of_r(self.given, self.at, supports)}"
        )

    def __str__(self) -> str:
        return self.written("coef", {})


def _pair(
    first: Any, second: Any, shape: Any, weight: Any, constant: Any, is_diagonal: Any, at: Any, narrowing: Any
) -> Any:
    log_narrowing = narrowing * (shape - at)
    return constant + is_diagonal * log_narrowing - weight * first * second * np.exp(2 * log_narrowing)
