"""The smoothing prior of a series of parameters, such as the rates of a piecewise constant hazard."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from .._util.arguments import Array
from ..errors import EngineError
from ..lifetimes import POSITIVE, Support
from ..lifetimes.keys import split_key
from .base import Prior, as_formula
from .factors import Factor
from .scalar import Normal

_SD_OF_LOG_SD = 0.7  # a rough posterior sd, to start a sampler


@dataclass(frozen=True, repr=False)
class RandomWalk(Prior):
    """The logs of `size` positive values follow a normal random walk, whose steps add up to the variance sd^2.

    The first log is Normal(`centre`, `first_sd`). If the walk `estimates_sd`, that has a half-normal prior with the
    `scale`; otherwise it equals the `scale`. `name` is the series' name, with any group.
    """

    joint: ClassVar[bool] = True
    is_of_series: ClassVar[bool] = True
    definition = (
        "A RandomWalk covers, in order, those values of its series that are neither fixed nor given another prior. Its "
        "sd is that of the change in the log from the first of them to the last."
    )
    centre: float
    first_sd: float
    scale: float
    estimates_sd: bool = True
    name: str = ""
    size: int = 2

    def covering(self, name: str, size: int, support: Support) -> Prior:
        return replace(self, name=name, size=size) if name else self

    def _named(self, suffix: str) -> str:
        series, group = split_key(self.name or "x")
        return series + suffix + ("" if group is None else f"[{group}]")

    @property
    def _step_share(self) -> float:
        """A step's sd, as a share of the walk's."""
        return 1 / math.sqrt(max(self.size - 1, 1))

    def extras(self, name: str, support: Support) -> dict[str, tuple[Prior, Support]]:
        return {self._named("_sd"): (Normal(0, self.scale), POSITIVE)} if self.estimates_sd else {}

    def factors(self, positions: Sequence[int], support: Support) -> Sequence[Factor]:
        values, log_sd = list(positions[: self.size]), list(positions[self.size :])
        known = [] if self.estimates_sd else [math.log(self.scale)]
        steps = Factor.of(_step, [[*pair, *log_sd] for pair in pairwise(values)], [*known, self._step_share])
        return [Factor.of(Normal.formula, values[:1], (self.centre, self.first_sd)), steps]

    def log_density(self, theta: Array, positive: bool) -> Array:
        if self.estimates_sd:
            raise EngineError("The random walk has a density only together with its sd.")
        return np.asarray(sum(factor.log_density(theta) for factor in self.factors(range(self.size), POSITIVE)))

    def restraint(self, values: Array, support: Support) -> Array:
        """Only the first value's prior is meant to be vague. The steps' priors are meant to smooth."""
        return self.factors(range(values.shape[-1]), support)[0].log_density(values)

    def stand_in(self, positive: bool) -> RandomWalk:
        return replace(self, estimates_sd=False, scale=self.scale / 2) if self.estimates_sd else self

    def start(self, theta: Array, sd: Array, support: Support) -> tuple[Array, Array]:
        if not self.estimates_sd:
            return theta, np.zeros(0)
        return np.append(theta, math.log(self.stand_in(True).scale)), np.array([_SD_OF_LOG_SD])

    def sample(self, rng: np.random.Generator, shape: tuple[int, int], positive: bool) -> Array:
        sd = self.scale * (np.abs(rng.standard_normal((shape[0], 1))) if self.estimates_sd else 1)
        moves = rng.standard_normal(shape) * sd * self._step_share
        moves[:, 0] = rng.normal(self.centre, self.first_sd, shape[0])
        return np.cumsum(moves, axis=1)

    def to_pymc(self, name: str, *, positive: bool = False, **kwargs: Any) -> Any:
        """The values, as one vector with no name in the model. The steps are sampled in units of their sd."""
        import pymc as pm
        import pytensor.tensor as pt

        sd = pm.HalfNormal(self._named("_sd"), self.scale) if self.estimates_sd else self.scale
        first = pm.Normal(self._named("_log_first"), self.centre, self.first_sd)
        steps = pm.Normal(self._named("_steps"), shape=self.size - 1) * sd * self._step_share
        return pt.exp(first + pt.concatenate([pt.zeros(1), pt.cumsum(steps)]))

    def latent(self, name: str, theta: Array, positive: bool, extras: Mapping[str, Array]) -> dict[str, Array]:
        sd = extras[self._named("_sd")][..., None] if self.estimates_sd else self.scale
        return {self._named("_log_first"): theta[..., 0], self._named("_steps"): np.diff(theta) / sd / self._step_share}

    def __str__(self) -> str:
        series, sd = split_key(self.name or "x")[0], self._named("_sd") if self.estimates_sd else f"{self.scale:g}"
        parts = [
            f"log({series}_1) ~ Normal(mu={self.centre:.6g}, sigma={self.first_sd:g})",
            f"log({series}_k) ~ Normal(mu=log({series}_(k - 1)), sigma={sd} / sqrt({self.size - 1}))",
            *([f"{sd} ~ HalfNormal(sigma={self.scale:g})"] if self.estimates_sd else []),
        ]
        return f"RandomWalk({', '.join(parts)})"

    __repr__ = as_formula


def _step(before: Any, after: Any, log_sd: Any, share: Any) -> Any:
    return Normal.formula(after, before, np.exp(log_sd) * share)
