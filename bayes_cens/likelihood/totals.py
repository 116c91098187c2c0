"""One stratum's rows of a contribution as one loop of machine code, which gives their total and its derivatives.

That saves moving each row's parameters and slopes through memory, which for many rows costs more than the graph does.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np

from .._util.arguments import Array
from ..formulas import simd
from ..formulas.kernels import hessian_places, with_derivatives
from ..formulas.nodes import ONE, ZERO, Node, add, const, mul, substitute, var
from ..formulas.tracing import names
from ..model.predictor import Predictor
from .contributions import Contribution

MOST_TERMS = 32  # of a regression; with more, a product of matrices is quicker

type _Terms = tuple[tuple[int, Node], ...]  # for each source: the parameter that it adds to, and its multiplier


def is_one_graph_per_row(part: Contribution, predictor: Predictor) -> bool:
    """Whether the rows have no quadrature, exposure or random effects, and at most `MOST_TERMS` regression terms."""
    has_sums = part.quadrature or part.exposure or predictor.effects
    return not has_sums and int(np.count_nonzero(predictor.loadings)) <= MOST_TERMS


def by_stratum(part: Contribution) -> list[Contribution]:
    if not np.ptp(part.stratum):
        return [part]
    return [part.take(np.flatnonzero(part.stratum == stratum)) for stratum in np.flatnonzero(np.bincount(part.stratum))]


@dataclass(frozen=True)
class Totals:
    """The compiled loop over some rows of one stratum, with the columns that it reads."""

    function: simd.Function  # one of `simd.totals`
    n_outputs: int
    test: int
    sources: Array  # the positions of `theta` that it reads, perhaps more than once
    columns: Array
    # A profile asks for the value where one search ended, and begins the next there.
    _latest: dict[bytes, Array] = field(default_factory=dict, init=False, compare=False, repr=False)

    @classmethod
    def of(cls, part: Contribution, predictor: Predictor, order: int) -> Totals | None:
        """The loop for these rows; None if they are of several strata, or their graph cannot be compiled."""
        if not is_one_graph_per_row(part, predictor) or np.ptp(part.stratum):
            return None
        (test, group), columns = divmod(int(part.stratum[0]), len(predictor.index)), dict(part.inputs)

        def column(values: Array | float) -> Node:
            first, last = np.ravel(values)[[0, -1]]
            if first == last and first in (0, 1) and not np.ptp(values):
                return ONE if np.any(values) else ZERO
            columns[name := f"column{len(columns)}"] = np.broadcast_to(values, part.weight.shape)
            return var(name)

        free = np.flatnonzero(predictor.free[group]).tolist()
        terms, sources = [(j, ONE) for j in free], predictor.index[group, free].tolist()
        for j, k in np.argwhere(predictor.loadings).tolist() if part.x is not None else ():
            terms.append((j, mul(const(predictor.loadings[j, k]), column(np.asarray(part.x)[:, k]))))
            sources.append(predictor.first + k)
        known = predictor.offsets(part.x) if part.x is not None and predictor.has_offsets else 0
        offsets = tuple(map(column, (predictor.offset[group] + known).T))
        if (outputs := _outputs(part.graph, offsets, tuple(terms), column(part.weight), order)) is None:
            return None
        function = simd.totals(outputs, tuple(columns), names("source", len(terms)))
        return cls(function, len(outputs), test, np.array(sources, np.intp), np.array(list(columns.values())))

    def derivatives(self, theta: Array) -> tuple[float, Array, Array]:
        """The value, gradient and Hessian at one `theta`, for `order` 2."""
        sums, n = self._sums(theta[self.sources]), len(self.sources)
        gradient, hessian = np.zeros(len(theta)), np.zeros((len(theta), len(theta)))
        with np.errstate(all="ignore"):
            np.add.at(gradient, self.sources, sums[1 : 1 + n])
            np.add.at(hessian, (self.sources[:, None], self.sources), sums[hessian_places(n)])
        return sums[0], gradient, hessian

    def _sums(self, sources: Array) -> Array:
        if (sums := self._latest.get(key := sources.tobytes())) is None:
            sums = np.empty(self.n_outputs)
            self.function(self.columns.shape[1], sources, self.columns, sums)
            self._latest.clear()
            self._latest[key] = sums
        return sums


@lru_cache(maxsize=256)
def _outputs(graph: Node, offsets: tuple[Node, ...], terms: _Terms, count: Node, order: int) -> tuple[Node, ...] | None:
    """Graphs of a row's log-likelihood and its derivatives in the sources, in the order of `with_derivatives`."""
    parameters, sums = names("u", len(offsets)), list(offsets)
    if not simd.serves(in_parameters := with_derivatives(graph, parameters, order)):
        return None
    for (j, coefficient), source in zip(terms, names("source", len(terms)), strict=True):
        sums[j] = add(sums[j], mul(coefficient, var(source)))
    weighted = [mul(count, substitute(node, dict(zip(parameters, sums, strict=True)))) for node in in_parameters]
    pairs, places = combinations_with_replacement(terms if order > 1 else (), 2), hessian_places(len(parameters))
    slopes = (mul(weighted[1 + j], coefficient) for j, coefficient in terms)
    return weighted[0], *slopes, *(mul(mul(weighted[places[j, k]], a), b) for (j, a), (k, b) in pairs)
