"""A family's graphs in PyTensor.

PyTensor differentiates in reverse, where a NaN in a branch not taken still spoils the gradient. So every
branch here is given arguments clamped to where it is safe.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

from ..formulas import compiled, nodes, special
from ..formulas.nodes import Node

_ROOT_2 = math.sqrt(2)


def _at_least(x: Any, floor: float) -> Any:
    return pt.switch(x < floor, floor, x)


def _log_cdf(h: Any, *_: Any) -> Any:
    return pt.switch(h < -40, h, pt.log1mexp(-pt.exp(_at_least(h, -40))))


def _flip(h: Any, *_: Any) -> Any:
    return pt.switch(h > 3.7, -pt.exp(h), pt.log(-_log_cdf(-_at_least(-h, -3.7))))


def _log_ndtr(x: Any) -> Any:
    low, high = -_at_least(-x, 0), _at_least(x, 0)
    return pt.switch(x < 0, pt.log(pt.erfcx(-low / _ROOT_2) / 2) - low**2 / 2, pt.log1p(-pt.erfc(high / _ROOT_2) / 2))


class LogGamma(Op):  # type: ignore[misc]
    """log P or log Q of two vectors, given as logs. PyTensor's own `gammaincc` underflows in the tail."""

    __props__ = ("op",)

    def __init__(self, op: str):
        self.op = op

    def make_node(self, log_a: Any, log_x: Any) -> Any:
        return Apply(self, [log_a, log_x], [pt.dvector()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        with np.errstate(all="ignore"):
            outputs[0][0] = special.FUNCTIONS[self.op](*inputs)

    def infer_shape(self, *args: Any) -> Any:
        return [args[-1][0]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        graph, values = (
            nodes.call(self.op, nodes.var("a"), nodes.var("x")),
            dict(zip("ax", inputs, strict=True)),
        )
        return [cotangents[0] * evaluate(nodes.derivative(graph, name), values) for name in "ax"]


@register_funcify_default_op_cache_key(LogGamma)
def _compile_log_gamma(op: LogGamma, **_: Any) -> Any:
    upper, log_gamma = op.op == "log_gamma_q", compiled.log_gamma

    @numba.njit
    def each(log_a: Any, log_x: Any) -> Any:
        result = np.empty(len(log_a))
        for i in range(len(result)):
            result[i] = log_gamma(upper, log_a[i], log_x[i])
        return result

    return each


def _log_gamma(op: str) -> Callable[..., Any]:
    def apply(log_a: Any, log_x: Any) -> Any:
        log_a, log_x = pt.broadcast_arrays(log_a, log_x)
        return LogGamma(op)(log_a.ravel(), log_x.ravel()).reshape(log_a.shape)

    return apply


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    name: getattr(pt, name)
    for name in (
        "add",
        "sub",
        "mul",
        "neg",
        "exp",
        "log",
        "log1p",
        "expm1",
        "sin",
        "cos",
        "arctan",
        "softplus",
        "expit",
        "log1mexp",
        "gammaln",
        "digamma",
    )
} | {
    "div": pt.true_div,
    "trigamma": lambda x: pt.polygamma(1, x),
    "log_cdf": _log_cdf,
    "flip": _flip,
    "select": lambda a, b, below, otherwise: pt.switch(a < b, below, otherwise),
    "log_ndtr": _log_ndtr,
    "mills": lambda x: pt.exp(-(x**2 + math.log(2 * math.pi)) / 2 - _log_ndtr(x)),
    "ndtri_exp": lambda x: -_ROOT_2 * pt.erfcinv(2 * pt.exp(x)),
    "log_gamma_p": _log_gamma("log_gamma_p"),
    "log_gamma_q": _log_gamma("log_gamma_q"),
    "gamma_slope": lambda slope, _: slope,
}


def evaluate(graph: Node, variables: Mapping[str, Any]) -> Any:
    """A graph as a PyTensor expression of the given variables."""
    values: dict[Node, Any] = {}
    for node in nodes.in_order([graph]):
        if node.op in ("var", "const"):
            values[node] = pt.as_tensor(variables[node.value] if node.op == "var" else np.float64(node.value))
        else:
            values[node] = _FUNCTIONS[node.op](*(values[arg] for arg in node.args))
    return values[graph]
