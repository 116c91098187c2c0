"""The distribution of random effects, given their sds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._util.arguments import Array
from ..lifetimes import Support
from .factors import Factor
from .scalar import Normal
from .traced import TracedPrior


@dataclass(frozen=True, repr=False)
class NormalEffects(TracedPrior):
    """Independent Normal(0, sd) effects. For each random term, `sizes` counts its levels and `given` names its sd.

    `to_pymc` samples each effect divided by its sd to the power 1 - `centring`: 0 suits small batches, and 1 large.
    """

    joint: ClassVar[bool] = True
    given: tuple[str, ...]
    sizes: tuple[int, ...]
    centring: tuple[float, ...]

    def __post_init__(self) -> None:
        self._settle(given=tuple(self.given), sizes=tuple(self.sizes), centring=tuple(self.centring))

    @property
    def _term(self) -> Array:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def conditional_on(self) -> tuple[str, ...]:
        return self.given

    def factors(self, positions: Sequence[int], support: Support) -> Sequence[Factor]:
        effects, sds = np.split(np.asarray(positions), [sum(self.sizes)])
        return [Factor.of(_log_density, np.column_stack([effects, sds[self._term]]), ())]

    def sample(self, rng: np.random.Generator, shape: tuple[int, int], positive: bool, *given: Array) -> Array:
        return np.asarray(rng.standard_normal(shape) * np.exp(np.transpose(given))[:, self._term])

    def to_pymc(self, name: str, *, positive: bool = False, given: Any = None, **kwargs: Any) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        log_sd, centring = pt.atleast_1d(given)[self._term], np.array(self.centring)[self._term]
        offset = pm.Normal(f"{name}_offset", 0, pt.exp(centring * log_sd), **kwargs)
        return pm.Deterministic(name, offset * pt.exp((1 - centring) * log_sd), dims=kwargs.get("dims"))

    def latent(self, name: str, theta: Array, positive: bool, extras: Mapping[str, Array]) -> dict[str, Array]:
        effects, log_sds = np.split(theta, [sum(self.sizes)], axis=-1)
        return {f"{name}_offset": effects * np.exp((np.array(self.centring) - 1) * log_sds)[..., self._term]}

    def __str__(self) -> str:
        return "Normal(mu=0, sigma=effect_sd)"


def _log_density(effect: Any, log_sd: Any) -> Any:
    return Normal.formula(effect, 0.0, np.exp(log_sd))
