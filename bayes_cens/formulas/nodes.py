"""Expression graphs. Equal expressions are the same object, so shared terms are computed once."""

from __future__ import annotations

import hashlib
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cache, reduce
from typing import Any
from weakref import WeakValueDictionary

# The variables of the one quadrature rule. The operation "total" sums over their values, which removes them.
DISTANCE, WEIGHT = "distance", "weight"
OF_THE_RULE = frozenset([DISTANCE, WEIGHT])
_SIGNS_OF_TERMS = {"add": (1, 1), "sub": (1, -1), "neg": (-1,)}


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
            if op == "total":
                node.variables -= OF_THE_RULE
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


def log_expit(logit: Node) -> Node:
    return neg(call("softplus", neg(logit)))


def logaddexp(a: Node, b: Node) -> Node:
    return call("logaddexp", *_ordered(a, b))


def select(a: Node, b: Node, below: Node, otherwise: Node) -> Node:
    """`below` where a < b, else `otherwise`. A NaN in the branch not taken does no harm."""
    return below if below is otherwise else call("select", a, b, below, otherwise)


def in_order(outputs: Iterable[Node], follows: Callable[[Node], bool] = bool) -> list[Node]:
    """Every node that the outputs need, arguments first; or only those reached through arguments that it `follows`."""
    seen: dict[Node, None] = {}
    waiting = list(outputs)[::-1]  # not by recursion, since a solved quantile's graph is too deep for that
    while waiting:
        if missing := [arg for arg in waiting[-1].args if arg not in seen and follows(arg)]:
            waiting += missing[::-1]
        else:
            seen[waiting.pop()] = None
    return list(seen)


def is_summand(node: Node) -> bool:
    """Whether the node varies over the quadrature rule's points."""
    return not node.variables.isdisjoint(OF_THE_RULE)


def rebuilt(node: Node, replacement: Callable[[Node], Node | None]) -> Node:
    """`node`, with each largest part that has a `replacement` replaced."""
    return _rebuilder(replacement)(node)


def _rebuilder(replacement: Callable[[Node], Node | None]) -> Callable[[Node], Node]:
    @cache
    def new(old: Node) -> Node:
        return replacement(old) or Node(old.op, tuple(map(new, old.args)), old.value)

    return new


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
    (rest,), terms = hoist_from([node], variables, prefix)
    return rest, terms


def hoist_from(outputs: Iterable[Node], variables: Collection[str], prefix: str) -> tuple[list[Node], list[Node]]:
    """As `hoist`, for several graphs that share the new variables."""
    terms: dict[Node, Node] = {}

    def replacement(old: Node) -> Node | None:
        if old.variables.isdisjoint(variables):
            return old
        return terms.setdefault(old, var(f"{prefix}{len(terms)}")) if old.variables.issubset(variables) else None

    return list(map(_rebuilder(replacement), outputs)), list(terms)


def difference(first: Node, second: Node) -> Node:
    """first - second, without the terms that the two sums have in common."""
    counts: Counter[Node] = Counter()
    waiting = [(second, -1), (first, 1)]
    while waiting:
        node, sign = waiting.pop()
        if signs := _SIGNS_OF_TERMS.get(node.op):
            waiting += [(term, sign * of_term) for term, of_term in zip(node.args, signs, strict=True)]
        else:
            counts[node] += sign
    return reduce(add, (mul(const(count), term) for term, count in counts.items()), ZERO)


def log_interval(log_sf: tuple[Node, Node], log_cdfs: tuple[Node, Node]) -> Node:
    """log(F(t2) - F(t1)), as a difference of S in the upper tail and of F in the lower. Each pair is (t1, t2)."""
    half = const(-math.log(2))
    larger = select(log_sf[0], half, log_sf[0], log_cdfs[1])
    gap = sub(select(log_sf[0], half, log_sf[1], log_cdfs[0]), larger)
    floor = const(-800)  # exp is 0 from here on, and the derivatives of `gap` may have overflowed
    return add(larger, call("log1mexp", select(gap, floor, floor, gap)))
