"""A contribution's sum over its rows at many draws of `theta`, for one test or for each of a stack.

Terms in the parameters alone are worked out once for each draw, and terms in the rows alone once for all.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._util.arguments import Array
from .._util.threads import in_threads
from ..formulas import simd
from ..formulas.kernels import Kernel, as_is, numpy_kernel
from ..formulas.nodes import Node, add, exp, hoist, mul, neg, rebuilt, substitute, var
from ..formulas.tracing import names
from ..model.predictor import Predictor
from .contributions import Contribution

_THREAD_CHUNK = 1_000_000  # rows x draws for a thread: about a millisecond's work
_LEAST_THREAD_CHUNK = 256  # rows
_CHUNK = 16_384  # rows x draws that NumPy takes at a time, so that its temporaries stay in cache
_MODERATE = 1e40  # a row's factor within this ratio of 1 cannot offset an overflow in a draw's factor


class _Split(NamedTuple):
    """A graph whose variables are terms in the rows alone or in the draws alone, and the kernels of those terms."""

    graph: Node
    of_rows: tuple[str, ...]
    of_draws: tuple[str, ...]
    row_terms: Kernel
    draw_terms: Kernel
    on_arrays: Kernel
    in_simd: bool
    exponentials: list[int]  # the indices of the rows' terms that are exponentials


@dataclass(frozen=True)
class ByDraw:
    """The log-likelihood at many draws, of a contribution that `is_one_graph_per_row`."""

    split: _Split
    by_row: Array  # (rows, terms), in the order of their strata
    stratum: Array

    @classmethod
    def of(cls, part: Contribution, predictor: Predictor, parameters: tuple[str, ...]) -> ByDraw:
        columns, sums = {**part.inputs, "count": part.weight}, []
        for j, design in predictor.designs(part.x):
            for k in np.flatnonzero(predictor.loadings[j]).tolist():
                columns[f"x{j}_{k}"] = design[:, k]
                sums.append((parameters[j], mul(var(f"x{j}_{k}"), var(f"b{k}"))))
        if part.x is not None and predictor.has_offsets:
            for j, offset in enumerate(predictor.offsets(part.x).T):
                columns[f"offset{j}"] = offset
                sums.append((parameters[j], var(f"offset{j}")))
        drawn = (*parameters, *names("b", predictor.loadings.shape[1]))
        for is_factored in (True, False):
            split = _split(part.graph, tuple(sums), tuple(columns), drawn, is_factored)
            with np.errstate(all="ignore"):
                by_row = np.column_stack(split.row_terms(as_is, *columns.values()))
            if np.all(((factors := by_row[:, split.exponentials]) > 1 / _MODERATE) & (factors < _MODERATE)):
                break
        order = np.argsort(part.stratum, kind="stable")
        return cls(split, by_row[order], part.stratum[order])

    def __call__(self, by_group: list[Array], coefficients: Array) -> Array:
        """Shape (tests, draws). A parameter is (tests, groups, draws); `coefficients` is (terms, tests, 1, draws)."""
        shape, terms = by_group[0].shape, self.split.draw_terms(as_is, *by_group, *coefficients)
        by_draw = np.empty((len(terms), *shape))
        for line, term in zip(by_draw, terms, strict=True):
            line[...] = term
        by_draw = by_draw.reshape(len(terms), shape[0] * shape[1], shape[2])
        sums = self._in_simd(by_draw) if self.split.in_simd else self._on_arrays(by_draw)
        return np.asarray(sums.reshape(shape).sum(axis=1))

    def _in_simd(self, by_draw: Array) -> Array:
        _, n_strata, n_draws = by_draw.shape
        function = simd.summed_over_rows(self.split.graph, self.split.of_rows, self.split.of_draws)
        starts, size = np.searchsorted(self.stratum, np.arange(n_strata + 1)), len(self.stratum)
        step = max(_THREAD_CHUNK // n_draws, _LEAST_THREAD_CHUNK * n_strata)

        def chunk_sums(start: int) -> Array:
            sums = np.empty((n_strata, n_draws))
            limits = starts if size <= step else np.clip(starts, start, start + step)
            function(n_strata, n_draws, limits, self.by_row, by_draw, sums)
            return sums

        return np.asarray(sum(in_threads(chunk_sums, range(0, size, step))))

    def _on_arrays(self, by_draw: Array) -> Array:
        sums, step = np.zeros(by_draw.shape[1:]), max(1, _CHUNK // by_draw.shape[2])
        for some in (slice(start, start + step) for start in range(0, len(self.stratum), step)):
            stratum = self.stratum[some]
            (values,) = self.split.on_arrays(as_is, *self.by_row[some].T[..., None], *by_draw[:, stratum])
            firsts = np.flatnonzero(np.diff(stratum, prepend=-1))
            sums[stratum[firsts]] += np.add.reduceat(values, firsts)
        return sums


@lru_cache(maxsize=256)
def _split(
    graph: Node, sums: tuple[tuple[str, Node], ...], columns: tuple[str, ...], drawn: tuple[str, ...], is_factored: bool
) -> _Split:
    """Split a graph by rows and draws. `sums` pairs a parameter with each term that the rows add to it."""
    moved: dict[str, Node] = {}
    for parameter, term in sums:
        moved[parameter] = add(moved.get(parameter, var(parameter)), term)
    graph = mul(var("count"), substitute(graph, moved))
    graph, draw_terms = hoist(_factored(graph, columns, drawn) if is_factored else graph, drawn, "d")
    graph, row_terms = hoist(graph, columns, "r")
    of_rows, of_draws = names("r", len(row_terms)), names("d", len(draw_terms))
    kernels = numpy_kernel(row_terms, columns), numpy_kernel(draw_terms, drawn)
    on_arrays = numpy_kernel([graph], [*of_rows, *of_draws])
    exponentials = [k for k, term in enumerate(row_terms) if term.op == "exp"]
    return _Split(graph, of_rows, of_draws, *kernels, on_arrays, simd.serves([graph]), exponentials)


def _factored(graph: Node, columns: tuple[str, ...], drawn: tuple[str, ...]) -> Node:
    """The graph with exp(row term + draw term) as a product, which saves an exponential for every row and draw."""

    def product(node: Node) -> Node | None:
        if node.op != "exp" or (power := node.args[0]).op not in ("add", "sub"):
            return None
        first, second = power.args[0], neg(power.args[1]) if power.op == "sub" else power.args[1]
        if not (first.variables and second.variables):
            return None
        for of_row, of_draw in ((first, second), (second, first)):
            if of_row.variables.issubset(columns) and of_draw.variables.issubset(drawn):
                return mul(exp(of_row), exp(of_draw))
        return None

    return rebuilt(graph, product)
