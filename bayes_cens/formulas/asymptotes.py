"""Rewrites a formula to keep its digits where it would cancel, overflow or underflow as one variable nears a limit.

Every value is carried as a few terms of falling size, each of the form factor x exp(exponent). Terms that cancel for
all values of the variables are dropped, where floating point would have subtracted them: 1 - (1 - x) is x. The result
is the same function. Numerical values, at a few probe points, only decide which term is the larger.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from .._util.arguments import Array
from . import nodes as n
from . import rewrites
from .kernels import as_is, numpy_kernel
from .nodes import ONE, ZERO, Node, call, const, neg
from .operations import derivative

_FALLS = 0.05  # the least fall in a log size between the last two probes, for something that is vanishing
_CANCELLED, _NEARLY_CANCELLED = -21.0, -12.0  # logs of a sum over its largest term; at the first, only rounding is left
_SHORT, _VERY_SHORT = const(1e-2), const(1e-5)  # steps over which a slope, or a series, stands for a difference
_GAUSS_POINTS = (0.5 - math.sqrt(1 / 12), 0.5 + math.sqrt(1 / 12))


def _log(a: Node) -> Node:
    return a.args[0] if a.op == "exp" else call("log", a)


def _exp(a: Node) -> Node:
    return a.args[0] if a.op == "log" else rewrites.exp(a)


def _log_cdf(h: Node, *_: Node) -> Node:
    return _log(n.sub(ONE, _exp(neg(_exp(h)))))


# Each stable operation in terms of the plain ones, whose stable forms are then found afresh.
_SPELLED_OUT: dict[str, Callable[..., Node]] = {
    "sub": lambda a, b: Node("add", (a, neg(b))),
    "log1p": lambda x: _log(n.add(ONE, x)),
    "expm1": lambda x: n.sub(_exp(x), ONE),
    "softplus": lambda x: _log(n.add(ONE, _exp(x))),
    "logaddexp": lambda a, b: _log(n.add(_exp(a), _exp(b))),
    "expit": lambda x: n.div(ONE, n.add(ONE, _exp(neg(x)))),
    "log1mexp": lambda x: _log(n.sub(ONE, _exp(x))),
    "log_cdf": _log_cdf,
    "flip": lambda h, *_: _log(neg(_log_cdf(h))),
}


class _Term(NamedTuple):
    factor: Node
    exponent: Node = ZERO

    @property
    def value(self) -> Node:
        return n.mul(self.factor, rewrites.exp(self.exponent))

    def times(self, other: _Term) -> _Term:
        return _Term(n.mul(self.factor, other.factor), n.add(self.exponent, other.exponent))

    def over(self, other: _Term) -> _Term:
        return _Term(n.div(self.factor, other.factor), n.sub(self.exponent, other.exponent))


_UNIT, _MINUS = _Term(ONE), _Term(neg(ONE))


def _sum(terms: Sequence[_Term]) -> _Term:
    def plus(a: _Term, b: _Term) -> _Term:
        if a.exponent is b.exponent:
            return _Term(n.add(a.factor, b.factor), a.exponent)
        top = call("held", n.select(a.exponent, b.exponent, b.exponent, a.exponent))
        return _Term(n.add(*(term.over(_Term(ONE, top)).value for term in (a, b))), top)

    return reduce(plus, terms) if terms else _Term(ZERO)


def _value(terms: Sequence[_Term]) -> Node:
    return reduce(n.add, (term.value for term in terms), ZERO)


def _if_within(x: Node, reach: Node, near: Node, far: Callable[[Node], Node]) -> Node:
    size = n.select(x, ZERO, neg(x), x)
    return n.select(size, reach, near, far(n.select(size, reach, reach, x)))


def _near_zero(op: str, x: _Term) -> _Term:
    """expm1 or log1p, as x times a factor that tends to 1."""
    second, third = (1 / 2, 1 / 6) if op == "expm1" else (-1 / 2, 1 / 3)
    series = n.add(ONE, n.mul(x.value, n.add(const(second), n.mul(const(third), x.value))))
    return x.times(_Term(_if_within(x.value, _VERY_SHORT, series, lambda far: n.div(call(op, far), far))))


class Asymptote:
    """Stable forms of graphs as `variable` goes to its limit.

    `probes` holds each variable's values, as arrays that broadcast to (points, settings of the other variables).
    At the first two points the formula still holds as typed. The last two are far out.
    """

    def __init__(self, variable: str, probes: Mapping[str, Array]):
        self.variable, self.probes = variable, probes
        self._shape = np.broadcast_shapes(*map(np.shape, probes.values()))
        self._branches: dict[tuple[Node, Node], bool] = {}  # whether a < b, far out
        self._numbers, self._terms = cache(self._probed), cache(self._taken_apart)

    def of(self, graph: Node) -> Node:
        """The stable form of `graph`. It is NaN wherever the graph takes another branch than it does far out."""
        with np.errstate(all="ignore"):
            result = self._whole(graph)
        for (a, b), is_below in self._branches.items():
            result = n.select(a, b, *((result, const(math.nan)) if is_below else (const(math.nan), result)))
        return result

    def _probed(self, node: Node) -> Array:
        (values,) = numpy_kernel([node], list(self.probes))(as_is, *self.probes.values())
        return np.broadcast_to(values, self._shape)

    def _log_size(self, term: _Term) -> Array:
        return np.asarray(np.log(np.abs(self._numbers(term.factor))) + self._numbers(term.exponent))

    def _vanishes(self, term: _Term, beside: _Term = _UNIT) -> bool:
        far, farther = self._log_size(term.over(beside))[-2:, 0]
        return bool(farther < far - _FALLS or farther == -np.inf)

    def _tidied(self, terms: Sequence[_Term]) -> list[_Term]:
        """The sum as at most three terms: the leading one, the others that do not vanish, and those that do."""
        terms = [term for term in terms if term.factor is not ZERO]
        while leading := [a for a in terms if not any(self._vanishes(a, b) for b in terms)]:
            rest = [term for term in terms if term not in leading]
            if len(leading) == 1:
                by_size = [[term for term in rest if self._vanishes(term) == is_small] for is_small in (False, True)]
                return [*leading, *(_sum(alike) for alike in by_size if alike)]
            lost = self._log_size(_sum(leading)) - np.max([self._log_size(term) for term in leading], axis=0)
            if np.all(lost[:2] <= _CANCELLED):
                terms = rest
            elif lost[-1, 0] < _NEARLY_CANCELLED:  # what is left far out is rounding, so its size is not known
                break
            else:
                terms = [_sum(leading), *rest]
        return [_sum(terms)] if terms else []

    def _product(self, first: Sequence[_Term], second: Sequence[_Term]) -> list[_Term]:
        return self._tidied([a.times(b) for a in first for b in second])

    def _inverse(self, terms: Sequence[_Term]) -> list[_Term]:
        lead, *rest = terms or [_Term(ZERO)]
        return self._tidied([_UNIT.over(lead), _MINUS.times(_sum(rest)).over(lead).over(_sum(terms))])

    def _taken_apart(self, node: Node) -> list[_Term]:
        op, args = node.op, node.args
        if self.variable not in node.variables or op in ("var", "across_seams"):
            return [_Term(ONE, args[0]) if op == "exp" else _Term(node)]
        if op in _SPELLED_OUT:
            return self._terms(_SPELLED_OUT[op](*args))
        if op == "held":
            return [_Term(call(op, self._whole(args[0])))]
        if op == "select":
            return self._terms(self._branch(*args))
        if op == "total":
            return [_Term(call(op, n.rebuilt(args[0], lambda old: None if n.is_summand(old) else self._whole(old))))]
        first, *others = map(self._terms, args)
        match op:
            case "neg":
                return [_MINUS.times(term) for term in first]
            case "add":
                return self._tidied([*first, *others[0]])
            case "mul" | "div":
                return self._product(first, others[0] if op == "mul" else self._inverse(others[0]))
            case "exp":
                large, small = self._by_size(first)
                return self._product([_Term(ONE, large)], [_UNIT, _near_zero("expm1", small)])
            case "log":
                return self._log(first or [_Term(ZERO)])
        return self._special(call(op, *map(self._whole, args)), first)

    def _whole(self, node: Node) -> Node:
        return _value(self._terms(node))

    def _by_size(self, terms: Sequence[_Term]) -> tuple[Node, _Term]:
        """The sum of the terms that do not vanish, and the sum of those that do."""
        small = list(filter(self._vanishes, terms))
        return _value([term for term in terms if term not in small]), _sum(small)

    def _branch(self, a: Node, b: Node, below: Node, otherwise: Node) -> Node:
        if b is rewrites.BELOW_ROUNDING:  # the branches are two forms of one function
            return otherwise
        a, b = self._whole(a), self._whole(b)
        self._branches[a, b] = bool(self._numbers(a)[-1, 0] < self._numbers(b)[-1, 0])
        return below if self._branches[a, b] else otherwise

    def _unless_zero(self, node: Node) -> _Term:
        return _Term(ZERO if np.all(self._log_size(_Term(node))[:2] < _CANCELLED) else node)

    def _log(self, terms: Sequence[_Term]) -> list[_Term]:
        lead, *rest = terms
        of_lead = n.add(ZERO if lead.factor is ONE else call("log", lead.factor), lead.exponent)
        return self._tidied([self._unless_zero(of_lead), _near_zero("log1p", _sum(rest).over(lead))])

    def _special(self, node: Node, first: list[_Term]) -> list[_Term]:
        """The terms of a function that `_taken_apart` has no rule for, given those of its first argument."""
        if node.op in rewrites.LOG_CHANCES and self._numbers(node)[-1, 0] > -math.exp(_CANCELLED):
            return [_near_zero("log1p", _Term(neg(ONE), rewrites.log1mexp(node)))]
        if len(node.args) > 1 or not first:
            return [_Term(node)]
        if not self._vanishes(_UNIT, first[0]):
            return self._beside_a_limit(node.op, first)
        if node.op == "arctan":
            end = const(math.copysign(math.pi / 2, self._numbers(first[0].factor)[-1, 0]))
            self._branches[ZERO, n.mul(end, node.args[0])] = True
            return [_Term(end), *map(_MINUS.times, self._beside_a_limit("arctan", self._inverse(first)))]
        return [_Term(node)]

    def _beside_a_limit(self, op: str, terms: list[_Term]) -> list[_Term]:
        """The terms of op(x), for a smooth op and x with a finite limit: op(limit) + (x - limit) x the mean slope."""
        limit, excess = self._by_size(terms)
        slope = derivative(call(op, n.var("x")), "x")
        slopes = [n.substitute(slope, {"x": n.add(limit, n.mul(const(s), excess.value))}) for s in _GAUSS_POINTS]

        def quotient(step: Node) -> Node:
            return n.div(n.sub(call(op, n.add(limit, step)), call(op, limit)), step)

        mean_slope = _if_within(excess.value, _SHORT, n.mul(const(0.5), n.add(*slopes)), quotient)
        return self._tidied([self._unless_zero(call(op, limit)), excess.times(_Term(mean_slope))])
