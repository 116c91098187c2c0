"""A threshold, or failure-free period: F(t) = G(t - threshold)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._util.arguments import Array
from ...data.records import Records
from ...distributions import LOG_ZERO
from ...errors import InputError
from ...formulas import nodes as n
from ...formulas.nodes import ONE, ZERO, Node, call, const
from ..family import get_family
from ..lifetime import Guess, Lifetime, Start
from ..parameters import POSITIVE, ParameterSpec
from ..parts import Leaf
from . import graphs as g
from .base import Composed, Part
from .graphs import Graphs

_Y, _Y2 = n.var("y"), n.var("y2")
_GAPS = (0.03, 0.4, 2.0, np.inf)  # from the starts to the first failure, in sds of the failure times
_LEAST_START = 0.05  # as a share of the first failure time


class Threshold(Composed):
    """A failure-free period: no unit fails before the time `threshold`, which is an added parameter.

    Parameters
    ----------
    inner
        The lifetime counted from the threshold, or its name.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.Threshold("exponential").mean(rate=0.5, threshold=10).round(6).item()
    12.0
    """

    kind = "threshold"

    def __init__(self, inner: Lifetime | str):
        self.inner = get_family(inner)
        if self.inner.may_be_negative:
            raise InputError(
                f"A {self.inner.name} life has no lower end for a threshold to move, and its location already shifts "
                f"it in time. Fit {self.inner.name} alone, or put the threshold on a family such as the weibull."
            )
        if self.inner.series:
            raise InputError(
                f"A threshold would move the cuts or knots of {self.inner.name}, which are fixed times. "
                "That lifetime can already follow a late start of the failures, so leave the threshold out."
            )
        super().__init__({"": self.inner}, [ParameterSpec("threshold", POSITIVE, time_power=1, closed_at=0.0)])

    def written(self, parts: Sequence[str], added: Sequence[str]) -> str:
        return f"{parts[0]}(max(0, t - {added[0]}))"

    def _classes(self, added: list[Node]) -> dict[str, Graphs]:
        return {label: self._delayed(graphs, added[0]) for label, graphs in self.parts[0].classes.items()}

    def _scoring(self) -> Graphs:
        log_delay = n.var(f"u{self.added[0]}")
        delayed = self._delayed(self.parts[0].graphs, log_delay)
        return delayed | {"right": n.select(log_delay, _Y, delayed["right"], ZERO)}

    def _delayed(self, graphs: Graphs, log_delay: Node) -> Graphs:
        def beyond(y: Node, otherwise: Node) -> Node:
            """log(t - threshold) where t is past the threshold, and `otherwise` elsewhere."""
            gap = n.select(log_delay, y, n.sub(log_delay, y), n.neg(ONE))  # PyTensor's gradient sees both branches
            return n.select(log_delay, y, n.add(y, call("log1mexp", gap)), otherwise)

        def after(y: Node, graph: Node) -> Node:
            return n.select(log_delay, y, n.substitute(graph, {"y": beyond(y, log_delay)}), g.IMPOSSIBLE)

        thresholds = [g.THRESHOLD, *map(g.threshold_key, self.inner.modes)]
        delayed = {key: g.log_sum([log_delay, graphs.get(key, g.IMPOSSIBLE)]) for key in thresholds}
        delayed |= {key: after(_Y, graph) for key, graph in graphs.items() if "y" in graph.variables}
        delayed["right"] = n.substitute(graphs["right"], {"y": beyond(_Y, const(LOG_ZERO))})
        # Before the threshold this branch is not selected, so it gets arbitrary times that keep it finite.
        ends = {
            "y": beyond(_Y, log_delay),
            "y2": n.select(log_delay, _Y, beyond(_Y2, log_delay), n.add(log_delay, ONE)),
        }
        delayed["interval"] = n.select(
            log_delay, _Y, n.substitute(graphs["interval"], ends), after(_Y2, graphs["left"])
        )
        return graphs | delayed

    def _around(self, leaf: Leaf, part: Part) -> Leaf:
        return leaf._replace(thresholds=(*leaf.thresholds, *self.added))

    def _starts(self, rows: Records, guess: Guess) -> list[Start]:
        found, thresholds = [], [short_of_first_failure(rows, gap) for gap in _GAPS]
        for threshold in thresholds if rows.entry is None else [*thresholds, _after_the_entries(rows, thresholds[0])]:
            found += self._joined([self.inner.starts(counted_from(rows, threshold), guess)], [np.log(threshold)])
        return found

    def log_ends(self, u: Sequence[Any]) -> tuple[Array, Array]:
        first, last = self.inner.log_ends(u[:-1])
        return np.logaddexp(u[-1], first), np.logaddexp(u[-1], last)

    def log_never(self, u: Sequence[Any]) -> Array:
        return self.inner.log_never(u[:-1])

    def log_time_at(self, log_hazard: Any, u: Sequence[Any]) -> Array:
        with np.errstate(invalid="ignore"):
            return np.asarray(np.logaddexp(u[-1], self.inner.log_time_at(log_hazard, u[:-1])))

    def landmarks(self, log_hazards: Array, u: Sequence[Any]) -> list[Array]:
        with np.errstate(invalid="ignore"):
            return [u[-1], *(np.logaddexp(u[-1], y) for y in self.inner.landmarks(log_hazards, u[:-1]))]

    def log_mean(self, u: Sequence[Any]) -> Array:
        with np.errstate(invalid="ignore"):
            return np.asarray(np.logaddexp(u[-1], self.inner.log_mean(u[:-1])))


def short_of_first_failure(rows: Records, gap: float) -> Array:
    """For each test, the time that lies `gap` sds of its failure times before the first."""
    failed = rows.take(rows.failed)
    time, first = np.where(failed.lower > 0, failed.typical_times, failed.upper), np.full(rows.n_tests, np.inf)
    np.minimum.at(first, failed.test, time)
    first = np.where(np.isfinite(first) & (first > 0), first, rows.lower.max(initial=0) or 1)
    count, excess = np.bincount(failed.test, failed.count, rows.n_tests), time / first[failed.test] - 1
    mean, square = (
        np.bincount(failed.test, failed.count * excess**k, rows.n_tests) / np.maximum(count, 1e-300) for k in (1, 2)
    )
    sd = np.sqrt(np.maximum(square - mean**2, 0))
    sd = np.where(sd > 0, sd, 1)
    # Failures may span far more than the time to the first, and the starts must still differ.
    return first * np.maximum(np.exp(-gap * np.minimum(sd, 1)), _LEAST_START)


def _after_the_entries(rows: Records, otherwise: Array) -> Array:
    """For each test, the time halfway from the last entry before the first failure to that failure.

    Below an entry the likelihood can be flat in the threshold, so a search that starts there would never leave.
    """
    assert rows.entry is not None
    first, last_entry = short_of_first_failure(rows, 0.0), np.zeros(rows.n_tests)
    np.maximum.at(last_entry, rows.test, np.where(rows.entry < first[rows.test], rows.entry, 0))
    return np.where(last_entry > 0, (last_entry + first) / 2, otherwise)


def counted_from(rows: Records, threshold: Array) -> Records:
    """The rows with each test's times measured from its threshold."""
    later = rows.with_times(lambda time: np.maximum(time - threshold[rows.test], 0))
    return later.take(later.upper > 0)
