"""Every operation that a graph may hold, one record each: its value in each backend, its derivative and its sign.

Three operations keep the tails accurate:

    log1mexp(x)  = log(1 - exp(x))
    log_cdf(h)   = log(1 - exp(-exp(h)))      log F, given the log of the cumulative hazard
    flip(h)      = log(-log_cdf(h))           log(-log F) given log(-log S); its own inverse
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from . import arrays
from .nodes import ONE, ZERO, Node, add, call, const, div, exp, log_cdf, mul, neg, rebuilt, select, sub

type Slope = Callable[[Node], Node]  # the derivative of any node, with respect to the variable in hand

_EXP_IS_ZERO = const(-745)  # below this
_GAMMA_STEP = 1e-3
# Twelve times the weights of a five-point difference, by the derivative's order.
_FIVE_POINT = {1: (1, -8, 0, 8, -1), 2: (-1, 16, -30, 16, -1), 3: (-6, 12, 0, -12, 6)}


@dataclass(frozen=True)
class Operation:
    """One operation.

    Attributes
    ----------
    array
        Its value on NumPy arrays; or None if `scalar` is plain arithmetic, which serves arrays too.
    scalar
        Its value on single numbers, as text for numba. It may call `math` and the functions of `compiled`. Most are
        written inline, since every function that numba has to compile adds to the first fit's wait.
    tensor
        Its value in PyTensor. The first argument is the module `tensors`, so that it is imported only when needed.
    derivative
        Builds the derivative, from a node of this operation and a `Slope` that differentiates its arguments.
    sign
        1 or -1 if the value always has that sign, else 0; or a function of the arguments' signs.
    traced_as
        The NumPy or SciPy function that a formula calls for just this operation.
    """

    array: Callable[..., Any] | None
    scalar: str
    tensor: Callable[..., Any]
    derivative: Callable[[Node, Slope], Node]
    sign: int | Callable[..., int] = 0
    traced_as: str | None = None


def _chain(slope: Callable[[Node, Node], Node]) -> Callable[[Node, Slope], Node]:
    """The derivative of f(x), from its slope given f and x. Any later arguments are terms that the value reuses."""
    return lambda f, d: mul(slope(f, f.args[0]), d(f.args[0]))


def _same_sign(sign: int) -> int:
    return sign


def _logaddexp_derivative(f: Node, d: Slope) -> Node:
    def part(term: Node, other: Node) -> Node:
        lead = sub(term, other)
        # A negligible term's slopes may overflow. If both terms are minus infinity, the lead is NaN and both drop out.
        share = select(neg(_EXP_IS_ZERO), lead, ONE, call("expit", lead))
        return select(_EXP_IS_ZERO, lead, mul(share, d(term)), ZERO)

    a, b = f.args
    return add(part(a, b), part(b, a))


def _differenced(function: Callable[[Node], Node], at: Node, step: Node, order: int) -> Node:
    total = ZERO
    for k, weight in enumerate(_FIVE_POINT[order], start=-2):
        total = add(total, mul(const(weight / 12), function(add(at, mul(const(k), step)))))
    for _ in range(order):
        total = div(total, step)
    return total


def across_seams(value: Node, seam: Node, step: Node, order: int = 0) -> Node:
    """`value`, or its derivative of this `order` by differences in `seam`, a "seam" node inside it."""

    def at(moved: Node) -> Node:
        return rebuilt(value, lambda old: moved if old is seam else old if old.op == "across_seams" else None)

    if value is ZERO:
        return ZERO
    result = _differenced(at, seam, step, order) if order else value
    return call("across_seams", result, value, seam, step, const(order))


def _across_seams_derivative(f: Node, d: Slope) -> Node:
    _, value, seam, step, order = f.args
    by_the_rest, moves = across_seams(d(value), seam, step, int(order.value)), d(seam.args[0])
    if moves is ZERO:
        return by_the_rest
    return add(by_the_rest, mul(across_seams(value, seam, step, int(order.value) + 1), moves))


def _gamma_time_slope(f: Node) -> Node:
    """Derivative in log x of log P(a, x) or log Q(a, x)."""
    log_a, log_x = f.args
    a = exp(log_a)
    slope = exp(sub(sub(sub(mul(a, log_x), exp(log_x)), call("gammaln", a)), f))
    return slope if f.op == "log_gamma_p" else neg(slope)


def _gamma_shape_slope(f: Node, order: int) -> Node:
    """Derivative in log a, which has no closed form: five-point differences, good to about 1e-10."""
    log_a, log_x = f.args
    step = mul(const(_GAMMA_STEP), exp(mul(const(-0.5), call("softplus", log_a))))
    return _differenced(lambda moved: call(f.op, moved, log_x), log_a, step, order)


def _gamma_derivative(f: Node, d: Slope) -> Node:
    log_a, log_x = f.args
    if d(log_a) is ZERO:
        return mul(_gamma_time_slope(f), d(log_x))
    by_shape = call("gamma_slope", _gamma_shape_slope(f, 1), f)
    return add(mul(by_shape, d(log_a)), mul(_gamma_time_slope(f), d(log_x)))


def _gamma_slope_derivative(f: Node, d: Slope) -> Node:
    """The derivative of a "gamma_slope", from the function itself, since differences of differences lose digits."""
    gamma = f.args[1]
    log_a, log_x = gamma.args
    a = exp(log_a)
    mixed = mul(_gamma_time_slope(gamma), sub(mul(a, sub(log_x, call("digamma", a))), f))
    return add(mul(_gamma_shape_slope(gamma, 2), d(log_a)), mul(mixed, d(log_x)))


OPERATIONS: dict[str, Operation] = {
    "neg": Operation(
        array=None,
        scalar="-{0}",
        tensor=lambda t, a: -a,
        derivative=lambda f, d: neg(d(f.args[0])),
        sign=lambda a: -a,
    ),
    "add": Operation(
        array=None,
        scalar="{0} + {1}",
        tensor=lambda t, a, b: a + b,
        derivative=lambda f, d: add(*map(d, f.args)),
        sign=lambda a, b: a if a == b else 0,
    ),
    "sub": Operation(
        array=None,
        scalar="{0} - {1}",
        tensor=lambda t, a, b: a - b,
        derivative=lambda f, d: sub(*map(d, f.args)),
        sign=lambda a, b: a if a == -b else 0,
    ),
    "mul": Operation(
        array=None,
        scalar="{0} * {1}",
        tensor=lambda t, a, b: a * b,
        derivative=lambda f, d: add(mul(d(f.args[0]), f.args[1]), mul(f.args[0], d(f.args[1]))),
        sign=lambda a, b: a * b,
    ),
    "div": Operation(
        array=None,
        scalar="{0} / {1}",
        tensor=lambda t, a, b: a / b,
        derivative=lambda f, d: div(sub(d(f.args[0]), mul(f, d(f.args[1]))), f.args[1]),
        sign=lambda a, b: a * b,
    ),
    "select": Operation(
        array=lambda a, b, below, otherwise: np.where(a < b, below, otherwise),
        scalar="({2} if {0} < {1} else {3})",
        tensor=lambda t, a, b, below, otherwise: t.pt.switch(a < b, below, otherwise),
        derivative=lambda f, d: select(f.args[0], f.args[1], d(f.args[2]), d(f.args[3])),
    ),
    "held": Operation(  # stops the gradient, for a shift that cancels from the result
        array=None,
        scalar="{0}",
        tensor=lambda t, x: t.disconnected_grad(x),
        derivative=lambda f, d: ZERO,
    ),
    "total": Operation(  # the sum over the quadrature rule's points; each backend writes its own loop
        array=None,
        scalar="{0}",
        tensor=lambda t, terms: terms.sum(axis=-1),
        derivative=lambda f, d: ZERO if d(f.args[0]) is ZERO else call("total", d(f.args[0])),
        sign=_same_sign,
    ),
    "seam": Operation(  # marks an argument that "across_seams" differentiates by finite differences
        array=None,
        scalar="{0}",
        tensor=lambda t, x: x,
        derivative=lambda f, d: ZERO,
    ),
    "across_seams": Operation(  # equals its first argument; see the function of this name
        array=None,
        scalar="{0}",
        tensor=lambda t, result, *_: result,
        derivative=_across_seams_derivative,
    ),
    "exp": Operation(
        array=np.exp,
        scalar="math.exp({0})",
        tensor=lambda t, x: t.pt.exp(x),
        derivative=_chain(lambda f, x: f),
        sign=1,
    ),
    "log": Operation(
        array=np.log,
        scalar="math.log({0})",
        tensor=lambda t, x: t.pt.log(x),
        derivative=_chain(lambda f, x: div(ONE, x)),
    ),
    "log1p": Operation(
        array=np.log1p,
        scalar="math.log1p({0})",
        tensor=lambda t, x: t.pt.log1p(x),
        derivative=_chain(lambda f, x: div(ONE, add(ONE, x))),
        sign=_same_sign,
    ),
    "expm1": Operation(
        array=np.expm1,
        scalar="math.expm1({0})",
        tensor=lambda t, x: t.pt.expm1(x),
        derivative=_chain(lambda f, x: exp(x)),
        sign=_same_sign,
        traced_as="expm1",
    ),
    "softplus": Operation(
        array=lambda x: np.maximum(x, 0.0) + np.log1p(np.exp(-np.abs(x))),
        scalar="({0} if {0} > 37.0 else math.log1p(math.exp({0})))",
        tensor=lambda t, x: t.pt.softplus(x),
        derivative=_chain(lambda f, x: call("expit", x)),
        sign=1,
    ),
    "logaddexp": Operation(
        array=np.logaddexp,
        scalar="({0} + math.log(2.0) if {0} == {1} else max({0}, {1}) + math.log1p(math.exp(-abs({0} - {1}))))",
        tensor=lambda t, a, b: t.logaddexp(a, b),
        derivative=_logaddexp_derivative,
        sign=lambda a, b: int(a > 0 or b > 0),
    ),
    "expit": Operation(
        array=lambda x: 1 / (1 + np.exp(-x)),
        scalar="1.0 / (1.0 + math.exp(-{0}))",
        tensor=lambda t, x: t.pt.expit(x),
        derivative=_chain(lambda f, x: mul(f, call("expit", neg(x)))),
        sign=1,
    ),
    "log_cdf": Operation(  # of h and exp(h)
        array=arrays.log_cdf,
        scalar="({0} if {0} < -37.0 else -math.log1p(1.0 / math.expm1({1})))",
        tensor=lambda t, h, _: t.log_cdf(h),
        derivative=_chain(lambda f, h: exp(sub(sub(h, exp(h)), f))),
        sign=-1,
    ),
    "flip": Operation(  # of h, exp(h) and log_cdf(h)
        array=arrays.flip,
        scalar="(-{1} if {1} > 37.0 else math.log(-{2}))",
        tensor=lambda t, h, *_: t.flip(h),
        derivative=_chain(lambda f, h: neg(exp(sub(sub(h, log_cdf(h)), add(exp(h), f))))),
    ),
    "log1mexp": Operation(
        array=arrays.log1mexp,
        scalar="-math.log1p(1.0 / math.expm1(0.0 - {0}))",
        tensor=lambda t, x: t.pt.log1mexp(x),
        derivative=_chain(lambda f, x: neg(exp(sub(x, f)))),
        sign=-1,
    ),
    "sin": Operation(
        array=np.sin,
        scalar="math.sin({0})",
        tensor=lambda t, x: t.pt.sin(x),
        derivative=_chain(lambda f, x: call("cos", x)),
        traced_as="sin",
    ),
    "cos": Operation(
        array=np.cos,
        scalar="math.cos({0})",
        tensor=lambda t, x: t.pt.cos(x),
        derivative=_chain(lambda f, x: neg(call("sin", x))),
        traced_as="cos",
    ),
    "arctan": Operation(
        array=np.arctan,
        scalar="math.atan({0})",
        tensor=lambda t, x: t.pt.arctan(x),
        derivative=_chain(lambda f, x: div(ONE, add(ONE, mul(x, x)))),
        traced_as="arctan",
    ),
    "arcsin": Operation(
        array=np.arcsin,
        scalar="math.asin({0})",
        tensor=lambda t, x: t.pt.arcsin(x),
        derivative=_chain(lambda f, x: div(ONE, call("cos", f))),
        traced_as="arcsin",
    ),
    "arcsinh": Operation(
        array=np.arcsinh,
        scalar="math.asinh({0})",
        tensor=lambda t, x: t.pt.arcsinh(x),
        derivative=_chain(lambda f, x: div(const(2), add(exp(f), exp(neg(f))))),
        sign=_same_sign,
        traced_as="arcsinh",
    ),
    "log_ndtr": Operation(
        array=special.log_ndtr,
        scalar="log_ndtr({0})",
        tensor=lambda t, x: t.log_ndtr(x),
        derivative=_chain(lambda f, x: call("mills", x)),
        sign=-1,
        traced_as="log_ndtr",
    ),
    "mills": Operation(  # the normal density over the normal CDF
        array=arrays.mills,
        scalar="mills({0})",
        tensor=lambda t, x: t.mills(x),
        derivative=_chain(lambda f, x: neg(mul(f, add(x, f)))),
        sign=1,
    ),
    "ndtri_exp": Operation(
        array=special.ndtri_exp,
        scalar="ndtri_exp({0})",
        tensor=lambda t, x: t.ndtri_exp(x),
        derivative=_chain(lambda f, x: div(ONE, call("mills", f))),
        traced_as="ndtri_exp",
    ),
    "gammaln": Operation(
        array=special.gammaln,
        scalar="math.lgamma({0})",
        tensor=lambda t, x: t.pt.gammaln(x),
        derivative=_chain(lambda f, x: call("digamma", x)),
        traced_as="gammaln",
    ),
    "digamma": Operation(
        array=special.digamma,
        scalar="digamma({0})",
        tensor=lambda t, x: t.pt.digamma(x),
        derivative=_chain(lambda f, x: call("polygamma", x, ONE)),
        traced_as="psi",
    ),
    "polygamma": Operation(  # of x and the order, a constant from 1 up
        array=arrays.polygamma,
        scalar="polygamma({0}, {1})",
        tensor=lambda t, x, order: t.pt.polygamma(int(order.data), x),
        derivative=_chain(lambda f, x: call("polygamma", x, add(f.args[1], ONE))),
    ),
    "log_gamma_p": Operation(  # of log a and log x
        array=partial(arrays.log_gamma, False),
        scalar="log_gamma(False, {0}, {1})",
        tensor=lambda t, log_a, log_x: t.log_gamma("log_gamma_p", log_a, log_x),
        derivative=_gamma_derivative,
        sign=-1,
    ),
    "log_gamma_q": Operation(
        array=partial(arrays.log_gamma, True),
        scalar="log_gamma(True, {0}, {1})",
        tensor=lambda t, log_a, log_x: t.log_gamma("log_gamma_q", log_a, log_x),
        derivative=_gamma_derivative,
        sign=-1,
    ),
    "gamma_slope": Operation(  # the first argument, marked as the slope in log a of the second
        array=lambda slope, _: slope,
        scalar="{0}",
        tensor=lambda t, slope, _: slope,
        derivative=_gamma_slope_derivative,
    ),
}


def derivative(node: Node, name: str, memo: dict[tuple[Node, str], Node] | None = None) -> Node:
    """The derivative of `node` with respect to the variable `name`."""
    if name not in node.variables:
        return ZERO
    if node.op == "var":
        return ONE
    memo = {} if memo is None else memo
    if (node, name) not in memo:
        memo[node, name] = OPERATIONS[node.op].derivative(node, lambda arg: derivative(arg, name, memo))
    return memo[node, name]


def sign(node: Node) -> int:
    """1 or -1 if `node` always has that sign, else 0."""
    if node.op in ("var", "const"):
        return int(node.op == "const" and node.value > 0)
    rule = OPERATIONS[node.op].sign
    return rule if isinstance(rule, int) else rule(*map(sign, node.args))
