"""A hierarchical prior across groups."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..._util.arguments import Array, number
from ...errors import EngineError, InputError
from .base import GraphPrior, SmoothPrior
from .scalar import LogNormal, Normal


@dataclass(frozen=True, repr=False)
class Pooled(GraphPrior):
    """Each group's value is drawn around a common centre, so groups with few failures borrow from the rest.

    On the log scale (the plain scale for a real parameter), value = centre + spread x a standard normal.
    The posterior gains `<name>_centre` and `<name>_spread`. NUTS samples it in this non-centred form.

    Parameters
    ----------
    centre
        A `LogNormal` prior for the typical group, or `Normal` for a real parameter. By default it is the
        parameter's default prior.
    spread
        The scale of a half-normal prior on the sd between groups. With 1, groups may well differ e-fold.
    """

    joint: ClassVar[bool] = True
    centre: LogNormal | Normal | None = None
    spread: float = 1.0

    def __post_init__(self) -> None:
        from .text import as_prior

        centre = None if self.centre is None else as_prior(self.centre)
        if not isinstance(centre, LogNormal | Normal | None):
            raise InputError(f"Pooled's centre must be a LogNormal or Normal prior, not {centre}.")
        self._settle(centre=centre, spread=number("Pooled's spread", self.spread, positive=True))

    def check_support(self, key: str, positive: bool) -> None:
        needed = LogNormal if positive else Normal
        if not isinstance(self.centre, needed | None):
            raise InputError(f"The centre of a pooled {key} takes a {needed.__name__} prior, not {self.centre}.")

    @property
    def top(self) -> LogNormal | Normal:
        if self.centre is None:
            raise InputError("Outside a bayes_cens model, Pooled needs centre=.")
        return self.centre

    def to_pymc(self, name: str, *, positive: bool = False, **kwargs: Any) -> Any:
        import pymc as pm

        centre, spread = self.top.to_pymc(f"{name}_centre"), pm.HalfNormal(f"{name}_spread", self.spread)
        shift = spread * pm.Normal(f"{name}_offset", **kwargs)
        value = centre * pm.math.exp(shift) if isinstance(self.top, LogNormal) else centre + shift
        return pm.Deterministic(name, value, dims=kwargs.get("dims"))

    def start(self, name: str, theta: Array, positive: bool) -> tuple[Array, dict[str, Array]]:
        x = self.coordinates(theta, positive)[0]
        offsets, centre, spread = x[:-2], x[-2], np.exp(x[-1])
        own = {f"{name}_centre": np.exp(centre) if positive else centre, f"{name}_spread": spread}
        return centre + spread * offsets, own

    def latent(self, name: str, theta: Array, positive: bool, extras: Mapping[str, Array]) -> dict[str, Array]:
        centre, spread = extras[f"{name}_centre"][..., None], extras[f"{name}_spread"][..., None]
        return {f"{name}_offset": (theta - (np.log(centre) if positive else centre)) / spread}

    def log_density(self, theta: Array, positive: bool) -> Array:
        raise EngineError("A Pooled prior has parameters of its own, which only method='nuts' samples.")

    def hyperprior_density(self, centre: Array, spread: Array) -> tuple[Array, Array]:
        """Log-densities of the centre and of the spread."""
        return self.top.logpdf(centre), Normal(0, self.spread).logpdf(spread) + np.log(2)

    def sample(self, rng: np.random.Generator, shape: tuple[int, int], positive: bool) -> Array:
        spread = np.abs(rng.normal(0, self.spread, (shape[0], 1)))
        return self.top.sample(rng, (shape[0], 1), positive) + spread * rng.standard_normal(shape)

    def stand_in(self, positive: bool) -> SmoothPrior:
        return type(self.top)(self.top.mu, float(np.hypot(self.top.sigma, self.spread)))

    def hyperparameters(self) -> list[float]:
        return [self.top.mu, self.top.sigma, self.spread]

    def coordinates(self, theta: Array, positive: bool) -> tuple[Array, Array]:
        centre = np.median(theta)
        spread = np.clip(np.median(np.abs(theta - centre)), 0.3 * self.spread, 2 * self.spread)
        start = np.array([*np.clip((theta - centre) / spread, -2, 2), centre, np.log(spread)])
        return start, np.array([*np.full(len(theta), 0.3), 0.2 * spread, 0.3])

    def graph(self, x: Any, hyper: Any, positive: bool) -> tuple[Any, Any]:
        import pytensor.tensor as pt

        centre, spread, offsets = x[-2], pt.exp(x[-1]), x[:-2]
        squares = ((centre - hyper[0]) / hyper[1]) ** 2 + (spread / hyper[2]) ** 2 + (offsets**2).sum()
        return centre + spread * offsets, x[-1] - squares / 2
