"""The posterior density and its gradient as compiled loops, for NUTS.

The likelihood's loop is generated from the family's graphs and branches on each row's kind. Everything else
arrives in one packed vector, so a compilation serves any data, sharing pattern and smooth priors.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from .._util.arguments import Array
from ..formulas import compiled
from ..formulas.kernels import with_derivatives
from ..lifetimes import Family
from ..model.priors.base import Form, SmoothPrior
from .density import Density
from .warp import FLOOR, Warp

HEADER = 4  # where the affine map, the priors and the rows begin, and the number of covariates
_KINDS = ("exact", "right", "left", "interval")


def pack(density: Density, warp: Warp, start: Array, factor: Array, hyper: list[float]) -> Array:
    """The header, other priors' hyperparameters, the affine map, each position's `Form` and warp, and the rows."""
    layout = density.layout
    # The last column links the positions of a joint prior to the first of them.
    priors = np.zeros((layout.size, len(Form._fields)))
    priors[:, -1] = np.arange(layout.size)
    for term in density.prior.terms:
        if isinstance(term.prior, SmoothPrior):
            priors[term.positions] = np.column_stack(
                np.broadcast_arrays(*term.prior.form(term.positive)[1:], term.positions[0])
            )
    # A row: its kind, two log times and count; each family parameter's position (-1 if fixed) and fixed value; x.
    slots = np.stack([np.where(layout.free, layout.index, -1), layout.known], axis=-1).reshape(layout.n_groups, -1)
    rows = [
        np.column_stack(
            [
                np.full(len(b.count), _KINDS.index(b.kind)),
                b.log_times[0],
                b.log_times[-1],
                b.count,
                slots[b.stratum],
                *([] if b.x is None else [b.x]),
            ]
        )
        for b in density.likelihood.blocks
    ]
    warps = np.zeros((layout.size, 3))
    warps[warp.positions] = np.column_stack([warp.signs, warp.partners, warp.origins])
    sections = [np.array(hyper), np.column_stack([start, factor]), np.hstack([priors, warps])]
    offsets = HEADER + np.cumsum([section.size for section in sections])
    return np.concatenate([offsets, [layout.size - layout.n_base], *(part.ravel() for part in (*sections, *rows))])


_AFFINE = """
def kernel(z, packed):
    n, out = len(z), np.zeros(len(z))
    for i in range(n):
        row = int(packed[0]) + i * (n + 1)
        for j in range(i + 1):
            out[{to}] += packed[row + 1 + j] * z[{source}]
        out[i] += {shift}
    return out
"""

# The result holds the value, the gradient, and a spare entry for the slopes of fixed parameters.
_DENSITY = """
def kernel(x, packed):
    size, q = len(x), int(packed[3])
    out, theta, totals = np.zeros(size + 2), np.zeros(size), np.zeros(size)
    for i in range(size):
        at = int(packed[1]) + 11 * i
        theta[i] = x[i]
        if packed[at + 8] != 0:
            theta[i] = packed[at + 10] + math.sinh(x[i]) / ({floor} + math.exp(packed[at + 8] * x[int(packed[at + 9])]))
        if packed[at + 6] != 0:
            totals[int(packed[at + 7])] += math.exp(theta[i])
    for i in range(size):
        at = int(packed[1]) + 11 * i
        v = math.exp(theta[i]) if packed[at + 1] != 0 or packed[at + 5] != 0 else 0.0
        z, w = (theta[i] - packed[at + 2]) * packed[at + 3], (v - packed[at + 4]) * packed[at + 5]
        out[0] += packed[at] * theta[i] - packed[at + 1] * v - 0.5 * (z * z + w * w)
        out[1 + i] += packed[at] - packed[at + 1] * v - z * packed[at + 3] - w * v * packed[at + 5]
        if packed[at + 6] != 0:
            out[1 + i] += packed[at + 6] * v / totals[int(packed[at + 7])]
            if packed[at + 7] == i:
                out[0] += packed[at + 6] * math.log(totals[i])
    for at in range(int(packed[2]), len(packed), {width} + q):
        y, y2, count, shift = packed[at + 1], packed[at + 2], packed[at + 3], 0.0
        for a in range(q):
            shift += packed[at + {width} + a] * theta[size - q + a]
{rows}
        out[0] += count * d0
        for a in range(q):
            out[1 + size - q + a] += count * packed[at + {width} + a] * ({by_shift})
    for i in range(size):
        at = int(packed[1]) + 11 * i
        if packed[at + 8] != 0:
            partner = int(packed[at + 9])
            steepness = {floor} + math.exp(packed[at + 8] * x[partner])
            out[0] += math.log(math.cosh(x[i]) / steepness)
            slope = packed[at + 8] * (1 - {floor} / steepness)
            out[1 + partner] -= slope * (1 + out[1 + i] * (theta[i] - packed[at + 10]))
            out[1 + i] = out[1 + i] * math.cosh(x[i]) / steepness + math.tanh(x[i])
    return out
"""


def _density_source(family: Family) -> str:
    lines, powers = [], list(enumerate(family.time_power.tolist()))
    for j, power in powers:
        lines += [f"at{j} = int(packed[at + {4 + 2 * j}])"]
        lines += [f"u{j} = (theta[at{j}] if at{j} >= 0 else packed[at + {5 + 2 * j}]) + {power} * shift"]
    for code, kind in enumerate(_KINDS):
        body, results = compiled.scalar_statements(with_derivatives(family.graphs[kind], family.variables, 1), kind)
        lines += ["else:" if kind == _KINDS[-1] else f"{'elif' if code else 'if'} packed[at] == {code}:"]
        lines += [f"    {line}" for line in [*body, *(f"d{k} = {result}" for k, result in enumerate(results))]]
    lines += [f"out[1 + at{j} if at{j} >= 0 else size + 1] += count * d{j + 1}" for j, _ in powers]
    by_shift = " + ".join(f"{power} * d{j + 1}" for j, power in powers)
    return _DENSITY.format(
        width=4 + 2 * len(powers), rows="\n".join(f"        {line}" for line in lines), by_shift=by_shift, floor=FLOOR
    )


class _Kernel(Op):  # type: ignore[misc]
    """A vector function of a vector and the packed data, given as numba source."""

    __props__ = ("source",)

    def __init__(self, source: str):
        self.source = source

    def make_node(self, vector: Any, packed: Any) -> Any:
        return Apply(self, [vector, packed], [pt.dvector()])

    def function(self) -> Callable[..., Array]:
        scope: dict[str, Any] = compiled.SCOPE | {"np": np, "__name__": __name__}
        exec(self.source, scope)  # generated names and numbers only
        return scope["kernel"]  # type: ignore[no-any-return]

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = numba.njit(error_model="numpy")(self.function())(*inputs)

    def __str__(self) -> str:
        return type(self).__name__


class Affine(_Kernel):
    """start + factor @ z."""

    def __init__(self) -> None:
        super().__init__(_AFFINE.format(to="i", source="j", shift="packed[row]"))

    def infer_shape(self, *args: Any) -> Any:
        return [args[-1][0]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        transposed = _Kernel(_AFFINE.format(to="j", source="i", shift=0.0))
        return [transposed(cotangents[0], inputs[1]), pt.zeros_like(inputs[1])]


class LogDensity(_Kernel):
    """The log-likelihood plus the smooth priors, then its gradient. Only the first entry may be differentiated."""

    def __init__(self, family: Family):
        super().__init__(_density_source(family))

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [cotangents[0][0] * outputs[0][1:-1], pt.zeros_like(inputs[1])]


@register_funcify_and_cache_key(_Kernel)
def _compile(op: _Kernel, **_: Any) -> tuple[Any, str]:
    """PyTensor keeps the machine code on disk under this key."""
    jitted = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)(op.function())
    return jitted, compiled.cache_key(op.source)
