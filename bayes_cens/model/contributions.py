"""What each kind of row adds to the log-likelihood. A new kind of row is one more function here.

Rows are split by kind before any graph is built, because a `where` over kinds would give NaN gradients.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._util.arguments import Array
from ..data.causes import in_mask
from ..data.records import Records
from ..formulas.kernels import Kernel, kernel
from ..formulas.nodes import Node, var
from ..lifetimes import Composed
from ..lifetimes.composed.graphs import IMPOSSIBLE, density_in, onset_of
from ..lifetimes.lifetime import LOG_ZERO, Lifetime
from .causes_within import NODE_INPUTS, SHORT, Quadrature, at_node, rule

# Below this relative width, differencing the CDF loses more digits than the midpoint rule does.
NARROW = 1e-6
_LOG_WIDTH = var("log_width")


class _Kind(NamedTuple):
    """A graph, and what its inputs would be for every row."""

    graph: Node
    chosen: Array
    before_logs: dict[str, Array]
    sign: float = 1.0
    quadrature: Quadrature | None = None


@dataclass(frozen=True)
class Contribution:
    """weight x graph(inputs, the row's parameters), for each of some rows.

    With a `quadrature`, the graph gives the log of one node's term, and a row scores the log of their sum.
    """

    graph: Node
    inputs: dict[str, Array]
    weight: Array  # the row's count, with a sign
    row: Array  # its place in the records
    stratum: Array
    x: Array | None
    quadrature: Quadrature | None = None

    @classmethod
    def of(
        cls, graph: Node, inputs: dict[str, Array], weight: Array, rows: Records, row: Array, n_groups: int
    ) -> Contribution:
        stratum = rows.test[row] * n_groups + rows.group[row]
        return cls(graph, inputs, weight, row, stratum, None if rows.x is None else rows.x[row])

    @property
    def n_nodes(self) -> int:
        return 1 if self.quadrature is None else len(self.quadrature.log_places)

    def kernel(self, parameters: tuple[str, ...], order: int) -> Kernel:
        if self.quadrature is None:
            return kernel(self.graph, tuple(self.inputs), parameters, order)
        at_nodes = kernel(self.graph, (*NODE_INPUTS, *self.inputs), parameters, order)
        return self.quadrature.summing(at_nodes, len(parameters))

    def take(self, some: Array | slice) -> Contribution:
        inputs = {name: values[some] for name, values in self.inputs.items()}
        x = None if self.x is None else self.x[some]
        return Contribution(
            self.graph, inputs, self.weight[some], self.row[some], self.stratum[some], x, self.quadrature
        )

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


def _by_cause(graphs: dict[str, Node], rows: Records) -> Iterator[_Kind]:
    """The same, where a failure may be known to come from one mode, or from one of a few."""
    if rows.cause is None:
        yield from _seen(graphs, rows)
        return
    yield from (kind._replace(chosen=kind.chosen & (rows.cause == 0)) for kind in _seen(graphs, rows))
    lower, upper, narrow = rows.lower, rows.upper, is_narrow(rows)
    yield _Kind(_LOG_WIDTH, narrow & (rows.cause > 0), {"log_width": upper - lower})
    for mask in np.unique(rows.cause[rows.cause > 0]).tolist():
        modes, own = in_mask(mask, rows.modes), rows.cause == mask
        density, onset = density_in(graphs, modes), onset_of(graphs, modes)
        yield _Kind(density, own & (rows.exact | narrow), {"y": lower / 2 + upper / 2})
        is_short = (upper - lower < SHORT * lower) & (onset is IMPOSSIBLE)
        for short in (True, False):
            if (chosen := own & ~rows.exact & ~narrow & (is_short == short)).any():
                quadrature = Quadrature(*rule(short), bound=graphs["interval"])
                yield _Kind(at_node(density, onset), chosen, {"y": lower, "y2": upper}, quadrature=quadrature)


def _late_entry(graphs: dict[str, Node], rows: Records) -> Iterator[_Kind]:
    """A unit that enters late was seen only because it had survived so far."""
    if rows.entry is not None:
        yield _Kind(graphs["right"], rows.entry > 0, {"y": rows.entry}, sign=-1.0)


def contributions(lifetime: Lifetime, rows: Records, n_groups: int) -> list[Contribution]:
    """Everything that the rows add to the log-likelihood."""
    return scored(lifetime.graphs, rows if rows.cause is None else rows.with_modes(lifetime.modes), n_groups)


def scored(graphs: dict[str, Node], rows: Records, n_groups: int) -> list[Contribution]:
    """The same by any graphs, such as those of one class of units."""
    return _placed([*_by_cause(graphs, rows), *_late_entry(graphs, rows)], rows, n_groups)


def late_entry(lifetime: Lifetime, rows: Records, n_groups: int) -> list[Contribution]:
    """What that alone adds."""
    return _placed(_late_entry(lifetime.graphs, rows), rows, n_groups)


def _placed(kinds: Iterable[_Kind], rows: Records, n_groups: int) -> list[Contribution]:
    found = []
    for graph, chosen, before_logs, sign, quadrature in kinds:
        if (row := np.flatnonzero(chosen)).size:
            with np.errstate(divide="ignore"):
                inputs = {name: np.maximum(np.log(values[row]), LOG_ZERO) for name, values in before_logs.items()}
            part = Contribution.of(graph, inputs, sign * rows.count[row], rows, row, n_groups)
            found.append(part if quadrature is None else replace(part, quadrature=quadrature))
    return found


def usual_graphs(lifetime: Lifetime) -> list[Node]:
    """Those that other data under this lifetime may need."""
    if isinstance(lifetime, Composed):  # its graphs are large, and each adds seconds to the compilation
        return []
    return [*(lifetime.graphs[kind] for kind in ("exact", "right", "left", "interval")), _LOG_WIDTH]
