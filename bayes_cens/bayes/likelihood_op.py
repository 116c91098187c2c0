"""The log-likelihood and its gradient as one compiled loop, for NUTS.

The loop is generated from the family's graphs and branches on each row's kind. One compilation therefore
serves data of any length and any mix of kinds, and PyTensor has almost nothing to rewrite.
"""

from __future__ import annotations

import hashlib
import inspect
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from .._arguments import Array
from ..families import Family
from ..formulas import compiled
from ..formulas.kernels import with_derivatives
from ..model.likelihood import Likelihood

_KINDS = ("exact", "right", "left", "interval")


def row_table(likelihood: Likelihood) -> Array:
    """One test's rows as the loop reads them: kind, two log times, count, then for each family parameter its
    position in `theta` (-1 if fixed) and its fixed value, then the design row."""
    layout = likelihood.layout
    slots = np.stack([np.where(layout.free, layout.index, -1), layout.known], axis=-1).reshape(
        layout.n_groups, -1
    )
    parts = [np.zeros((0, 4 + slots.shape[1] + layout.size - layout.n_base))]
    for b in likelihood.blocks:
        kind = np.full(len(b.count), _KINDS.index(b.kind))
        parts.append(
            np.column_stack(
                [kind, b.log_times[0], b.log_times[-1], b.count, slots[b.stratum], *[b.x] * (b.x is not None)]
            )
        )
    return np.concatenate(parts)


def _source(family: Family) -> str:
    p, powers = len(family.parameters), family.time_power.tolist()
    first = 4 + 2 * p  # column of the first covariate
    body = ["y, y2, count, shift = rows[i, 1], rows[i, 2], rows[i, 3], 0.0", "for a in range(q):"]
    body += [f"    shift += rows[i, {first} + a] * theta[base + a]"]
    for j in range(p):
        body += [f"at{j} = int(rows[i, {4 + 2 * j}])"]
        body += [f"u{j} = (theta[at{j}] if at{j} >= 0 else rows[i, {5 + 2 * j}]) + {powers[j]} * shift"]
    for code, kind in enumerate(_KINDS):
        lines, results = compiled.scalar_statements(
            with_derivatives(family.graphs[kind], family.variables, 1), kind
        )
        body += ["else:" if kind == _KINDS[-1] else f"{'elif' if code else 'if'} rows[i, 0] == {code}:"]
        body += [
            f"    {line}" for line in [*lines, *(f"d{k} = {result}" for k, result in enumerate(results))]
        ]
    # The spare last entry, position -1, takes the slopes of fixed parameters.
    body += [
        "out[size] += count * d0",
        *(f"out[at{j}] += count * d{j + 1}" for j in range(p)),
        "for a in range(q):",
    ]
    body += [
        f"    out[base + a] += count * rows[i, {first} + a] * ({' + '.join(f'{powers[j]} * d{j + 1}' for j in range(p))})"
    ]
    head = [
        "size, q = len(theta), rows.shape[1] - " + str(first),
        "base, out = size - q, np.zeros(size + 2)",
        "for i in range(len(rows)):",
    ]
    lines = [*head, *(f"    {line}" for line in body), "return out"]
    return "def log_likelihood(theta, rows):\n" + "".join(f"    {line}\n" for line in lines)


class LogLikelihood(Op):  # type: ignore[misc]
    """Maps `theta` and a `row_table` to a vector: the gradient, the value, and a spare entry."""

    __props__ = ("source",)

    def __init__(self, family: Family):
        self.source = _source(family)

    def make_node(self, theta: Any, rows: Any) -> Any:
        return Apply(self, [theta, rows], [pt.dvector()])

    def compile(self) -> Any:
        scope = compiled.SCOPE | {"np": np, "__name__": __name__}
        exec(self.source, scope)  # generated names and numbers only
        return numba.njit(error_model="numpy")(scope["log_likelihood"])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = self.compile()(*inputs)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        # Only the value is ever differentiated.
        return [cotangents[0][-2] * outputs[0][:-2], pt.zeros_like(inputs[1])]

    def __str__(self) -> str:
        return "LogLikelihood"


@register_funcify_and_cache_key(LogLikelihood)
def _compile(op: LogLikelihood, **_: Any) -> tuple[Any, str]:
    """PyTensor keeps the machine code on disk under this key."""
    return op.compile(), hashlib.sha256((op.source + inspect.getsource(compiled)).encode()).hexdigest()
