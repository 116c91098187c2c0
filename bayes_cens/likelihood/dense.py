"""A small test's likelihood with its kernels at hand and X in full, where u = offset + X @ theta.

With few rows, time goes by the number of NumPy calls and not by their size. This form needs the fewest,
and the quickest: `dot` and `take` start sooner than `@` and indexing.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._util.arguments import Array
from ..formulas.kernels import Kernel, hessian_places
from ..model.layout import Layout
from .contributions import Contribution


class _Part(NamedTuple):
    kernel: Kernel
    inputs: tuple[Array, ...]
    rows: slice  # among those of all the contributions


@dataclass(frozen=True)
class Dense:
    """The contributions of a single test in which no parameter is fixed. Without a `matrix`, u is `theta` itself."""

    parts: list[_Part]
    weight: Array
    offset: Array | None = None  # (parameters, rows)
    matrix: Array | None = None  # (parameters, rows, positions)

    @classmethod
    def of(cls, contributions: Sequence[Contribution], layout: Layout) -> Dense:
        parts, end = [], 0
        for own in contributions:
            rows = slice(end, end := end + len(own.weight))
            parts.append(_Part(own.kernel(layout.lifetime.variables, order=2), tuple(own.inputs.values()), rows))
        weight = np.concatenate([own.weight for own in contributions])
        x = [own.x for own in contributions if own.x is not None]
        if layout.n_groups == 1 and not x:
            return cls(parts, weight)
        group = np.concatenate([own.stratum for own in contributions])
        offset, matrix = layout.predictor.dense(group, np.concatenate(x) if x else None)
        return cls(parts, weight, offset.T, np.ascontiguousarray(matrix.swapaxes(0, 1)))

    def derivatives(self, theta: Array) -> tuple[Array, Array, Array]:
        """The value, X'g and X'WX, for a batch of one."""
        if self.matrix is None:
            sums = self._outputs(theta).dot(self.weight)
            return sums[:1], sums[None, 1 : 1 + len(theta)], sums.take(hessian_places(len(theta)))[None]
        n_parameters, n_rows, size = self.matrix.shape
        flat = self.matrix.reshape(n_parameters * n_rows, size)
        weighted = self._outputs(self.offset + flat.dot(theta).reshape(n_parameters, n_rows)) * self.weight
        curved = weighted.take(hessian_places(n_parameters), 0).transpose(2, 0, 1) @ self.matrix.swapaxes(0, 1)
        hessian = flat.T.dot(curved.swapaxes(0, 1).reshape(flat.shape))
        return weighted[:1].sum(axis=1), weighted[1 : 1 + n_parameters].reshape(1, -1).dot(flat), hessian[None]

    def _outputs(self, u: Array) -> Array:
        """As (outputs, rows)."""
        outputs = np.empty((1 + len(u) * (len(u) + 3) // 2, len(self.weight)))
        for kernel, inputs, rows in self.parts:
            # Arithmetic with the rows is quicker if a scalar is made an array first.
            for k, output in enumerate(kernel(np.asarray, *inputs, *(u if u.ndim == 1 else u[:, rows]))):
                outputs[k, rows] = output  # it may be a constant
        return outputs
