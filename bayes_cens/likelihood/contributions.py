"""What each kind of row adds to the log-likelihood. A new kind of row is one more function here.

Rows are split by kind before any graph is built, because a `where` over kinds would give NaN gradients.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._util.arguments import Array
from ..data.causes import in_mask
from ..data.records import Records
from ..distributions import LOG_ZERO
from ..distributions.censoring_age import censoring_ages
from ..formulas.kernels import Kernel, kernel
from ..formulas.nodes import ZERO, Node, add, const, difference, in_order, select, substitute, var
from ..lifetimes.composed.graphs import IMPOSSIBLE, density_in, log_sum, threshold_of
from ..lifetimes.lifetime import Lifetime
from ..model.layout import Layout
from ..model.stress.exposure import Exposure
from .causes_within import NODE_INPUTS, Quadrature, at_node, by_stage, gauss_nodes, rule
from .repairs import at_virtual_age, past_inputs

# Below this relative width, differencing the CDF loses more digits than the midpoint rule does.
NARROW = 1e-6
_BESIDE_SPREAD, _TINY = 1e-3, 1e-12  # widths, relative to the times' spread and to the time; see `is_narrow`
_LARGE_GRAPH = 45  # nodes; each such graph adds seconds to a compilation
_LOG_WIDTH = var("log_width")


class _Kind(NamedTuple):
    """One kind of row: its graph, a mask of the rows of that kind, and its inputs for every row before taking logs."""

    graph: Node
    chosen: Array
    before_logs: dict[str, Array]
    sign: float = 1.0
    quadrature: Quadrature | None = None
    is_integral: bool = False  # whether the graph is a density on time scales, to be integrated from y to y2


@dataclass(frozen=True)
class Contribution:
    """weight x graph(inputs, the row's parameters), for each of some rows.

    With a `quadrature`, the graph gives the log of one node's term, and a row scores the log of their sum. With an
    `exposure`, the graph is on time scales, and the inputs have a last axis over the exposure's nodes.
    """

    graph: Node
    inputs: dict[str, Array]
    weight: Array  # the row's count, with a sign
    row: Array  # the row's index in the records
    stratum: Array
    x: Array | None
    quadrature: Quadrature | None = None
    exposure: Exposure | None = None

    @classmethod
    def of(
        cls, graph: Node, inputs: dict[str, Array], weight: Array, rows: Records, row: Array, layout: Layout
    ) -> Contribution:
        is_one_stratum = rows.n_tests * layout.n_groups == 1
        stratum = np.zeros(len(row), np.intp) if is_one_stratum else rows.test[row] * layout.n_groups + rows.group[row]
        x = None if rows.x is None else _rows_of(rows.x, row)
        exposure = None
        if layout.time_scales and x is not None and "y" in inputs:
            inputs = {name: values.reshape(len(row), -1) for name, values in inputs.items()}
            exposure = layout.time_scales.exposure(graph, x[:, layout.time_scales.histories.width :], inputs)
        return cls(graph, inputs, weight, row, stratum, x, exposure=exposure)

    @property
    def n_nodes(self) -> int:
        if self.exposure:
            return self.exposure.numbers_per_row
        return 1 if self.quadrature is None else len(self.quadrature.log_places)

    def kernel(self, parameters: tuple[str, ...], order: int, constants: tuple[str, ...] = ()) -> Kernel:
        if self.quadrature is None:
            return kernel(self.graph, tuple(self.inputs), parameters, order, constants)
        at_nodes = kernel(self.graph, (*NODE_INPUTS, *self.inputs), parameters, order, constants)
        return self.quadrature.summing(at_nodes, len(parameters))

    def take(self, some: Array | slice) -> Contribution:
        inputs = {name: values[some] for name, values in self.inputs.items()}
        x = None if self.x is None else self.x[some]
        by_row = self.weight[some], self.row[some], self.stratum[some], x
        sums = self.quadrature and self.quadrature.take(some), self.exposure and self.exposure.take(some)
        return Contribution(self.graph, inputs, *by_row, *sums)

    def chunks(self, size: int) -> list[Contribution]:
        starts = range(0, len(self.weight), size)
        return [self] if len(starts) == 1 else [self.take(slice(start, start + size)) for start in starts]


def _rows_of(x: Array, row: Array) -> Array:
    """x[row], in the memory order of x, since gathering across that order is several times slower."""
    return x.T.take(row, axis=1).T if x.flags.f_contiguous else x.take(row, axis=0)


def is_narrow(rows: Records) -> Array:
    """Mask of the intervals scored as density x width: those narrow relative to their times and the times' spread."""
    width = rows.upper - rows.lower
    if (narrow := ~rows.exact & (width < NARROW * rows.lower)).any():
        for group in np.unique(rows.group[narrow]):
            if spread := np.ptp(rows.lower[narrow & (rows.group == group)]):
                narrow &= (rows.group != group) | (width < np.maximum(_BESIDE_SPREAD * spread, _TINY * rows.lower))
    return narrow


def _seen(graphs: dict[str, Node], rows: Records) -> Iterator[_Kind]:
    """The kinds of row that give the probability of each outcome, ignoring causes and truncation."""
    lower, upper, exact, failed = rows.lower, rows.upper, rows.exact, rows.failed
    yield _Kind(graphs["exact"], exact, {"y": lower})
    is_censored = ~failed & (lower > 0)
    yield _Kind(graphs["right"], is_censored & ~rows.has_random_age if rows.fields else is_censored, {"y": lower})
    yield from _at_a_random_age(graphs["right"], rows)
    if (between := failed & ~exact).any():
        narrow = is_narrow(rows)
        yield _Kind(graphs["left"], between & (lower == 0), {"y": upper})
        yield _Kind(graphs["interval"], between & (lower > 0) & ~narrow, {"y": lower, "y2": upper})
        yield _Kind(graphs["exact"], narrow, {"y": lower / 2 + upper / 2})
        yield _Kind(_LOG_WIDTH, narrow, {"log_width": upper - lower})


def _at_a_random_age(log_survival: Node, rows: Records) -> Iterator[_Kind]:
    """log E[S(C)], for a survivor whose censoring age C is random. The input y is its least node."""
    place, weight = map(var, NODE_INPUTS)
    for field, chosen, time_in_field in rows.by_field():
        term = add(weight, substitute(log_survival, {"y": add(var("y"), place)}))
        log_ages, log_weights = censoring_ages(field, time_in_field)
        least = np.zeros(len(rows))
        least[chosen] = np.exp(log_ages[0])
        yield _Kind(
            term, chosen, {"y": least}, quadrature=Quadrature(log_ages - log_ages[0], log_weights, log_survival)
        )


def _by_cause(graphs: dict[str, Node], rows: Records, on_time_scales: bool) -> Iterator[_Kind]:
    """As `_seen`, where a failure may be known to come from one failure mode, or from one of a few."""
    if rows.cause is None:
        yield from _seen(graphs, rows)
        return
    lower, upper, narrow = rows.lower, rows.upper, is_narrow(rows)
    is_timed, time = rows.exact | narrow, {"y": lower / 2 + upper / 2}
    yield from (kind._replace(chosen=kind.chosen & (rows.cause == 0) & ~is_timed) for kind in _seen(graphs, rows))
    yield _Kind(_LOG_WIDTH, narrow, {"log_width": upper - lower})
    log_survival, log_hazards = _as_hazards(graphs["right"], tuple(density_in(graphs, [mode]) for mode in rows.modes))
    if log_survival is not ZERO:
        yield _Kind(log_survival, is_timed, time)
    is_between = (rows.cause > 0) & ~is_timed
    has_thresholds = any(threshold_of(graphs, [mode]) is not IMPOSSIBLE for mode in rows.modes)
    if log_survival is not ZERO and not on_time_scales and not has_thresholds:
        is_known = is_between & (np.bitwise_count(rows.cause) == 1)  # one graph serves all these, and saves calls
        density = add(log_survival, _by_known_cause(log_hazards))
        yield from _within_intervals(density, IMPOSSIBLE, graphs, rows, is_known, cause=rows.cause)
        is_between &= ~is_known
    for mask in np.unique(rows.cause).tolist():
        modes, has_cause = in_mask(mask, rows.modes) if mask else rows.modes, rows.cause == mask
        log_hazard = log_sum(log_hazards[rows.modes.index(mode)] for mode in modes)
        yield _Kind(log_hazard if mask or log_survival is not ZERO else graphs["exact"], has_cause & is_timed, time)
        density, chosen = add(log_survival, log_hazard), has_cause & is_between
        if on_time_scales:
            yield _Kind(density, chosen, {"y": lower, "y2": upper}, is_integral=True)
        else:
            yield from _within_intervals(density, threshold_of(graphs, modes), graphs, rows, chosen)


def _within_intervals(
    density: Node, threshold: Node, graphs: dict[str, Node], rows: Records, chosen: Array, **inputs: Array
) -> Iterator[_Kind]:
    """The integral of a density over each chosen row's interval."""
    if not chosen.any():
        return
    n_nodes = gauss_nodes(rows.lower, rows.upper) * (threshold is IMPOSSIBLE)
    for n in np.unique(n_nodes[chosen]).tolist():
        ends, quadrature = {"y": rows.lower, "y2": rows.upper}, Quadrature(*rule(n), bound=graphs["interval"])
        yield _Kind(at_node(density, threshold), chosen & (n_nodes == n), ends | inputs, quadrature=quadrature)


def _by_known_cause(of_modes: tuple[Node, ...], first: int = 0) -> Node:
    """The graph of each row's failure mode. The input "cause" is the log of a bit mask: k log 2 for mode k."""
    if not (half := len(of_modes) // 2):
        return of_modes[0]
    earlier, later = _by_known_cause(of_modes[:half], first), _by_known_cause(of_modes[half:], first + half)
    return select(var("cause"), const((first + half - 0.5) * np.log(2)), earlier, later)


@lru_cache(maxsize=256)
def _as_hazards(log_survival: Node, log_densities: tuple[Node, ...]) -> tuple[Node, tuple[Node, ...]]:
    """log S and each mode's log h_k, where log f_k = log S + log h_k; or else 0 and each log f_k.

    Under independent modes, h_k has one mode's parameters only. The work then grows with the modes, not their square.
    """
    log_hazards = tuple(difference(density, log_survival) for density in log_densities)
    is_simpler = len(log_hazards) > 2 and all(h.variables < log_survival.variables for h in log_hazards)
    return (log_survival, log_hazards) if is_simpler and IMPOSSIBLE not in log_densities else (ZERO, log_densities)


def _on_record(graphs: dict[str, Node], rows: Records) -> Iterator[_Kind]:
    """The divisor under truncation: the probability that a unit outlasts its entry and fails by its truncation time."""
    if rows.is_truncated:
        entry, end = rows.window
        is_late, has_end = entry > 0, np.isfinite(end)
        yield _Kind(graphs["right"], is_late & ~has_end, {"y": entry}, sign=-1.0)
        yield _Kind(graphs["left"], ~is_late & has_end, {"y": end}, sign=-1.0)
        yield _Kind(graphs["interval"], is_late & has_end, {"y": entry, "y2": end}, sign=-1.0)


def contributions(layout: Layout, rows: Records) -> list[Contribution]:
    """All the terms of the log-likelihood of these rows."""
    return scored(layout, layout.scoring.graphs, rows if rows.cause is None else rows.with_modes(layout.lifetime.modes))


def scored(layout: Layout, graphs: dict[str, Node], rows: Records) -> list[Contribution]:
    """As `contributions`, with other graphs of `layout.scoring`, such as those of one class of units."""
    graphs = _after_repairs(layout, graphs, rows)
    return _placed([*_by_cause(graphs, rows, layout.time_scales is not None), *_on_record(graphs, rows)], rows, layout)


def truncation(layout: Layout, rows: Records) -> list[Contribution]:
    """The contributions of truncation alone: minus the log-probability of the truncation windows."""
    return _placed(_on_record(_after_repairs(layout, layout.scoring.graphs, rows), rows), rows, layout)


def _after_repairs(layout: Layout, graphs: dict[str, Node], rows: Records) -> dict[str, Node]:
    if rows.past is None or (effectiveness := layout.lifetime.effectiveness) is None:
        return graphs
    return {key: at_virtual_age(graph, effectiveness, rows.past.shape[1]) for key, graph in graphs.items()}


def _placed(kinds: Iterable[_Kind], rows: Records, layout: Layout) -> list[Contribution]:
    """A contribution for each kind that has any rows, with its inputs as logs."""
    found = []
    for graph, chosen, before_logs, sign, quadrature, is_integral in kinds:
        if (row := np.flatnonzero(chosen)).size:
            times = {name: values[row] for name, values in before_logs.items()}
            if is_integral and layout.time_scales and rows.x is not None:
                starts = layout.time_scales.histories.starts(rows.x[row, layout.time_scales.histories.width :])
                graph, times = (
                    add(graph, _LOG_WIDTH),
                    dict(zip(("y", "log_width"), by_stage(starts, *times.values()), strict=True)),
                )
            with np.errstate(divide="ignore"):
                inputs = {name: np.log(values) for name, values in times.items()}
            for logs in inputs.values():
                np.maximum(logs, LOG_ZERO, out=logs)
            if rows.past is not None and "y" in inputs:
                inputs |= zip(past_inputs(rows.past.shape[1]), rows.past.T.take(row, axis=1), strict=True)
            part = Contribution.of(graph, inputs, sign * rows.count[row], rows, row, layout)
            found.append(part if quadrature is None else replace(part, quadrature=quadrature))
    return found


def usual_graphs(lifetime: Lifetime) -> list[Node]:
    """The graphs that other data under this lifetime may need; none if they would be slow to compile."""
    if lifetime.has_parts or len(in_order([lifetime.graphs["right"]])) > _LARGE_GRAPH:
        return []
    return [*(lifetime.graphs[kind] for kind in ("exact", "right", "left", "interval")), _LOG_WIDTH]
