"""PyMC distributions as priors. This is imported only when one is met."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import _default_transform
from pymc.pytensorf import rvs_in_graph

from ..._util.arguments import Array
from ...errors import InputError
from ..base import Prior
from ..scalar import Gamma, LogNormal, Normal
from .base import BorrowedPrior

_ONCE = "FAST_COMPILE"  # PyTensor's mode for what is evaluated too seldom to be worth compiling
_FAR = 800.0  # a transform takes this to the end of the support
_DRAWS_FOR_QUANTILES = 4000
# PyMC's stock distributions, by the type of their operation.
_STOCK = {
    getattr(pm, name).rv_type: name
    for name in pm.distributions.continuous.__all__
    if hasattr(getattr(pm, name), "rv_type") and name not in ("Flat", "HalfFlat", "Interpolated")
}


def from_pymc(dist: Any) -> Prior:
    wanted = "A PyMC prior must be one proper, continuous distribution with numbers for its parameters"
    prior = PymcPrior(dist)
    try:
        usable = prior.usable()
    except (NotImplementedError, ValueError) as error:
        raise InputError(f"{wanted}: {str(error).splitlines()[0]}") from error
    if not usable:
        raise InputError(f"{wanted}, as in pm.Gamma.dist(4, 2).")
    match prior.stock, prior.numbers:
        case "Gamma", [shape, scale]:
            return Gamma(shape, 1 / scale)
        case "LogNormal", [mu, sigma]:
            return LogNormal(mu, sigma)
        case "Normal", [mu, sigma]:
            return Normal(mu, sigma)
    return prior


def stock_distribution(name: str, numbers: list[Any]) -> Any:
    """The named distribution, from its parameters as PyMC holds them, which are not always those that `dist` takes."""
    if name not in _STOCK.values():
        raise InputError(f"PyMC has no distribution named {name!r}.")
    return pm.Distribution.dist.__func__(getattr(pm, name), [pt.as_tensor(number) for number in numbers])


def _logp(dist: Any, value: Any) -> Any:
    return pm.logp(dist, value, warn_rvs=False)


@dataclass(frozen=True, repr=False, eq=False)
class PymcPrior(BorrowedPrior):
    """A continuous PyMC distribution that has no built-in equivalent."""

    truncate_with: ClassVar[str] = "pm.Truncated.dist"

    @property
    def stock(self) -> str | None:
        """Its name in PyMC, unless it wraps other distributions or is the user's own."""
        return _STOCK.get(type(self.dist.owner.op))

    def usable(self) -> bool:
        dist = self.dist
        if getattr(dist, "owner", None) is None or dist.ndim or not dist.dtype.startswith("float"):
            return False
        if rvs_in_graph(_logp(dist, pt.dscalar())):  # a parameter is itself random
            return False
        low, middle, high = self._quantiles(0, 0.5, 1)
        with np.errstate(all="ignore"):
            density = _logp(dist, pt.as_tensor(middle)).eval(mode=_ONCE)
        return bool(self.support[0] <= low and high <= self.support[1] and np.isfinite(density))

    @cached_property
    def numbers(self) -> list[float]:
        node = self.dist.owner
        return [float(value.eval(mode=_ONCE)) for value in node.op.dist_params(node)] if self.stock else []

    @cached_property
    def support(self) -> tuple[float, float]:
        transform = _default_transform(self.dist.owner.op, self.dist)
        if transform is None:
            return -np.inf, np.inf
        with np.errstate(all="ignore"):
            ends = transform.backward(pt.as_tensor(np.array([-_FAR, _FAR])), *self.dist.owner.inputs).eval(mode=_ONCE)
        return float(ends.min()), float(ends.max())

    @cached_property
    def _compiled_logpdf(self) -> Any:
        values = pt.dvector()
        try:
            return pytensor.function([values], _logp(self.dist, values))
        except (ImportError, OSError):  # numba cannot run here
            return pytensor.function([values], _logp(self.dist, values), mode=_ONCE)

    def _logpdf(self, value: Array) -> Array:
        return np.asarray(self._compiled_logpdf(np.ravel(value))).reshape(np.shape(value))

    def _draws(self, rng: np.random.Generator, size: int) -> Array:
        return np.asarray(pm.draw(change_dist_size(self.dist, size), random_seed=rng, mode=_ONCE))

    @cached_property
    def _typical(self) -> Array:
        return self._draws(np.random.default_rng(0), _DRAWS_FOR_QUANTILES)  # few distributions have an icdf

    def _quantiles(self, *probs: float) -> Array:
        return np.asarray(np.quantile(self._typical, probs))

    def _in_pymc(self, numbers: list[Any]) -> Any:
        return stock_distribution(self.stock, numbers) if self.stock else self.dist

    def structure(self) -> tuple[Any, ...]:
        return (type(self), self.stock) if self.stock else (self.dist,)

    def to_pymc(self, name: str, *, positive: bool = False, **kwargs: Any) -> Any:
        model, dims = pm.modelcontext(None), kwargs.pop("dims", None)
        size = kwargs.pop("shape", () if dims is None else [model.dim_lengths[dim] for dim in np.atleast_1d(dims)])
        return model.register_rv(change_dist_size(self.dist, size), name, dims=dims, **kwargs)

    def _identity(self) -> tuple[Any, ...]:
        return *self.structure(), *self.numbers

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PymcPrior) and other._identity() == self._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __getstate__(self) -> dict[str, Any]:
        return {"dist": self.dist}  # the compiled density is rebuilt where it is needed

    def __repr__(self) -> str:
        numbers = ", ".join(f"{number:.6g}" for number in self.numbers) or "..."  # as PyMC prints them
        name = self.stock or self.dist.owner.op._print_name[0]
        return f"PyMC's {name}({numbers}), median about {self._quantiles(0.5)[0]:.2g}"
