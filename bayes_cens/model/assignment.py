"""A prior put in its place in a point."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from .._util.arguments import Array
from ..lifetimes import POSITIVE, REAL, Support
from .factors import Factor, OpaqueFactor
from .model import split_key
from .priors import Prior
from .priors.scalar import gaussian

_MOST_DIFFERENTIATED = 12  # positions in one factor; the code for its Hessian grows with their square
_DRAWS_FOR_STAND_IN = 4000


@dataclass(frozen=True)
class Assignment:
    """A prior and the positions it covers: one, unless it is joint."""

    name: str
    prior: Prior
    positions: list[int]
    support: Support
    default: bool = False
    extras: tuple[Assignment, ...] = ()  # of the prior's own parameters

    @property
    def parameter(self) -> str:
        """Its name without any group."""
        return split_key(self.name)[0]

    @property
    def positive(self) -> bool:
        return self.support == POSITIVE

    @property
    def reads(self) -> list[int]:
        """The positions that its density depends on."""
        return [*self.positions, *(extra.positions[0] for extra in self.extras)]

    @property
    def is_bounded(self) -> bool:
        """Whether the prior rules out values that the parameter could otherwise take."""
        return self.prior.range(self.positive) != self.support

    @cached_property
    def factors(self) -> Sequence[Factor | OpaqueFactor]:
        return self.prior.factors(self.reads, self.support)

    def with_extras(self, first: int) -> Assignment:
        """With the prior's own parameters, at the positions from `first` on."""
        own = self.prior.extras(self.parameter, self.support).items()
        extras = tuple(Assignment(name, prior, [i], support) for i, (name, (prior, support)) in enumerate(own, first))
        return replace(self, extras=extras) if extras else self

    def sample(self, rng: np.random.Generator, draws: int) -> Array:
        """Unconstrained values, as (draws, positions)."""
        drawn = self.prior.sample(rng, (draws, len(self.positions)), self.positive)
        with np.errstate(divide="ignore"):
            return drawn if self.positive else self.support.unconstrained(drawn)

    def smoothed(self) -> list[Assignment]:
        """Itself if Newton's method can climb it; or else a smooth stand-in for each position."""
        is_traced = all(isinstance(f, Factor) and f.positions.shape[1] <= _MOST_DIFFERENTIATED for f in self.factors)
        if is_traced and not self.is_bounded and not self.extras:
            return [self]
        stand_in = self.prior.stand_in(self.positive) if self.support in (REAL, POSITIVE) else None
        if stand_in is None or stand_in is self.prior:
            drawn = self.sample(np.random.default_rng(0), _DRAWS_FOR_STAND_IN)
            low, high = np.quantile(drawn, ndtr([-1, 1]), axis=0)
            priors = [gaussian(self.support, (a + b) / 2, (b - a) / 2) for a, b in zip(low, high, strict=True)]
            return [Assignment(self.name, p, [i], self.support) for p, i in zip(priors, self.positions, strict=True)]
        parts = [self.positions] if stand_in.joint else [[i] for i in self.positions]
        return [smooth for part in parts for smooth in Assignment(self.name, stand_in, part, self.support).smoothed()]
