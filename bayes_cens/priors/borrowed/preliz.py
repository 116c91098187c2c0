"""PreliZ distributions as priors. PreliZ itself is never imported unless a saved prior needs it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..._util.arguments import Array
from ...errors import EngineError, InputError
from ..base import Prior
from ..scalar import Gamma, LogNormal, Normal
from .base import BorrowedPrior


def from_preliz(dist: Any) -> Prior:
    if not getattr(dist, "is_frozen", False) or dist.kind != "continuous" or np.ndim(dist.ppf(0.5)):
        raise InputError(f"A PreliZ prior must be one continuous distribution with all its parameters set; got {dist}.")
    match type(dist).__name__:
        case "Gamma":
            return Gamma(dist.alpha, dist.beta)
        case "LogNormal":
            return LogNormal(dist.mu, dist.sigma)
        case "Normal":
            return Normal(dist.mu, dist.sigma)
    return PrelizPrior(dist)


@dataclass(frozen=True, repr=False)
class PrelizPrior(BorrowedPrior):
    """A continuous PreliZ distribution that has no built-in equivalent."""

    truncate_with: ClassVar[str] = "pz.Truncated"

    @property
    def nested(self) -> bool:
        """Whether it wraps other distributions, so that its name and numbers do not describe it."""
        return hasattr(self.dist, "dist")

    @property
    def support(self) -> tuple[float, float]:
        return float(self.dist.support[0]), float(self.dist.support[1])

    @property
    def numbers(self) -> list[float]:
        return [] if self.nested else [float(value) for value in self.dist.params_dict.values()]

    def _logpdf(self, value: Array) -> Array:
        return np.asarray(self.dist.logpdf(value))

    def _draws(self, rng: np.random.Generator, size: int) -> Array:
        return np.asarray(self.dist.rvs(size, random_state=rng))

    def _quantiles(self, *probs: float) -> Array:
        return np.asarray(self.dist.ppf(np.array(probs)))

    def to_pymc(self, name: str, *, positive: bool = False, **kwargs: Any) -> Any:
        try:
            return self.dist.to_pymc(name, **kwargs)
        except AttributeError:  # PreliZ looks for a class of the same name
            raise EngineError(f"PyMC has no distribution like {self}. Use method='importance'.") from None

    def _in_pymc(self, numbers: list[Any]) -> Any:
        import pymc as pm

        with pm.Model(model=None):
            dist = self.to_pymc("prior")
        if self.nested:
            return dist
        return getattr(pm, type(self.dist).__name__).dist(**dict(zip(self.dist.params_dict, numbers, strict=True)))

    def structure(self) -> tuple[Any, ...]:
        return (repr(self),) if self.nested else (type(self.dist), *self.dist.params_dict)

    def __repr__(self) -> str:
        def describe(dist: Any) -> str:
            inner = getattr(dist, "dist", [])
            parts = [describe(part) for part in (inner if isinstance(inner, list | tuple) else [inner])]
            parts += [f"{k}={np.asarray(v, float).tolist()}" for k, v in dist.params_dict.items()]
            return f"pz.{type(dist).__name__}({', '.join(parts)})"

        return describe(self.dist)
