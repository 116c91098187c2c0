"""Expression graphs. Equal expressions are the same object, so shared terms are computed once."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Collection, Iterable, Mapping
from functools import cache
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
    return neg(exp(h.args[0])) if h.op == "flip" else call("log_cdf", h, exp(h))


def flip(h: Node) -> Node:
    return h.args[0] if h.op == "flip" else call("flip", h, exp(h), log_cdf(h))


def logaddexp(a: Node, b: Node) -> Node:
    return call("logaddexp", *_ordered(a, b))


def select(a: Node, b: Node, below: Node, otherwise: Node) -> Node:
    """`below` where a < b, else `otherwise`. A NaN in the branch not taken does no harm."""
    return below if below is otherwise else call("select", a, b, below, otherwise)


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


def hoist(node: Node, variables: Collection[str], prefix: str) -> tuple[Node, list[Node]]:
    """`node` with a new, numbered variable for each largest term in these variables alone; and those terms."""
    terms: dict[Node, Node] = {}

    @cache
    def rebuilt(old: Node) -> Node:
        if old.variables.isdisjoint(variables):
            return old
        if old.variables.issubset(variables):
            return terms.setdefault(old, var(f"{prefix}{len(terms)}"))
        return Node(old.op, tuple(map(rebuilt, old.args)))

    return rebuilt(node), list(terms)


def log_interval(log_sf: tuple[Node, Node], log_cdfs: tuple[Node, Node]) -> Node:
    """Log-probability between two times, differenced in whichever tail the interval lies."""
    half = const(-math.log(2))
    larger = select(log_sf[0], half, log_sf[0], log_cdfs[1])
    gap = sub(select(log_sf[0], half, log_sf[1], log_cdfs[0]), larger)
    floor = const(-800)  # exp is 0 from here on, and the derivatives of `gap` may have overflowed
    return add(larger, call("log1mexp", select(gap, floor, floor, gap)))
