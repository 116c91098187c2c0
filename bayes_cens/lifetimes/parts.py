"""The innermost parts of a lifetime, and the pairs of parts whose labels can be exchanged."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._util.arguments import Array
from ..data.records import Records

_KNOWN_FAILURES = 2  # a failure mode with this many recorded failures cannot narrow onto a single time


class Leaf(NamedTuple):
    """A part that has no parts itself, with the cure fractions, thresholds and mixing that enclose it."""

    label: str
    lifetime: Any  # a `Lifetime`. Importing that class here would be circular
    slots: tuple[int, ...]  # the indices of its parameters among the whole lifetime's
    mode: str | None = None
    is_mixed: bool = False  # whether it is one of several, with no record of which a unit follows
    fractions: tuple[int, ...] = ()  # the indices of the cure fractions that apply to it
    thresholds: tuple[int, ...] = ()  # the indices of the thresholds that delay it
    multipliers: tuple[int, ...] = ()  # the indices of the ratios by which formulas multiply its hazard or its odds

    def log_time_at(self, log_hazard: Any, u: Sequence[Any]) -> Array:
        """The leaf's log quantile at a log cumulative hazard, with its thresholds added to the time."""
        return self.delayed(self.lifetime.log_time_at(log_hazard, [u[j] for j in self.slots]), u)

    def delayed(self, y: Array, u: Sequence[Any]) -> Array:
        """log(exp(y) + thresholds): log times counted from the leaf's thresholds, as log times counted from 0."""
        with np.errstate(invalid="ignore"):
            for j in self.thresholds:
                y = np.logaddexp(y, u[j])
        return y

    def chooses_failures(self, rows: Records, modes: tuple[str, ...]) -> Array:
        """For each test, whether the data leave it unknown which failures belong to this leaf."""
        if self.is_mixed or self.mode is None:
            return np.full(rows.n_tests, self.is_mixed)
        may_be = rows.may_be(modes)
        possible, is_known = may_be[modes.index(self.mode)], may_be.sum(axis=0) == 1
        known, masked = (np.bincount(rows.test, possible & kind, rows.n_tests) for kind in (is_known, ~is_known))
        return np.asarray((known < _KNOWN_FAILURES) & (masked > 0))


class Swap(NamedTuple):
    """Two parts with the same lifetime, whose labels can be exchanged without changing the distribution."""

    first: tuple[Leaf, ...]
    second: tuple[Leaf, ...]
    log_hazard: float  # the part that reaches this log cumulative hazard sooner comes first
    slots: tuple[tuple[int, ...], tuple[int, ...]]
    weights: tuple[int, ...] = ()  # the indices of a mixture's weights; the last component has none
    places: tuple[int, int] = (0, 0)  # the indices of the two parts among all the parts
    modes: tuple[str, ...] = ()  # the two labels, if they are failure modes that a record can name

    def lead(self, u: Sequence[Any]) -> Array:
        """The second part's log quantiles minus the first's, summed over leaves. Positive if the two are in order."""
        first, second = (
            sum(leaf.log_time_at(np.float64(self.log_hazard), u) for leaf in leaves)
            for leaves in (self.first, self.second)
        )
        return np.asarray(second - first)

    def applied(self, u: Sequence[Any]) -> list[Any]:
        """The unconstrained parameters with the two parts exchanged."""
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
    """The logit of a mixture's last weight, 1 - sum of the others, from the logits of the others."""
    if len(logits) == 1:
        return -logits[0]
    with np.errstate(all="ignore"):
        taken = sum(1 / (1 + np.exp(-logit)) for logit in logits)
        return np.log1p(-taken) - np.log(taken)
