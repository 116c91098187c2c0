"""What every prior provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from ..._arguments import Array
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

    def derivatives(self, theta: Array, positive: bool) -> tuple[Array, Array]:
        """Gradient and Hessian. Only priors that are their own `stand_in` need them."""
        raise NotImplementedError

    def stand_in(self, positive: bool) -> Prior:
        """A smooth prior like this one, for locating the posterior."""
        return self

    def hyperparameters(self, positive: bool) -> list[float]:
        """The numbers that `graph` takes."""
        return list(self.arguments().values())

    def structure(self) -> tuple[Any, ...]:
        """Priors of equal structure share one compiled `graph`."""
        return (type(self),)

    @abstractmethod
    def graph(self, x: Any, hyper: Any, positive: bool) -> tuple[Any, Any]:
        """`theta`, and the log-density up to a constant, from NUTS's coordinates `x`, in PyTensor."""

    def coordinates(self, theta: Array, positive: bool) -> tuple[Array, Array] | None:
        """A start for `x` near `theta` and its rough spread; None if `x` is `theta` itself."""
        return None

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


def log_gamma_draws(rng: np.random.Generator, shape: Any, size: Any) -> Array:
    """Logs of unit-rate gamma draws, which for a tiny shape would themselves underflow to 0."""
    return np.log(rng.standard_gamma(np.add(shape, 1), size)) - rng.standard_exponential(size) / shape
