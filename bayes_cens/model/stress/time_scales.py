"""A lifetime's graphs when its parts age on clocks of their own.

Parts that stress stretches alike share a clock. Each clock adds three variables to the graphs: its mean log stretch up
to the time y, the same up to y2, and its log stretch at y itself, by which a density is divided.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..._util.arguments import Array
from ...formulas import nodes as n
from ...formulas.nodes import Node
from ...lifetimes import Composed, Lifetime
from ...lifetimes.composed import graphs as g
from ..regression.design import Design
from .exposure import Acceleration, Exposure
from .histories import Histories, Past

_VARIABLES = ("y mean", "y2 mean", "now")
_NO_TIME_SCALE = -1


@dataclass(frozen=True, eq=False)
class TimeScales:
    """`lifetime` has the graphs on these clocks, and serves for nothing else."""

    lifetime: Lifetime
    loadings: Array  # (clocks, columns): how far each column of a design row moves each clock's log life
    of_leaf: Array  # the clock of each of the whole lifetime's leaves
    n_terms: int
    histories: Histories

    @classmethod
    def of(
        cls, design: Design, histories: Histories, whole: Lifetime, part: Lifetime, slots: Sequence[int]
    ) -> TimeScales:
        """For the model's `whole` lifetime, or for a `part` whose parameters have these `slots` in it."""
        by_leaf = np.zeros((len(whole.leaves), design.width))
        for block in design.stretching:
            assert block.target.stretch is not None
            by_leaf[:, block.columns] = (block.target.stretch != 0)[:, None]  # an offset is in log life already
            by_leaf[:, block.free] = block.target.stretch[:, None]
        loadings, clock = np.unique(by_leaf, axis=0, return_inverse=True)
        of_parameter = np.full(len(whole.specs), _NO_TIME_SCALE)
        for leaf, own in zip(whole.leaves, clock.ravel(), strict=True):
            of_parameter[[*leaf.slots, *leaf.thresholds]] = own
        of_parameter[whole.time_power == 0] = _NO_TIME_SCALE
        return cls(
            _on_time_scales(part, tuple(of_parameter[list(slots)].tolist())),
            loadings,
            clock.ravel(),
            len(design.terms),
            histories,
        )

    def exposure(self, graph: Node, ends: Array, log_times: dict[str, Array]) -> Exposure:
        """For rows whose design rows end so, from the history on, and with the graph's log times as (rows, nodes)."""
        histories, shape = self.histories, log_times["y"].shape
        found: dict[str, Acceleration] = {}
        ends = np.repeat(ends, shape[1], axis=0)
        for k, (time, past) in enumerate([("y", histories.until), ("y2", histories.until), ("y", histories.now)]):
            wanted = {_variable(self.lifetime, clock, k): own for clock, own in enumerate(self.loadings)}
            if wanted := {name: own for name, own in wanted.items() if name in graph.variables}:
                with np.errstate(over="ignore"):
                    nodes = past(ends, np.exp(log_times[time].ravel()))
                found |= {name: self._acceleration(nodes, own, shape) for name, own in wanted.items()}
        return Exposure(found)

    def _acceleration(self, past: Past, by_column: Array, shape: tuple[int, ...]) -> Acceleration:
        m = self.n_terms
        log_share = past.log_share - past.x[..., m:] @ by_column[m:]
        x = past.x[..., :m] * by_column[:m]
        return Acceleration(log_share.reshape(*shape, -1), x.reshape(*shape, *x.shape[1:]))


def _variable(lifetime: Lifetime, clock: int, k: int) -> str:
    return f"u{len(lifetime.specs) + len(_VARIABLES) * clock + k}"


@lru_cache(maxsize=64)
def _on_time_scales(lifetime: Lifetime, time_scale_of: tuple[int, ...]) -> Lifetime:
    # Until the parts are joined, the variables go by names that a part's own renumbering leaves alone.
    numbered = {
        f"{name} {clock}": n.var(_variable(lifetime, clock, k))
        for clock in set(time_scale_of)
        for k, name in enumerate(_VARIABLES)
    }
    return _timed(lifetime, time_scale_of).with_graphs(lambda key, graph: n.substitute(graph, numbered))


def _timed(lifetime: Lifetime, time_scale_of: Sequence[int]) -> Lifetime:
    if len(time_scales := set(time_scale_of) - {_NO_TIME_SCALE}) > 1:
        assert isinstance(lifetime, Composed)
        return lifetime.with_parts([_timed(part.lifetime, part.pick(time_scale_of)) for part in lifetime.parts])
    if not time_scales:
        return copy.copy(lifetime)
    until_y, until_y2, at_y = (n.var(f"{name} {min(time_scales)}") for name in _VARIABLES)
    exposures = {"y": n.sub(n.var("y"), until_y), "y2": n.sub(n.var("y2"), until_y2)}

    def on_the_clock(key: str, graph: Node) -> Node:
        graph = n.substitute(graph, exposures)
        return n.sub(graph, at_y) if g.is_density(key) and graph is not g.IMPOSSIBLE else graph

    return lifetime.with_graphs(on_the_clock)
