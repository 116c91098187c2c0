"""The fixed times at which a lifetime's formula changes branch, as in `np.where(t < 30, early, late)`."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...formulas import nodes
from ...formulas.nodes import Node
from ...numerics.roots import bisect
from .probing import Y, evaluated
from .time_support import TimeSupport

_LOG_TIMES = np.sinh(np.linspace(-5, 5, 2001))  # searched for a change of branch
_SAME_TIME = 1e-9  # in log time


def breakpoints_in(graphs: Iterable[Node], support: TimeSupport) -> tuple[float, ...]:
    """The sorted log times inside the support at which a comparison without parameters changes its outcome."""
    selections = (node for node in nodes.in_order(graphs) if node.op == "select")
    comparisons = {nodes.sub(*node.args[:2]) for node in selections}
    found = sorted(y for graph in comparisons if graph.variables == {Y} for y in _sign_changes(graph))
    first, last = TimeSupport(*(None if end is None or end.variables else end for end in support)).log_ends([])
    inside = [y for y in found if first + _SAME_TIME < y < last - _SAME_TIME]
    return tuple(y for y, previous in zip(inside, [-np.inf, *inside], strict=False) if y - previous > _SAME_TIME)


def _sign_changes(graph: Node) -> list[float]:
    is_negative = evaluated(graph, _LOG_TIMES, []) < 0
    before = np.flatnonzero(is_negative[:-1] != is_negative[1:])
    if not before.size:
        return []
    high = bisect(lambda y: (evaluated(graph, y, []) < 0) != is_negative[before], *_LOG_TIMES[[before, before + 1]])
    return [round(y, 13) for y in high.tolist()]  # so that the graphs do not depend on the processor's rounding
