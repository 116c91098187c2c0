"""The lifetime of units in given conditions, whatever those are: constant, under a profile, or in a new batch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.arguments import Array
from ..errors import InputError
from ..lifetimes import Lifetime
from ..lifetimes.composed import Leaf
from .effects.marginal_lifetime import MarginalLifetime
from .effects.random_terms import NEW
from .layout import Layout
from .stress.cumulative_exposure import CumulativeExposure
from .stress.histories import Histories
from .stress.time_scales import TimeScales

NO_SEEN_BATCH = (
    "A seen batch's effect is not a parameter here. Ask a fit's summary, intervals or bound for it, or a posterior; or "
    "leave the batch out of at= for a new one."
)


@dataclass(frozen=True, eq=False)
class Life:
    """`lifetime` answers for these units when it is given what `at` or `by_row` returns."""

    layout: Layout
    x: Array | None  # one design row, or one for each unit
    lifetime: Lifetime
    slots: Sequence[int]  # of its own parameters among the model's
    is_exposed: bool = False
    sds: tuple[list[int], ...] = ()  # for each direction of unknown effects, the positions of their sds
    effects: tuple[int, ...] = ()  # the positions of the effects of seen batches that it was asked for

    @classmethod
    def of(cls, layout: Layout, x: Array | None) -> Life:
        """For rows of the test itself. If `theta` has no effects, each unit is as from a new batch."""
        if layout.design is None or x is None:
            return cls(layout, x, layout.lifetime, range(len(layout.lifetime.specs)))
        unknown = list(range(len(layout.design.random))) if layout.integrates else layout.design.new_terms(x)
        return cls._viewed(layout, x, layout.design.histories, unknown, ())

    @classmethod
    def given_effects(cls, layout: Layout, x: Array | None) -> Life:
        """For rows whose effects are in `theta`. One of a batch that the data lack has an effect of 0."""
        if layout.design is None or x is None:
            return cls.of(layout, x)
        return cls._viewed(layout, x, layout.design.histories, [], ())

    @classmethod
    def at_conditions(cls, layout: Layout, at: Any, without: Sequence[str] = ()) -> Life:
        """For `at=`, where None stands for the data's average; and with some modes designed out."""
        if layout.design is None:
            layout.conditions(at)
            return cls(layout, None, *_remaining(layout.lifetime, without))
        x, histories = layout.design.at(at)
        levels = zip(layout.with_effects.predictor.effects, x[layout.design.levels], strict=True)
        effects = tuple(own.first + int(level) for own, level in levels if level != NEW)
        layout = layout.with_effects if effects else layout
        assert layout.design is not None
        return cls._viewed(layout, x, histories, layout.design.new_terms(x), without, effects)

    @classmethod
    def _viewed(
        cls,
        layout: Layout,
        x: Array,
        histories: Histories | None,
        unknown: list[int],
        without: Sequence[str],
        effects: tuple[int, ...] = (),
    ) -> Life:
        design, (lifetime, slots) = layout.design, _remaining(layout.lifetime, without)
        assert design is not None
        if histories is not None:
            lifetime = CumulativeExposure(lifetime, TimeScales.of(design, histories, layout.lifetime, lifetime, slots))
        by_direction: dict[tuple[float, ...], list[int]] = {}
        for k in unknown:
            if (direction := design.random[k].target.loading[slots]).any():
                by_direction.setdefault(tuple(direction), []).append(layout.sds.start + k)
        if by_direction:
            lifetime = MarginalLifetime(lifetime, np.array(list(by_direction)))
        return cls(layout, x, lifetime, slots, histories is not None, tuple(by_direction.values()), effects)

    def at(self, theta: Array, group: Any) -> list[Array]:
        """At every `theta`. With arrays of groups and design rows, the last axis is over those."""
        if self.effects and theta.shape[-1] < self.layout.size:
            raise InputError(NO_SEEN_BATCH)
        u = self.layout.predictor.at(theta, group, self.x)
        return self._joined(u, theta[..., None, :] if self.x is not None and self.x.ndim > 1 else theta)

    def by_row(self, theta: Array, stratum: Array) -> list[Array]:
        """For each row of a batch of tests, at its own test's `theta`."""
        u = self.layout.predictor.by_row(theta, stratum, self.x)
        return self._joined(u, theta[stratum // self.layout.n_groups] if self.is_exposed or self.sds else theta)

    def exposure(self, time: Array, u: Sequence[Array], leaf: Leaf) -> Array:
        """The age that a leaf has reached by these times, on the clock that its parameters go by."""
        exposed = self.lifetime.inner if isinstance(self.lifetime, MarginalLifetime) else self.lifetime
        return exposed.exposure(time, u, leaf) if isinstance(exposed, CumulativeExposure) else time

    def _joined(self, u: list[Array], theta: Array) -> list[Array]:
        own = [u[j] for j in self.slots]
        if self.is_exposed:
            assert self.x is not None
            assert self.layout.design is not None
            own += list(np.moveaxis(theta[..., self.layout.predictor.coefficients], -1, 0))
            own += list(self.x[..., self.layout.design.width :].T)
        with np.errstate(over="ignore"):
            own += [np.sqrt(np.exp(2 * theta[..., positions]).sum(axis=-1)) for positions in self.sds]
        return list(np.broadcast_arrays(*own)) if len(own) > len(self.slots) else own


def _remaining(lifetime: Lifetime, without: Sequence[str]) -> tuple[Lifetime, list[int]]:
    return lifetime.without(without) if without else (lifetime, list(range(len(lifetime.specs))))
