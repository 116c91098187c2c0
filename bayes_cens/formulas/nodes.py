"""Expression graphs and their derivatives.

Equal expressions are the same object, so shared terms are computed once. Three operations carry the tails:

    log1mexp(x)  = log(1 - exp(x))
    log_cdf(h)   = log(1 - exp(-exp(h)))      log F, given the log of the cumulative hazard
    flip(h)      = log(-log_cdf(h))           log(-log F) given log(-log S); its own inverse
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any
from weakref import WeakValueDictionary


class Node:
    """An operation and its arguments. `value` holds a constant's number or a variable's name."""

    __slots__ = ("__weakref__", "args", "digest", "op", "value", "variables")
    op: str
    args: tuple[Node, ...]
    value: Any
    digest: str
    variables: frozenset[str]

    def __new__(cls, op: str, args: tuple[Node, ...] = (), value: Any = None) -> Node:
        key = repr((op, value, [arg.digest for arg in args])).encode()
        digest = hashlib.blake2b(key, digest_size=12).hexdigest()
        node = _INTERNED.get(digest)
        if node is None:
            node = super().__new__(cls)
            node.op, node.args, node.value, node.digest = op, args, value, digest
            node.variables = frozenset([value] if op == "var" else ()).union(*(a.variables for a in args))
            node = _INTERNED.setdefault(digest, node)
        return node

    def __reduce__(self) -> tuple[Any, ...]:
        return Node, (self.op, self.args, self.value)


_INTERNED: WeakValueDictionary[str, Node] = WeakValueDictionary()


def const(value: float) -> Node:
    if value < 0:
        return Node("neg", (const(-value),))
    return Node("const", (), abs(float(value)))


def var(name: str) -> Node:
    return Node("var", (), name)


ZERO, ONE = const(0), const(1)


def constant_value(a: Node) -> float | None:
    if a.op == "neg" and a.args[0].op == "const":
        return float(-a.args[0].value)
    return a.value if a.op == "const" else None


def neg(a: Node) -> Node:
    if a is ZERO:
        return a
    return a.args[0] if a.op == "neg" else Node("neg", (a,))


def add(a: Node, b: Node) -> Node:
    x, y = constant_value(a), constant_value(b)
    if x is not None and y is not None:
        return const(x + y)
    if a is ZERO or b is ZERO:
        return b if a is ZERO else a
    if a.op == "neg":
        return neg(add(a.args[0], b.args[0])) if b.op == "neg" else add(b, a)
    if b.op == "neg":
        return ZERO if b.args[0] is a else Node("sub", (a, b.args[0]))
    return Node("add", _ordered(a, b))


def sub(a: Node, b: Node) -> Node:
    return add(a, neg(b))


def mul(a: Node, b: Node) -> Node:
    if a is ZERO or b is ZERO:
        return ZERO
    if a.op == "neg" or b.op == "neg":
        return neg(mul(neg(a), b) if a.op == "neg" else mul(a, neg(b)))
    if a.op == b.op == "const":
        return const(a.value * b.value)
    if a is ONE or b is ONE:
        return b if a is ONE else a
    return Node("mul", _ordered(a, b))


def div(a: Node, b: Node) -> Node:
    if a is ZERO or b is ONE:
        return a
    if a.op == "neg" or b.op == "neg":
        return neg(div(neg(a), b) if a.op == "neg" else div(a, neg(b)))
    return Node("div", (a, b))


def _ordered(a: Node, b: Node) -> tuple[Node, Node]:
    return (a, b) if a.digest < b.digest else (b, a)


def call(op: str, *args: Node) -> Node:
    return Node(op, args)


def exp(a: Node) -> Node:
    return call("exp", a)


def log_cdf(h: Node) -> Node:
    # Arguments after the first are terms that the value reuses; derivatives flow through the first alone.
    return neg(exp(h.args[0])) if h.op == "flip" else call("log_cdf", h, exp(h))


def flip(h: Node) -> Node:
    return h.args[0] if h.op == "flip" else call("flip", h, exp(h), log_cdf(h))


def select(a: Node, b: Node, below: Node, otherwise: Node) -> Node:
    """`below` where a < b, else `otherwise`. A NaN in the branch not taken does no harm."""
    return below if below is otherwise else call("select", a, b, below, otherwise)


def _log_cdf_slope(f: Node, h: Node) -> Node:
    return exp(sub(sub(h, exp(h)), f))


# The derivative of f = op(x), given f and x.
_SLOPES: dict[str, Callable[[Node, Node], Node]] = {
    "exp": lambda f, x: f,
    "log": lambda f, x: div(ONE, x),
    "log1p": lambda f, x: div(ONE, add(ONE, x)),
    "expm1": lambda f, x: exp(x),
    "softplus": lambda f, x: call("expit", x),
    "expit": lambda f, x: mul(f, call("expit", neg(x))),
    "log1mexp": lambda f, x: neg(exp(sub(x, f))),
    "log_cdf": _log_cdf_slope,
    "flip": lambda f, x: neg(exp(sub(sub(x, log_cdf(x)), add(exp(x), f)))),
    "log_ndtr": lambda f, x: call("mills", x),
    "mills": lambda f, x: neg(mul(f, add(x, f))),
    "ndtri_exp": lambda f, x: div(ONE, call("mills", f)),
    "gammaln": lambda f, x: call("digamma", x),
    "digamma": lambda f, x: call("trigamma", x),
    "trigamma": lambda f, x: call("tetragamma", x),
    "sin": lambda f, x: call("cos", x),
    "cos": lambda f, x: neg(call("sin", x)),
    "arctan": lambda f, x: div(ONE, add(ONE, mul(x, x))),
}


def _gamma_time_slope(f: Node) -> Node:
    """Derivative in log x of log P(a, x) or log Q(a, x)."""
    log_a, log_x = f.args
    a = exp(log_a)
    slope = exp(sub(sub(sub(mul(a, log_x), exp(log_x)), call("gammaln", a)), f))
    return slope if f.op == "log_gamma_p" else neg(slope)


def _gamma_shape_slope(f: Node, order: int) -> Node:
    """Derivative in log a, which has no closed form: five-point differences, good to about 1e-10."""
    log_a, log_x = f.args
    step = mul(const(1e-3), exp(mul(const(-0.5), call("softplus", log_a))))
    weights = {1: (1, -8, 0, 8, -1), 2: (-1, 16, -30, 16, -1)}[order]
    total = ZERO
    for k, weight in enumerate(weights, start=-2):
        total = add(total, mul(const(weight / 12), call(f.op, add(log_a, mul(const(k), step)), log_x)))
    return div(total, step if order == 1 else mul(step, step))


def derivative(node: Node, name: str, memo: dict[tuple[Node, str], Node] | None = None) -> Node:
    """The derivative of `node` with respect to the variable `name`."""
    if name not in node.variables:
        return ZERO
    memo = {} if memo is None else memo
    if (node, name) not in memo:
        memo[node, name] = _derive(node, lambda arg: derivative(arg, name, memo))
    return memo[node, name]


def _derive(f: Node, d: Callable[[Node], Node]) -> Node:
    match f.op, f.args:
        case "var", _:
            return ONE
        case "neg", (a,):
            return neg(d(a))
        case "add", (a, b):
            return add(d(a), d(b))
        case "sub", (a, b):
            return sub(d(a), d(b))
        case "mul", (a, b):
            return add(mul(d(a), b), mul(a, d(b)))
        case "div", (a, b):
            return div(sub(d(a), mul(f, d(b))), b)
        case "select", (a, b, below, otherwise):
            return select(a, b, d(below), d(otherwise))
        case "log_gamma_p" | "log_gamma_q", (log_a, log_x):
            by_shape = call("gamma_slope", _gamma_shape_slope(f, 1), f)
            return add(mul(by_shape, d(log_a)), mul(_gamma_time_slope(f), d(log_x)))
        case "gamma_slope", (_, g):
            log_a, log_x = g.args
            a = exp(log_a)
            mixed = mul(_gamma_time_slope(g), sub(mul(a, sub(log_x, call("digamma", a))), f))
            return add(mul(_gamma_shape_slope(g, 2), d(log_a)), mul(mixed, d(log_x)))
    return mul(_SLOPES[f.op](f, f.args[0]), d(f.args[0]))


def in_order(outputs: Iterable[Node]) -> list[Node]:
    """Every node that the outputs need, arguments first."""
    seen: dict[Node, None] = {}

    def visit(node: Node) -> None:
        if node not in seen:
            for arg in node.args:
                visit(arg)
            seen[node] = None

    for output in outputs:
        visit(output)
    return list(seen)


def substitute(node: Node, replacements: Mapping[str, Node]) -> Node:
    """`node` with some variables replaced."""
    new: dict[Node, Node] = {}
    for old in in_order([node]):
        if old.op == "var":
            new[old] = replacements.get(old.value, old)
        else:
            new[old] = Node(old.op, tuple(new[arg] for arg in old.args), old.value)
    return new[node]


def log_interval(log_sf: tuple[Node, Node], log_cdfs: tuple[Node, Node]) -> Node:
    """Log-probability between two times, differenced in whichever tail the interval lies."""
    half = const(-math.log(2))
    larger = select(log_sf[0], half, log_sf[0], log_cdfs[1])
    gap = sub(select(log_sf[0], half, log_sf[1], log_cdfs[0]), larger)
    floor = const(-800)  # exp is 0 from here on, and the derivatives of `gap` may have overflowed
    return add(larger, call("log1mexp", select(gap, floor, floor, gap)))
