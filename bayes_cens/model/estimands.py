"""What every engine needs to know of something to estimate."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.arguments import Array
from .._util.labels import label_of
from ..lifetimes import POSITIVE, UNIT, Composed, Lifetime, Support
from .layout import Layout


@dataclass(frozen=True)
class Estimand:
    """A scalar function of `theta`. `linked` is its unconstrained value: log if positive, logit if a probability."""

    name: str
    linked: Callable[[Array], Array]
    support: Support
    groups: tuple[int, ...] | None = None  # the groups it depends on; None for all
    position: int | None = None  # where it sits in `theta`, if it is a parameter
    in_logs: bool = True  # if not, an infinite `linked` may be only an overflow or an underflow
    may_diverge: bool = False  # whether finite parameters can make it infinite

    def from_link(self, linked: Any) -> Array:
        with np.errstate(over="ignore"):
            return np.array(self.support.natural(linked))

    def log_size(self, linked: Array) -> Array:
        """Log of the absolute natural value, without passing through it."""
        if self.support == UNIT:
            return -np.logaddexp(0, -linked)
        return linked if self.support == POSITIVE else np.log(np.abs(self.from_link(linked)))

    def to_link(self, value: Any) -> Array:
        with np.errstate(all="ignore"):
            return np.array(self.support.unconstrained(value))

    def slope(self, value: Array) -> Array:
        """Derivative of the natural value with respect to the linked one."""
        with np.errstate(all="ignore"):
            return np.exp(self.support.log_slope(self.to_link(value))) * np.ones_like(value)

    def positions(self, layout: Layout) -> Array:
        """The positions of `theta` that it may depend on."""
        if self.position is not None:
            return np.array([self.position])
        if self.groups is None:
            return np.arange(layout.size)
        own = np.unique(layout.predictor.index[list(self.groups)])
        return np.concatenate([own[own < layout.size], np.arange(layout.size)[layout.predictor.coefficients]])

    def __call__(self, theta: Array) -> Array:
        return self.from_link(self.linked(theta))


class Quantity(ABC):
    """Something to estimate. It stands for one number, or one for each group."""

    @abstractmethod
    def estimands(self, layout: Layout) -> list[Estimand]: ...

    def targets(self, layout: Layout) -> list[Estimand]:
        """The first release's name for `estimands`."""
        return self.estimands(layout)


@dataclass(frozen=True, kw_only=True)
class OfGroup(Quantity):
    """A function of one group's lifetime."""

    group: Any = None
    at: Mapping[str, Any] | None = None
    without: Any = None  # a failure mode that is designed out, or a list of them

    @abstractmethod
    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        """The name and the support."""

    @abstractmethod
    def _linked(self, lifetime: Lifetime, u: list[Array]) -> Array: ...

    def _has_pole(self, lifetime: Lifetime) -> bool:
        """Whether finite parameters can make its linked value infinite."""
        return False

    @property
    def _designed_out(self) -> list[str]:
        modes = self.without if isinstance(self.without, list | tuple | set) else [self.without]
        return [label_of(mode) for mode in modes if mode is not None]

    def _remaining(self, lifetime: Lifetime) -> tuple[Lifetime, list[int]]:
        """The lifetime in question, and where its parameters sit among the model's."""
        return lifetime.without(self._designed_out) if self._designed_out else (lifetime, [*range(len(lifetime.specs))])

    def estimands(self, layout: Layout) -> list[Estimand]:
        lifetime, index = self._remaining(layout.lifetime)
        name, support = self._describe(lifetime)
        x, without = layout.conditions(self.at), " and ".join(self._designed_out)

        def linked(theta: Array, group: int) -> Array:
            u = layout.predictor.at(theta, group, x)
            return self._linked(lifetime, [u[j] for j in index])

        def estimand(k: int) -> Estimand:
            label = f"[{layout.groups[k]}]" if layout.n_groups > 1 else ""
            title = name + label + _conditions(layout, self.at) + (f" without {without}" if without else "")
            return Estimand(title, lambda theta: linked(theta, k), support, (k,), may_diverge=self._has_pole(lifetime))

        return [
            estimand(k) for k in (range(layout.n_groups) if self.group is None else [layout.group_position(self.group)])
        ]


@dataclass(frozen=True)
class AtTime(OfGroup):
    time: float

    def _has_pole(self, lifetime: Lifetime) -> bool:
        """Nothing happens before an onset."""
        return isinstance(lifetime, Composed) and bool(lifetime.onsets)


def _conditions(layout: Layout, at: Mapping[str, Any] | None) -> str:
    if layout.design is None:
        return ""
    return " at " + ("mean covariates" if at is None else ", ".join(f"{key}={value}" for key, value in at.items()))
