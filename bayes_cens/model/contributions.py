"""What each kind of row adds to the log-likelihood. A new kind of row is one more function here.

Rows are split by kind before any graph is built, because a `where` over kinds would give NaN gradients.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._util.arguments import Array
from ..data.records import Records
from ..formulas.nodes import Node, var
from ..lifetimes.lifetime import LOG_ZERO, Lifetime

# Below this relative width, differencing the CDF loses more digits than the midpoint rule does.
NARROW = 1e-6
_LOG_WIDTH = var("log_width")


class _Kind(NamedTuple):
    """A graph, and what its inputs would be for every row."""

    graph: Node
    chosen: Array
    before_logs: dict[str, Array]
    sign: float = 1.0


@dataclass(frozen=True)
class Contribution:
    """weight x graph(inputs, the row's parameters), for each of some rows."""

    graph: Node
    inputs: dict[str, Array]
    weight: Array  # the row's count, with a sign
    row: Array  # its place in the records
    stratum: Array
    x: Array | None

    @classmethod
    def of(
        cls, graph: Node, inputs: dict[str, Array], weight: Array, rows: Records, row: Array, n_groups: int
    ) -> Contribution:
        stratum = rows.test[row] * n_groups + rows.group[row]
        return cls(graph, inputs, weight, row, stratum, None if rows.x is None else rows.x[row])

    def take(self, some: Array | slice) -> Contribution:
        inputs = {name: values[some] for name, values in self.inputs.items()}
        x = None if self.x is None else self.x[some]
        return Contribution(self.graph, inputs, self.weight[some], self.row[some], self.stratum[some], x)

    def chunks(self, size: int) -> list[Contribution]:
        starts = range(0, len(self.weight), size)
        return [self] if len(starts) == 1 else [self.take(slice(start, start + size)) for start in starts]


def is_narrow(rows: Records) -> Array:
    """Intervals that are scored as density x width."""
    return ~rows.exact & (rows.upper - rows.lower < NARROW * rows.lower)


def _seen(graphs: dict[str, Node], rows: Records) -> Iterator[_Kind]:
    """The probability of each row's own outcome."""
    lower, upper, exact, failed = rows.lower, rows.upper, rows.exact, rows.failed
    yield _Kind(graphs["exact"], exact, {"y": lower})
    yield _Kind(graphs["right"], ~failed & (lower > 0), {"y": lower})
    if (between := failed & ~exact).any():
        narrow = is_narrow(rows)
        yield _Kind(graphs["left"], between & (lower == 0), {"y": upper})
        yield _Kind(graphs["interval"], between & (lower > 0) & ~narrow, {"y": lower, "y2": upper})
        yield _Kind(graphs["exact"], narrow, {"y": lower / 2 + upper / 2})
        yield _Kind(_LOG_WIDTH, narrow, {"log_width": upper - lower})


def _late_entry(graphs: dict[str, Node], rows: Records) -> Iterator[_Kind]:
    """A unit that enters late was seen only because it had survived so far."""
    if rows.entry is not None:
        yield _Kind(graphs["right"], rows.entry > 0, {"y": rows.entry}, sign=-1.0)


def contributions(lifetime: Lifetime, rows: Records, n_groups: int) -> list[Contribution]:
    """Everything that the rows add to the log-likelihood."""
    found = []
    for graph, chosen, before_logs, sign in (*_seen(lifetime.graphs, rows), *_late_entry(lifetime.graphs, rows)):
        if (row := np.flatnonzero(chosen)).size:
            with np.errstate(divide="ignore"):
                inputs = {name: np.maximum(np.log(values[row]), LOG_ZERO) for name, values in before_logs.items()}
            found.append(Contribution.of(graph, inputs, sign * rows.count[row], rows, row, n_groups))
    return found


def usual_graphs(lifetime: Lifetime) -> list[Node]:
    """Those that other data under this lifetime may need."""
    return [*(lifetime.graphs[kind] for kind in ("exact", "right", "left", "interval")), _LOG_WIDTH]
