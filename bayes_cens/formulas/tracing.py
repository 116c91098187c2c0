"""Record what a NumPy formula does by calling it on symbols."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from ..errors import InputError, listed
from . import arrays, integrals
from . import nodes as n
from . import rewrites as r
from .nodes import ONE, ZERO, Node, call, const, neg
from .operations import OPERATIONS, across_seams, sign

_ROOT_2, _LOG_2, _HALF = const(math.sqrt(2)), const(math.log(2)), const(0.5)
_TIE = 1e-13  # two logs this close are equal in a comparison


def _ndtr(x: Node) -> Node:
    return r.exp(call("log_ndtr", x))


def _erfc(x: Node) -> Node:
    return r.mul(const(2), _ndtr(neg(n.mul(_ROOT_2, x))))


def _sinh(x: Node) -> Node:
    if sign(x) > 0:
        return r.exp(n.add(n.sub(x, _LOG_2), r.log1mexp(r.mul(const(-2), x))))
    return n.mul(_HALF, n.sub(call("expm1", x), call("expm1", neg(x))))


def _tanh(x: Node) -> Node:
    twice = r.mul(const(2), x)
    if sign(x) > 0:
        return r.exp(n.sub(r.log1mexp(neg(twice)), call("softplus", neg(twice))))
    return n.sub(n.mul(const(2), call("expit", twice)), ONE)


def _logit(p: Node) -> Node:
    return n.sub(r.log(p), r.log1p(neg(p)))


# NumPy and scipy.special functions, by name: those that are rewritten, then those that are one operation.
_FUNCTIONS: dict[str, Callable[..., Node]] = {
    "add": r.add,
    "subtract": lambda a, b: r.add(a, neg(b)),
    "multiply": r.mul,
    "divide": r.div,
    "power": r.power,
    "negative": neg,
    "float_power": r.power,
    "positive": lambda a: a,
    "reciprocal": lambda a: r.div(ONE, a),
    "square": lambda a: r.power(a, const(2)),
    "sqrt": lambda a: r.power(a, const(0.5)),
    "cbrt": lambda a: r.power(a, const(1 / 3)),
    "exp": r.exp,
    "exp2": lambda a: r.power(const(2), a),
    "log2": lambda a: r.div(r.log(a), _LOG_2),
    "log10": lambda a: r.div(r.log(a), const(math.log(10))),
    "xlogy": lambda a, b: r.mul(a, r.log(b)),
    "log": r.log,
    "log1p": r.log1p,
    "logaddexp": r.logaddexp,
    "minimum": lambda a, b: n.select(a, b, a, b),
    "maximum": lambda a, b: n.select(a, b, b, a),
    "absolute": lambda a: n.select(a, ZERO, neg(a), a),
    "expit": lambda a: r.exp(n.log_expit(a)),
    "log_expit": n.log_expit,
    "logit": _logit,
    "tan": lambda a: n.div(call("sin", a), call("cos", a)),
    "arccos": lambda a: n.sub(const(math.pi / 2), call("arcsin", a)),
    "sinh": _sinh,
    "cosh": lambda a: r.exp(n.sub(n.logaddexp(a, neg(a)), _LOG_2)),
    "tanh": _tanh,
    "arccosh": lambda a: call("arcsinh", r.power(r.add(r.power(a, const(2)), neg(ONE)), _HALF)),
    "arctanh": lambda a: n.mul(_HALF, n.sub(r.log1p(a), r.log1p(neg(a)))),
    "ndtr": _ndtr,
    "erfc": _erfc,
    "erf": lambda a: n.sub(ONE, _erfc(a)),
    "ndtri": lambda a: call("ndtri_exp", r.log(a)),
    "gamma": lambda a: r.exp(call("gammaln", a)),
    "gammainc": lambda a, x: r.exp(call("log_gamma_p", r.log(a), r.log(x))),
    "gammaincc": lambda a, x: r.exp(call("log_gamma_q", r.log(a), r.log(x))),
    "betaln": integrals.log_beta,
    "beta": lambda a, b: r.exp(integrals.log_beta(a, b)),
    "betainc": lambda a, b, x: r.exp(n.log_cdf(integrals.beta_log_hazard(a, b, _logit(x)))),
    "betaincc": lambda a, b, x: r.exp(neg(n.exp(integrals.beta_log_hazard(a, b, _logit(x))))),
    "stdtr": lambda df, x: r.exp(n.log_cdf(integrals.student_log_hazard(df, x))),
}
_FUNCTIONS |= {op.traced_as: partial(call, name) for name, op in OPERATIONS.items() if op.traced_as}


def node_of(value: Any) -> Node:
    if isinstance(value, Symbol):
        return value.node
    if isinstance(value, Real):
        return const(float(value))
    raise InputError(f"A formula may combine only its arguments and plain numbers, not {value!r}.")


def _operator(name: str, reverse: bool = False) -> Callable[..., Symbol]:
    def method(*args: Any) -> Symbol:
        return Symbol(_FUNCTIONS[name](*map(node_of, args[::-1] if reverse else args)))

    return method


def _refuse(what: str) -> NoReturn:
    allowed = ", ".join(list(_FUNCTIONS)[8:])
    raise InputError(
        f"A formula cannot use {what}. It may use arithmetic, np.where with < or >, the functions of "
        f"bayes_cens.formulas, and these functions of NumPy and scipy.special: {allowed}."
    )


@dataclass(frozen=True)
class _Comparison:
    smaller: Node
    larger: Node
    negated: bool = False

    def __bool__(self) -> bool:
        _refuse("`if` on its arguments")

    def __array_function__(self, func: Any, types: Any, args: Any, kwargs: Any) -> Symbol:
        if func is not np.where:
            _refuse(func.__name__)
        branches = args[:0:-1] if self.negated else args[1:]
        return Symbol(n.select(*self._sides(), *map(node_of, branches)))

    def _sides(self) -> tuple[Node, Node]:
        """The two sides to compare. exp(log t) need not round to t, so `t < 30` is decided on logs, with a margin."""
        smaller, larger = n.constant_value(self.smaller), n.constant_value(self.larger)
        if self.smaller.op == "exp" and larger is not None and 0 < larger < math.inf:
            return self.smaller.args[0], const(math.log(larger) - _TIE)
        if self.larger.op == "exp" and smaller is not None and 0 < smaller < math.inf:
            return const(math.log(smaller) + _TIE), self.larger.args[0]
        return self.smaller, self.larger


class Symbol:
    """A placeholder for an array in a formula. Operations on it build a graph."""

    def __init__(self, node: Node):
        self.node = node

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __pow__, __rpow__ = _operator("power"), _operator("power", True)
    __neg__, __pos__, __abs__ = _operator("negative"), _operator("positive"), _operator("absolute")

    def __lt__(self, other: Any) -> _Comparison:
        return _Comparison(self.node, node_of(other))

    def __gt__(self, other: Any) -> _Comparison:
        return _Comparison(node_of(other), self.node)

    def __le__(self, other: Any) -> _Comparison:
        return _Comparison(node_of(other), self.node, negated=True)

    def __ge__(self, other: Any) -> _Comparison:
        return _Comparison(self.node, node_of(other), negated=True)

    def __eq__(self, other: object) -> bool:
        _refuse("== on its arguments")

    def __bool__(self) -> bool:
        _refuse("`if` on its arguments")

    def __float__(self) -> float:
        _refuse("the math module")

    def __array__(self, *args: Any, **kwargs: Any) -> NoReturn:
        _refuse(
            "functions that need actual numbers, such as those of scipy.stats (for the normal and t CDFs, use ndtr "
            "and stdtr)"
        )

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **kwargs: Any) -> Symbol:
        if method != "__call__" or kwargs or ufunc.__name__ not in _FUNCTIONS:
            _refuse(ufunc.__name__)
        return _operator(ufunc.__name__)(*args)

    def __array_function__(self, func: Any, *args: Any) -> NoReturn:
        _refuse(func.__name__)


@cache
def names(letter: str, count: int) -> tuple[str, ...]:
    """Numbered variable names, such as ("u0", "u1")."""
    return tuple(f"{letter}{i}" for i in range(count))


def trace(formula: Callable[..., Any], variables: Iterable[str]) -> Node:
    """The graph of a formula of these variables."""
    return node_of(formula(*(Symbol(n.var(name)) for name in variables)))


def fault_in_order(what: str, formula: Callable[..., Any], expected: Sequence[str], skip: int) -> str | None:
    """A message if the formula's argument names, after the first `skip`, suggest an order other than `expected`."""
    try:
        declared = list(inspect.signature(formula).parameters)[skip:]
    except ValueError:  # a built-in function does not tell
        return None
    if any(name in expected and name != wanted for name, wanted in zip(declared, expected, strict=False)):
        return f"{what} takes ({listed(declared)}), but must take the parameters in the order ({listed(expected)})."
    return None


def check_argument_order(what: str, formula: Callable[..., Any], expected: Sequence[str], skip: int) -> None:
    if fault := fault_in_order(what, formula, expected, skip):
        raise InputError(fault)


def total(terms: Sequence[Symbol]) -> Symbol:
    return Symbol(pairwise(n.add, [term.node for term in terms]))


def log_total(logs: Sequence[Symbol]) -> Symbol:
    """log(sum of exp). Unlike a chain of `logaddexp`, its gradient's code grows only in step with the terms."""
    largest = call("held", pairwise(_FUNCTIONS["maximum"], [term.node for term in logs]))
    shares = [n.exp(n.sub(term.node, largest)) for term in logs]
    return Symbol(n.add(largest, call("log", pairwise(n.add, shares))))


def pairwise(combine: Callable[[Node, Node], Node], terms: Sequence[Node]) -> Node:
    """The terms combined in halves, which keeps the graph shallow however many they are."""
    half = len(terms) // 2
    return combine(pairwise(combine, terms[:half]), pairwise(combine, terms[half:])) if half else terms[0]


def differenced(formula: Callable[[Symbol], Symbol], argument: Symbol, step: Symbol) -> Symbol:
    """`formula(argument)`, with its derivatives in that argument taken by differences.

    This is for a smooth function that is computed in pieces, where the pieces' own derivatives lose their digits.
    """
    seam = call("seam", argument.node)
    return Symbol(across_seams(formula(Symbol(seam)).node, seam, call("held", step.node)))


def softplus(x: Any) -> Any:
    """log(1 + exp(x))."""
    return np.logaddexp(x, 0.0)


def log1mexp(x: Any) -> Any:
    """log(1 - exp(x)) for x <= 0."""
    if isinstance(x, Symbol):
        return Symbol(r.log1mexp(x.node))
    with np.errstate(all="ignore"):
        return arrays.log1mexp(x)


def log_mills(x: Symbol) -> Symbol:
    """Log of Mills' ratio, Φ(-x) / φ(x)."""
    return Symbol(neg(call("log", call("mills", neg(x.node)))))


def log_hazard_from_tail(log_tail: Symbol, side: Symbol) -> Symbol:
    """The log cumulative hazard; see `integrals.log_hazard_from_tail`."""
    return Symbol(integrals.log_hazard_from_tail(log_tail.node, side.node))


def log_gammainc(a: Any, x: Any) -> Any:
    """Log of the regularised lower incomplete gamma function, finite far into its tail."""
    return _incomplete_gamma("log_gamma_p", a, x)


def log_gammaincc(a: Any, x: Any) -> Any:
    """Log of the regularised upper incomplete gamma function, finite far into its tail."""
    return _incomplete_gamma("log_gamma_q", a, x)


def _incomplete_gamma(op: str, a: Any, x: Any) -> Any:
    if isinstance(a, Symbol) or isinstance(x, Symbol):
        return Symbol(call(op, r.log(node_of(a)), r.log(node_of(x))))
    with np.errstate(all="ignore"):
        return arrays.log_gamma(op == "log_gamma_q", np.log(a), np.log(x))
