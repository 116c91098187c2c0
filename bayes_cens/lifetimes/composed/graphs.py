"""The graphs of a composed lifetime, and the arithmetic that makes them from its parts'.

Beside the four kinds of row, there may be `cause_key(mode)`, the log-density of failing in that mode; `THRESHOLD`,
the log time before which nothing fails, and `threshold_key(mode)`; and `NEVER`, the log-probability of never failing. A
missing one stands for minus infinity.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

from ...distributions import cause_key
from ...formulas import nodes as n
from ...formulas.nodes import Node, call, const
from ...formulas.rewrites import BELOW_ROUNDING
from ...formulas.tracing import pairwise

type Graphs = dict[str, Node]

KINDS = ("exact", "right", "left", "interval")
NEVER, THRESHOLD = "never", "onset"
IMPOSSIBLE = const(-math.inf)
_HALF = const(-math.log(2))


def threshold_key(mode: str) -> str:
    return f"{THRESHOLD} {mode}"


def is_threshold(key: str) -> bool:
    return key.startswith(THRESHOLD)


def is_density(key: str) -> bool:
    return key == "exact" or key.startswith(cause_key(""))


def at_y2(graph: Node) -> Node:
    """The graph at an interval's upper end: the variable y becomes y2, and each variable "y ..." becomes "y2 ..."."""
    return n.substitute(graph, {name: n.var(f"y2{name[1:]}") for name in graph.variables if name.split()[0] == "y"})


def log_sum(terms: Iterable[Node]) -> Node:
    possible = [term for term in terms if term is not IMPOSSIBLE]
    return pairwise(n.logaddexp, possible) if possible else IMPOSSIBLE


def earliest(thresholds: Sequence[Node]) -> Node:
    return IMPOSSIBLE if IMPOSSIBLE in thresholds else pairwise(lambda a, b: n.select(a, b, a, b), thresholds)


def weighted(graphs: Graphs, log_weight: Node) -> Graphs:
    """The graphs of a latent class, with the log of its share of the units added to each log-probability."""
    return {
        key: graph if is_threshold(key) or graph is IMPOSSIBLE else n.add(log_weight, graph)
        for key, graph in graphs.items()
    }


def summed(classes: Sequence[Graphs]) -> Graphs:
    """The graphs of the whole population: the classes' probabilities summed, and the earliest of their thresholds."""
    keys = dict.fromkeys(key for graphs in classes for key in graphs)
    can_fail = [graphs for graphs in classes if graphs["exact"] is not IMPOSSIBLE]
    total = {
        key: (earliest if is_threshold(key) else log_sum)(
            [graphs.get(key, IMPOSSIBLE) for graphs in (can_fail if is_threshold(key) else classes)]
        )
        for key in keys
    }
    right, left = total["right"], total["left"]
    return total | {"right": near_zero(right, left), "left": near_zero(left, right)}


def near_zero(log_chance: Node, log_rest: Node) -> Node:
    """`log_chance`, computed as log(1 - exp(log_rest)) above log(1/2), where a sum of terms loses its digits."""
    clamped = n.select(log_rest, _HALF, log_rest, _HALF)  # PyTensor's gradient sees both branches
    return n.select(log_rest, _HALF, call("log1mexp", clamped), log_chance)


def log_cumulative_hazard(graphs: Graphs) -> Node:
    left = graphs["left"]
    clamped = n.select(left, BELOW_ROUNDING, _HALF, graphs["right"])
    return n.select(left, BELOW_ROUNDING, left, call("log", n.neg(clamped)))


def density_in(graphs: Mapping[str, Node], modes: Sequence[str]) -> Node:
    """The log-density of failing in any of these modes."""
    return log_sum(graphs.get(cause_key(mode), IMPOSSIBLE) for mode in modes)


def threshold_of(graphs: Mapping[str, Node], modes: Sequence[str]) -> Node:
    """The log of the earliest threshold among these failure modes; with no modes, the whole lifetime's threshold."""
    return earliest([graphs.get(key, IMPOSSIBLE) for key in [*map(threshold_key, modes)] or [THRESHOLD]])
