"""What every prior provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..._util.arguments import Array
from ...errors import InputError


@dataclass(frozen=True, repr=False)
class Prior(ABC):
    """A distribution for one parameter or, if `joint`, for a parameter's values in all groups.

    The methods after `to_pymc` serve the engines. They work on `theta`: logs of the values if the parameter is
    `positive`, with a last axis over the values covered. Their densities include the Jacobian.
    """

    joint: ClassVar[bool] = False

    @abstractmethod
    def to_pymc(self, name: str, *, positive: bool = False, **kwargs: Any) -> Any:
        """Add the prior to the PyMC model in context, and return the variable. `kwargs` may give `dims`."""

    @abstractmethod
    def log_density(self, theta: Array, positive: bool) -> Array: ...

    @abstractmethod
    def sample(self, rng: np.random.Generator, shape: tuple[int, int], positive: bool) -> Array: ...

    def stand_in(self, positive: bool) -> SmoothPrior:
        """A smooth prior like this one, for locating the posterior."""
        raise NotImplementedError

    def start(self, name: str, theta: Array, positive: bool) -> tuple[Array, dict[str, Array]]:
        """Where a chain can start near `theta`; and a start, by name, for any parameters of the prior's own."""
        return theta, {}

    def latent(self, name: str, theta: Array, positive: bool, extras: Mapping[str, Array]) -> dict[str, Array]:
        """The variables from which `to_pymc` builds the parameter, given draws of it and of the prior's own."""
        return {}

    def check_support(self, key: str, positive: bool) -> None:
        if not positive:
            raise InputError(f"{key} can be negative, but {self} allows positive values only. Use Normal.")

    def arguments(self) -> dict[str, Any]:
        """The constructor arguments that rebuild this prior."""
        return {f.name: getattr(self, f.name) for f in fields(self)}

    def _settle(self, **values: Any) -> None:
        vars(self).update(values)

    def __repr__(self) -> str:
        shown = (f"{k}={v:.6g}" if isinstance(v, float) else f"{k}={v}" for k, v in self.arguments().items())
        return f"{type(self).__name__}({', '.join(shown)})"


class Form(NamedTuple):
    """A log-density in `theta`. With v = exp(theta), each value covered adds

        linear x theta - rate x v - ((theta - centre) x precision)^2 / 2 - ((v - v_centre) x v_precision)^2 / 2

    and together they add total x log(sum of v) + constant. As one formula serves every smooth prior, NUTS needs
    no new compilation when a prior changes.
    """

    constant: float
    linear: Any = 0.0
    rate: float = 0.0
    centre: float = 0.0
    precision: float = 0.0
    v_centre: float = 0.0
    v_precision: float = 0.0
    total: float = 0.0


@dataclass(frozen=True, repr=False)
class SmoothPrior(Prior):
    """A prior whose density is a `Form`."""

    @abstractmethod
    def form(self, positive: bool) -> Form: ...

    def stand_in(self, positive: bool) -> SmoothPrior:
        return self

    def log_density(self, theta: Array, positive: bool) -> Array:
        f = self.form(positive)
        each = f.linear * theta - ((theta - f.centre) * f.precision) ** 2 / 2
        if f.rate or f.v_precision:
            v = np.exp(theta)
            each -= f.rate * v if f.rate else ((v - f.v_centre) * f.v_precision) ** 2 / 2
        joint = f.total * np.logaddexp.reduce(theta, axis=-1) if f.total else 0
        return np.asarray(each @ np.ones(theta.shape[-1]) + joint + f.constant)

    def derivatives(self, theta: Array, positive: bool) -> tuple[Array, Array]:
        """The gradient and the Hessian."""
        f = self.form(positive)
        v = np.exp(theta) if f.rate or f.v_precision else np.zeros_like(theta)
        share = np.exp(theta - np.logaddexp.reduce(theta, axis=-1, keepdims=True))
        z, common = v * f.v_precision, f.total * share - f.rate * v
        slope = common + f.linear - (theta - f.centre) * f.precision**2 - z * (z - f.v_centre * f.v_precision)
        curve = common - f.precision**2 - z * (2 * z - f.v_centre * f.v_precision)
        return slope, curve[..., None] * np.eye(theta.shape[-1]) - f.total * share[..., None] * share[..., None, :]


@dataclass(frozen=True, repr=False)
class GraphPrior(Prior):
    """A prior that NUTS samples in coordinates of its own, through a PyTensor graph."""

    @abstractmethod
    def coordinates(self, theta: Array, positive: bool) -> tuple[Array, Array]:
        """A start for the coordinates near `theta`, and their rough spread. Any beyond `theta`'s number come last."""

    @abstractmethod
    def hyperparameters(self) -> list[float]:
        """The numbers that `graph` takes."""

    @abstractmethod
    def graph(self, x: Any, hyper: Any, positive: bool) -> tuple[Any, Any]:
        """`theta`, and the log-density up to a constant, from the coordinates `x`."""

    def structure(self) -> tuple[Any, ...]:
        """Priors of equal structure share one compiled `graph`."""
        return (type(self),)


def log_gamma_draws(rng: np.random.Generator, shape: Any, size: Any) -> Array:
    """Logs of unit-rate gamma draws, which for a tiny shape would themselves underflow to 0."""
    return np.log(rng.standard_gamma(np.add(shape, 1), size)) - rng.standard_exponential(size) / shape
