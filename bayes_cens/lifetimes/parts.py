"""The innermost parts of a lifetime, and the pairs of parts whose labels can be exchanged."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._util.arguments import Array
from ..data.records import Records

_KNOWN_FAILURES = 2  # a mode with so many on record must spread over them


class Leaf(NamedTuple):
    """A part with no parts of its own, and what the lifetimes around it do to it."""

    label: str
    lifetime: Any  # a `Lifetime`. Importing that class here would be circular
    slots: tuple[int, ...]
    mode: str | None = None
    is_mixed: bool = False  # whether it is one of several, with no record of which a unit follows
    fractions: tuple[int, ...] = ()  # the parameters that say how many can fail by it
    thresholds: tuple[int, ...] = ()  # the parameters that delay it

    def log_time_at(self, log_hazard: Any, u: Sequence[Any]) -> Array:
        """Its own quantile, on the whole lifetime's clock."""
        return self.delayed(self.lifetime.log_time_at(log_hazard, [u[j] for j in self.slots]), u)

    def delayed(self, y: Array, u: Sequence[Any]) -> Array:
        """Log times on the leaf's own clock, as log times on the whole lifetime's."""
        with np.errstate(invalid="ignore"):
            for j in self.thresholds:
                y = np.logaddexp(y, u[j])
        return y

    def chooses_failures(self, rows: Records, modes: tuple[str, ...]) -> Array:
        """For each test, whether the record leaves open which failures are this leaf's."""
        if self.is_mixed or self.mode is None:
            return np.full(rows.n_tests, self.is_mixed)
        may_be = rows.may_be(modes)
        own, is_known = may_be[modes.index(self.mode)], may_be.sum(axis=0) == 1
        known, masked = (np.bincount(rows.test, own & kind, rows.n_tests) for kind in (is_known, ~is_known))
        return np.asarray((known < _KNOWN_FAILURES) & (masked > 0))


class Swap(NamedTuple):
    """Two like parts, which can trade labels and leave the distribution as it is."""

    first: tuple[Leaf, ...]
    second: tuple[Leaf, ...]
    log_hazard: float  # the part that reaches this one sooner comes first
    slots: tuple[tuple[int, ...], tuple[int, ...]]
    weights: tuple[int, ...] = ()  # all but the last part's, which is the rest
    places: tuple[int, int] = (0, 0)  # of the two among the parts
    modes: tuple[str, ...] = ()  # the labels, if a record can tell them apart

    def lead(self, u: Sequence[Any]) -> Array:
        """Positive if the two are in order."""
        first, second = (
            sum(leaf.log_time_at(np.float64(self.log_hazard), u) for leaf in own) for own in (self.first, self.second)
        )
        return np.asarray(second - first)

    def applied(self, u: Sequence[Any]) -> list[Any]:
        new = list(u)
        for a, b in zip(*self.slots, strict=True):
            new[a], new[b] = u[b], u[a]
        if self.weights:
            logits = [*(u[j] for j in self.weights), last_logit([u[j] for j in self.weights])]
            for here, there in (self.places, self.places[::-1]):
                if here < len(self.weights):
                    new[self.weights[here]] = logits[there]
        return new


def last_logit(logits: Sequence[Any]) -> Any:
    """Of the weight that the others leave."""
    if len(logits) == 1:
        return -logits[0]
    with np.errstate(all="ignore"):
        taken = sum(1 / (1 + np.exp(-logit)) for logit in logits)
        return np.log1p(-taken) - np.log(taken)
