"""A graph on single numbers, as source text for numba, and the operations that `math` lacks.

Importing this imports numba.
"""

from __future__ import annotations

import hashlib
import inspect
import math
import sys
from collections.abc import Sequence
from typing import Any

from numba.extending import register_jitable

from ..numerics.quadrature import half_line
from . import rule
from .kernels import statements
from .nodes import DISTANCE, WEIGHT, Node
from .operations import OPERATIONS

_jit = register_jitable(error_model="numpy")
_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


@_jit
def log_ndtr(x: float) -> float:
    if x > 0:
        return math.log1p(-0.5 * math.erfc(x / math.sqrt(2)))
    if x > -30:
        return math.log(0.5 * math.erfc(-x / math.sqrt(2)))
    return -0.5 * x * x - _LOG_ROOT_2PI - math.log(_far_mills(x))


@_jit
def _far_mills(x: float) -> float:
    value = -x
    for k in range(12, 0, -1):
        value = k / value - x
    return value


@_jit
def mills(x: float) -> float:
    return _far_mills(x) if x <= -30 else math.exp(-0.5 * x * x - _LOG_ROOT_2PI - log_ndtr(x))


@_jit
def digamma(x: float) -> float:
    total = 0.0
    while 0 < x < 12:
        total, x = total - 1 / x, x + 1
    r = 1 / (x * x)
    return total + math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))


@_jit
def polygamma(x: float, order: float) -> float:
    """By Hurwitz's zeta function: its first terms, and Euler and Maclaurin's formula for the rest."""
    power, total = order + 1, 0.0
    while 0 < x < 15 + order:
        total, x = total + x**-power, x + 1
    rest, term = x / order + 0.5, power / (2 * x)
    for k, bernoulli in enumerate((1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730)):
        rest += bernoulli * term
        term *= (power + 2 * k + 1) * (power + 2 * k + 2) / ((2 * k + 3) * (2 * k + 4) * x * x)
    return (1 if order % 2 else -1) * math.gamma(power) * (total + rest * x**-power)


@_jit
def ndtri_exp(x: float) -> float:
    """Newton's method on log_ndtr, in the lower tail. That is concave, so from below the steps never overshoot."""
    if not -math.inf < x < 0:
        return math.inf if x == 0 else x if x < 0 else math.nan
    is_upper = x > -math.log(2)
    log_tail = math.log(-math.expm1(x)) if is_upper else x
    z = -math.sqrt(2) * math.sqrt(-log_tail)
    for _ in range(50):
        step = (log_tail - log_ndtr(z)) / mills(z)
        z += step
        if not abs(step) > 1e-9 * (1 + abs(z)):  # the next step would be about its square
            break
    return -z if is_upper else z


@_jit
def log_gamma(upper: bool, log_a: float, log_x: float) -> float:
    """log Q(a, x) or log P(a, x): P by its series below the mean, Q by its continued fraction above."""
    a, x = math.exp(log_a), math.exp(log_x)
    if not (0 < a < 1e12 and x < math.inf):
        return math.nan
    front = a * log_x - x - math.lgamma(a + 1)
    if x < a + 1:
        term, total, k = 1.0, 0.0, a
        while term > 1e-17 * total:
            k += 1
            term *= x / k
            total += term
        value = front + math.log1p(total)
    else:
        b = x + 1 - a
        c, d, k = 1e300, 1 / b, 0.0
        total, factor = d, 0.0
        while abs(factor - 1) > 3e-16 and k < 1e7:
            k, b = k + 1, b + 2
            d, c = 1 / (b - k * (k - a) * d), b - k * (k - a) / c
            factor = c * d
            total *= factor
        value = front + log_a + math.log(total)
    return value if upper != (x < a + 1) else -math.log1p(1 / math.expm1(-value))


_TEMPLATES = {name: operation.scalar for name, operation in OPERATIONS.items()}
SCOPE: dict[str, Any] = {"math": math, "inf": math.inf, "nan": math.nan}
SCOPE |= {"DISTANCES": rule.DISTANCES, "WEIGHTS": rule.WEIGHTS}
SCOPE |= {f.__name__: f for f in (log_ndtr, mills, ndtri_exp, digamma, polygamma, log_gamma)}


def _loop(totals: list[str], terms: list[str], body: list[str], operands: list[str]) -> list[str]:
    inside = [
        f"{DISTANCE} = DISTANCES[point]",
        f"{WEIGHT} = WEIGHTS[point]",
        *body,
        *map("{} += {}".format, totals, terms),
    ]
    return [*map("{} = 0.0".format, totals), "for point in range(len(WEIGHTS)):", *map("    {}".format, inside)]


def scalar_statements(outputs: Sequence[Node], prefix: str) -> tuple[list[str], list[str]]:
    """Assignments that run in `SCOPE`, and the outputs' names."""
    return statements(outputs, templates=_TEMPLATES, prefix=prefix, summing=_loop)


def cache_key(source: str) -> str:
    """A key for machine code on disk. It covers this module and the quadrature rule, so a change to either counts."""
    held = inspect.getsource(sys.modules[__name__]) + inspect.getsource(half_line)
    return hashlib.sha256((source + __name__ + held).encode()).hexdigest()
