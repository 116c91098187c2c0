"""The base class of priors that wrap another library's distribution."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr

from ..._util.arguments import Array
from ...errors import InputError
from ...lifetimes import Support
from ..base import Prior
from ..scalar import LogNormal, Normal


@dataclass(frozen=True, repr=False)
class BorrowedPrior(Prior):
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
        """Quantiles, which need only be rough, as they serve to place a start."""

    @abstractmethod
    def _in_pymc(self, numbers: list[Any]) -> Any:
        """The PyMC distribution, with these expressions in place of its `numbers`."""

    @abstractmethod
    def structure(self) -> tuple[Any, ...]:
        """A key that identifies the PyMC distribution, apart from its `numbers`."""

    def check_support(self, key: str, positive: bool) -> None:
        if positive and self.support[0] < 0:
            raise InputError(
                f"{key} is positive, but {self} allows negative values. Wrap it in {self.truncate_with}(..., lower=0)."
            )

    def range(self, positive: bool) -> Support:
        return Support.of(*self.support)

    def log_density(self, theta: Array, positive: bool) -> Array:
        with np.errstate(all="ignore"):
            value = theta[..., 0]
            density = self._logpdf(np.exp(value)) + value if positive else self._logpdf(value)
        return np.where(np.isnan(density), -np.inf, density)

    def sample(self, rng: np.random.Generator, shape: tuple[int, int], positive: bool) -> Array:
        values = self._draws(rng, shape[0] * shape[1]).reshape(shape)
        return np.log(values) if positive else values

    def stand_in(self, positive: bool) -> Prior:
        low, high = self._quantiles(ndtr(-1), ndtr(1))
        return (LogNormal if positive else Normal).from_interval(low, high, 2 * ndtr(1) - 1)

    def _compiles_as(self) -> tuple[Hashable, list[float]]:
        return self.structure(), self.numbers

    def _pymc_logp(self, values: Any, numbers: list[Any], positive: bool) -> Any:
        import pymc as pm

        return pm.logp(self._in_pymc(numbers), values)
