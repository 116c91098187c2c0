"""A graph in PyTensor, and the operations that it lacks. Importing this imports PyTensor.

PyTensor differentiates in reverse, where a NaN in a branch not taken still spoils the gradient. So every
branch here is given arguments clamped to where it is safe.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, partial
from importlib.util import find_spec
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad as disconnected_grad
from pytensor.graph import Apply, Op

from . import arrays, compiled, nodes, rule
from .nodes import Node, is_summand
from .operations import OPERATIONS, derivative
from .tracing import names, trace

_ROOT_2 = math.sqrt(2)
_NEWTON_STEPS = 6


def _at_least(x: Any, floor: float) -> Any:
    return pt.switch(x < floor, floor, x)


def _at_most(x: Any, ceiling: float) -> Any:
    return pt.switch(x > ceiling, ceiling, x)


def log_cdf(h: Any) -> Any:
    clamped = _at_most(_at_least(h, -40), 7)  # from h = 7 on, F is 1 to the last digit
    return pt.switch(h < -40, h, pt.log1mexp(-pt.exp(clamped)))


def flip(h: Any) -> Any:
    return pt.switch(h > 3.7, -pt.exp(h), pt.log(-log_cdf(_at_most(h, 3.7))))


def log_ndtr(x: Any) -> Any:
    low, high = _at_most(x, 0), _at_least(x, 0)
    return pt.switch(x < 0, pt.log(pt.erfcx(-low / _ROOT_2) / 2) - low**2 / 2, pt.log1p(-pt.erfc(high / _ROOT_2) / 2))


def logaddexp(a: Any, b: Any) -> Any:
    larger, smaller = pt.switch(a < b, b, a), pt.switch(a < b, a, b)
    return larger + pt.softplus(pt.switch(pt.eq(smaller, -np.inf), -np.inf, smaller - larger))


def mills(x: Any) -> Any:
    low, high = _at_most(x, 0), _at_least(x, 0)
    return math.sqrt(2 / math.pi) * pt.switch(
        x < 0, 1 / pt.erfcx(-low / _ROOT_2), pt.exp(-(high**2) / 2) / pt.erfc(-high / _ROOT_2)
    )


def ndtri_exp(x: Any) -> Any:
    """As `compiled.ndtri_exp`, with enough steps for any x."""
    is_upper = x > -math.log(2)
    log_tail = pt.switch(is_upper, pt.log1mexp(_at_least(x, -1)), x)
    z = -_ROOT_2 * pt.sqrt(-log_tail)
    for _ in range(_NEWTON_STEPS):
        scaled = pt.erfcx(-z / _ROOT_2)
        z = z + (log_tail - pt.log(scaled / 2) + z**2 / 2) * scaled * math.sqrt(math.pi / 2)
    return pt.switch(is_upper, -z, z)


class LogGamma(Op):  # type: ignore[misc]
    """log P or log Q of two vectors, given as logs. PyTensor's own `gammaincc` underflows in the tail."""

    __props__ = ("op",)

    def __init__(self, op: str):
        self.op = op

    def make_node(self, log_a: Any, log_x: Any) -> Any:
        return Apply(self, [log_a, log_x], [pt.dvector()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        with np.errstate(all="ignore"):
            outputs[0][0] = arrays.log_gamma(self.op == "log_gamma_q", *inputs)

    def infer_shape(self, *args: Any) -> Any:
        return [args[-1][0]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        graph = nodes.call(self.op, nodes.var("a"), nodes.var("x"))
        values = dict(zip("ax", inputs, strict=True))
        return [cotangents[0] * evaluate(derivative(graph, name), values) for name in "ax"]


def _compile_log_gamma(op: LogGamma, **_: Any) -> Any:
    upper, one = op.op == "log_gamma_q", compiled.log_gamma

    @numba.njit
    def each(log_a: Any, log_x: Any) -> Any:
        result = np.empty(len(log_a))
        for i in range(len(result)):
            result[i] = one(upper, log_a[i], log_x[i])
        return result

    return each, compiled.cache_key(op.op)


with suppress(ImportError):  # the name is undocumented; without it, PyTensor calls `perform`, which is only slower
    from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

    register_funcify_and_cache_key(LogGamma)(_compile_log_gamma)


@cache
def _register_with_jax() -> None:
    """Register `LogGamma` with JAX. This waits for its first use, as JAX is optional and slow to import."""
    if find_spec("jax"):
        from pytensor.link.jax.dispatch import jax_funcify

        from . import in_jax

        jax_funcify.register(LogGamma, lambda op, **_: partial(in_jax.log_gamma, op.op == "log_gamma_q"))


def log_gamma(op: str, log_a: Any, log_x: Any) -> Any:
    _register_with_jax()
    log_a, log_x = pt.broadcast_arrays(log_a, log_x)
    return LogGamma(op)(log_a.ravel(), log_x.ravel()).reshape(log_a.shape)


def evaluate(graph: Node, variables: Mapping[str, Any]) -> Any:
    """A graph as a PyTensor expression of the given variables."""
    values: dict[Node, Any] = {}
    variables = {nodes.DISTANCE: rule.DISTANCES, nodes.WEIGHT: rule.WEIGHTS, **variables}
    for node in nodes.in_order([graph]):
        if node.op in ("var", "const"):
            values[node] = pt.as_tensor(variables[node.value] if node.op == "var" else np.float64(node.value))
            continue
        # The rule's points lie along a last axis.
        args = [values[arg][..., None] if is_summand(node) > is_summand(arg) else values[arg] for arg in node.args]
        values[node] = OPERATIONS[node.op].tensor(sys.modules[__name__], *args)
    return values[graph]


def apply(formula: Callable[..., Any], *arguments: Any) -> Any:
    """A NumPy formula at PyTensor arguments."""
    variables = names("a", len(arguments))
    return evaluate(trace(formula, variables), dict(zip(variables, arguments, strict=True)))
