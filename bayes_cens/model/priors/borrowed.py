"""What priors that wrap another library's distribution have in common."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import logit, ndtr

from ..._util.arguments import Array
from ...errors import InputError
from .base import GraphPrior, SmoothPrior
from .scalar import LogNormal, Normal


@dataclass(frozen=True, repr=False)
class BorrowedPrior(GraphPrior):
    """A continuous distribution for one parameter, which may be bounded on either side."""

    truncate_with: ClassVar[str]
    dist: Any

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]: ...

    @property
    @abstractmethod
    def numbers(self) -> list[float]:
        """The distribution's own parameters, or none if it wraps other distributions."""

    @abstractmethod
    def _logpdf(self, value: Array) -> Array: ...

    @abstractmethod
    def _draws(self, rng: np.random.Generator, size: int) -> Array: ...

    @abstractmethod
    def _quantiles(self, *probs: float) -> Array:
        """They need only be rough, as they serve to place a start."""

    @abstractmethod
    def _in_pymc(self, numbers: list[Any]) -> Any:
        """The PyMC distribution, with these expressions in place of its `numbers`."""

    def check_support(self, key: str, positive: bool) -> None:
        if positive and self.support[0] < 0:
            raise InputError(
                f"{key} is positive, but {self} allows negative values. Wrap it in {self.truncate_with}(..., lower=0)."
            )

    def bounded(self, positive: bool) -> bool:
        """Whether it rules out values that the parameter could otherwise take."""
        return self.support != (0 if positive else -np.inf, np.inf)

    @property
    def _finite_ends(self) -> tuple[bool, bool]:
        return bool(np.isfinite(self.support[0])), bool(np.isfinite(self.support[1]))

    def log_density(self, theta: Array, positive: bool) -> Array:
        with np.errstate(all="ignore"):
            value = theta[..., 0]
            density = self._logpdf(np.exp(value)) + value if positive else self._logpdf(value)
        return np.where(np.isnan(density), -np.inf, density)

    def sample(self, rng: np.random.Generator, shape: tuple[int, int], positive: bool) -> Array:
        values = self._draws(rng, shape[0] * shape[1]).reshape(shape)
        return np.log(values) if positive else values

    def stand_in(self, positive: bool) -> SmoothPrior:
        low, high = self._quantiles(ndtr(-1), ndtr(1))
        return (LogNormal if positive else Normal).from_interval(low, high, 2 * ndtr(1) - 1)

    def start(self, name: str, theta: Array, positive: bool) -> tuple[Array, dict[str, Array]]:
        value = self._inside(theta, positive)
        return np.log(value) if positive else value, {}

    def _inside(self, theta: Array, positive: bool) -> Array:
        """The natural value, moved off the ends of the support."""
        return np.clip(np.exp(theta) if positive else theta, *self._quantiles(0.01, 0.99))

    def hyperparameters(self) -> list[float]:
        return [*np.nan_to_num(self.support).tolist(), *self.numbers]

    def coordinates(self, theta: Array, positive: bool) -> tuple[Array, Array]:
        (low, high), ends, value = self.support, self._finite_ends, self._inside(theta, positive)
        if not any(ends):
            return value, 0.2 * np.diff(self._quantiles(0.25, 0.75))
        x = logit((value - low) / (high - low)) if all(ends) else np.log(value - low if ends[0] else high - value)
        return x, np.full(1, 0.3)

    def graph(self, x: Any, hyper: Any, positive: bool) -> tuple[Any, Any]:
        import pymc as pm
        import pytensor.tensor as pt

        low, high, *numbers = (hyper[i] for i in range(2 + len(self.numbers)))
        value, jacobian = {
            (False, False): (x, 0),
            (True, False): (low + pt.exp(x), x),
            (False, True): (high - pt.exp(x), x),
            (True, True): (low + (high - low) * pt.sigmoid(x), -pt.softplus(x) - pt.softplus(-x)),
        }[self._finite_ends]
        return pt.log(value) if positive else value, (pm.logp(self._in_pymc(numbers), value) + jacobian).sum()
