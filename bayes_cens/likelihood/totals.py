"""The likelihood as loops of machine code, which give each stratum's total and its derivatives.

That saves moving each row's parameters and slopes through memory, which for many rows costs more than the graph does.
A loop reads each stratum's rows from a range of fixed columns, so tests are selected or repeated without copying rows.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from itertools import combinations_with_replacement
from typing import NamedTuple, Self

import numpy as np

from .._util.arguments import Array
from .._util.threads import in_threads
from ..formulas import simd
from ..formulas.kernels import hessian_places, with_derivatives
from ..formulas.nodes import ONE, ZERO, Node, add, const, mul, substitute, var
from ..formulas.tracing import names
from ..model.layout import Layout
from ..model.predictor import Predictor
from ..numerics.newton import Derivatives
from .contributions import Contribution

MOST_TERMS = 32  # of a regression; with more, a product of matrices is quicker
_THREAD_CHUNK = 50_000  # rows for a thread

type _Source = tuple[tuple[int, Node], ...]  # each parameter that a source adds to, with its multiplier


def is_one_graph_per_row(part: Contribution, predictor: Predictor) -> bool:
    """Whether the rows have no quadrature, exposure or random effects, and at most `MOST_TERMS` regression terms."""
    has_sums = part.quadrature or part.exposure or predictor.effects
    return not has_sums and int(np.count_nonzero(predictor.loadings)) <= MOST_TERMS


def by_stratum(part: Contribution) -> list[Contribution]:
    if not np.ptp(part.stratum):
        return [part]
    return [part.take(np.flatnonzero(part.stratum == stratum)) for stratum in np.flatnonzero(np.bincount(part.stratum))]


class _Row(NamedTuple):
    """A row's log-likelihood as a graph of the columns and the sources, before it is differentiated."""

    graph: Node
    offsets: tuple[Node, ...]  # of the parameters
    sources: tuple[_Source, ...]
    weight: Node
    columns: tuple[str, ...]


@dataclass(frozen=True)
class Totals:
    """Some rows in order of stratum, as the columns that a compiled loop reads.

    A source is a number that all the rows of a stratum share: a parameter that is not fixed, or a coefficient.
    """

    row: _Row
    sources: Array  # indices into the lifetime's parameters, followed by the coefficients
    columns: Array  # (columns, rows)
    strata: Array
    ranges: Array  # (strata, 2): where each stratum's rows start and stop, as floats

    @classmethod
    def of(cls, part: Contribution, predictor: Predictor) -> Totals | None:
        """None unless the contribution `is_one_graph_per_row`."""
        if not is_one_graph_per_row(part, predictor):
            return None
        if np.any(part.stratum[1:] < part.stratum[:-1]):
            part = part.take(np.argsort(part.stratum, kind="stable"))
        starts = np.flatnonzero(np.append(True, part.stratum[1:] != part.stratum[:-1]))
        strata, stops, columns = part.stratum[starts], np.append(starts[1:], len(part.weight)), dict(part.inputs)

        def column(values: Array | float, is_worth_omitting: bool = True) -> Node:
            first, last = np.ravel(values)[[0, -1]]
            if is_worth_omitting and first == last and first in (0, 1) and not np.ptp(values):
                return ONE if np.any(values) else ZERO
            columns[name := f"column{len(columns)}"] = np.broadcast_to(values, part.weight.shape)
            return var(name)

        group, n_parameters = strata % len(predictor.index), len(predictor.loadings)
        is_source = predictor.free[group].any(axis=0)
        sources: dict[int, _Source] = {j: ((j, ONE),) for j in np.flatnonzero(is_source).tolist()}
        for k in np.flatnonzero(predictor.loadings.any(axis=0)).tolist() if part.x is not None else ():
            term, loadings = column(np.asarray(part.x)[:, k]), enumerate(predictor.loadings[:, k].tolist())
            sources[n_parameters + k] = tuple((j, mul(const(loading), term)) for j, loading in loadings if loading)
        fixed = np.where(is_source, 0.0, predictor.offset[group])
        fixed = np.repeat(fixed, stops - starts, axis=0) if np.any(fixed != fixed[0]) else fixed[0]
        known = predictor.offsets(part.x) if part.x is not None and predictor.has_offsets else 0
        offsets = tuple(map(column, (fixed + known).T))
        weight = column(part.weight, len(strata) == 1)  # each pattern of columns has a loop of its own to compile
        row = _Row(part.graph, offsets, tuple(sources.values()), weight, tuple(columns))
        table, ranges = np.array(list(columns.values())), np.column_stack([starts, stops]).astype(float)
        return cls(row, np.array(list(sources), np.intp), table, strata, ranges)

    def can_compile(self, order: int, most_nodes: int = simd.MOST_NODES) -> bool:
        return _can_compile(self.row.graph, len(self.row.offsets), order, most_nodes)

    def function(self, order: int) -> simd.Function:
        """The compiled loop from `simd.totals`, with the outputs of `with_derivatives` in the sources."""
        return _function(self.row, order)

    def sums(self, by_stratum: Array, order: int) -> Array:
        """Shape (strata, outputs), from every stratum's parameters and coefficients, shape (all strata, those)."""
        n = len(self.sources)
        sums = np.empty((len(self.strata), 1 + (n + n * (n + 1) // 2) * (order == 2)))
        numbers = np.ascontiguousarray(by_stratum[self.strata][:, self.sources])
        self.function(order)(len(self.strata), self.columns.shape[1], self.ranges, numbers, self.columns, sums)
        return sums

    def places(self, width: int) -> Array:
        """Where the outputs of order 2 lie among those of `with_derivatives` in all `width` possible sources."""
        first, second = np.triu_indices(len(self.sources))
        return np.concatenate([[0], 1 + self.sources, hessian_places(width)[self.sources[first], self.sources[second]]])


@dataclass(frozen=True)
class CompiledLikelihood:
    """The values and derivatives of `Likelihood`, from machine code."""

    layout: Layout
    parts: list[Totals]

    @classmethod
    def of(cls, layout: Layout, contributions: list[Contribution]) -> CompiledLikelihood | None:
        """None unless all the contributions can be compiled."""
        parts = []
        for piece in (piece for whole in contributions for piece in whole.chunks(_THREAD_CHUNK)):
            if (totals := Totals.of(piece, layout.predictor)) is None or not totals.can_compile(order=2):
                return None
            parts.append(totals)
        return cls(layout, parts)

    @cached_property
    def n_numbers(self) -> int:
        """The number of rows."""
        return sum(int(np.diff(part.ranges).sum()) for part in self.parts)

    def select(self, keep: Array) -> Self:
        kept = np.repeat(keep, self.layout.n_groups)
        renumbered, parts = np.cumsum(kept) - 1, []
        for part in self.parts:
            if (is_kept := kept[part.strata]).any():
                parts.append(replace(part, strata=renumbered[part.strata[is_kept]], ranges=part.ranges[is_kept]))
        return replace(self, parts=parts)

    def repeat(self, times: int, n_tests: int) -> Self:
        shifts = np.arange(times)[:, None] * n_tests * self.layout.n_groups
        parts = [
            replace(p, strata=(shifts + p.strata).ravel(), ranges=np.tile(p.ranges, (times, 1))) for p in self.parts
        ]
        return replace(self, parts=parts)

    def value(self, theta: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self._sums(theta, order=0).reshape(len(theta), -1).sum(axis=1))

    def __call__(self, theta: Array) -> Derivatives:
        width = sum(self.layout.predictor.loadings.shape)
        with np.errstate(all="ignore"):
            sums = self._sums(theta, order=2).T
            value = sums[0].reshape(len(theta), -1).sum(axis=1)
        return value, *self.layout.predictor.collect(sums[1 : 1 + width], sums[hessian_places(width)])

    def _sums(self, theta: Array, order: int) -> Array:
        """Shape (strata, outputs), with the outputs of `with_derivatives` in the parameters and the coefficients."""
        predictor = self.layout.predictor
        coefficients = np.repeat(theta[:, predictor.coefficients], self.layout.n_groups, axis=0)
        by_stratum = np.column_stack([*(value.ravel() for value in predictor.by_group(theta)), coefficients])
        width, is_large = by_stratum.shape[1], self.n_numbers > _THREAD_CHUNK
        sums = np.zeros((len(by_stratum), 1 + (width + width * (width + 1) // 2) * (order == 2)))
        for part in self.parts:
            part.function(order)  # compiled here once, and not by each thread
        pieces = (in_threads if is_large else map)(lambda part: part.sums(by_stratum, order), self.parts)
        for part, piece in zip(self.parts, pieces, strict=True):
            if order and len(part.sources) < width:
                sums[np.ix_(part.strata, part.places(width))] += piece
            else:
                sums[part.strata] += piece
        return sums


@lru_cache(maxsize=1024)
def _can_compile(graph: Node, n_parameters: int, order: int, most_nodes: int) -> bool:
    return simd.serves(with_derivatives(graph, names("u", n_parameters), order), most_nodes)


@lru_cache(maxsize=1024)
def _function(row: _Row, order: int) -> simd.Function:
    parameters, sources = names("u", len(row.offsets)), names("source", len(row.sources))
    values = dict(zip(parameters, row.offsets, strict=True))
    for terms, source in zip(row.sources, sources, strict=True):
        for j, multiplier in terms:
            values[parameters[j]] = add(values[parameters[j]], mul(multiplier, var(source)))
    outputs = with_derivatives(row.graph, parameters, order)
    weighted = [mul(row.weight, substitute(output, values)) for output in outputs]
    places = hessian_places(len(parameters))

    def total(terms: list[Node]) -> Node:
        return reduce(add, terms, ZERO)

    slopes = [total([mul(weighted[1 + j], a) for j, a in terms]) for terms in (row.sources if order else ())]
    curvatures = [
        total([mul(mul(weighted[places[j, k]], a), b) for j, a in first for k, b in second])
        for first, second in combinations_with_replacement(row.sources if order > 1 else (), 2)
    ]
    return simd.totals((weighted[0], *slopes, *curvatures), row.columns, sources)
