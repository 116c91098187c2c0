"""The graph's operations on single numbers, as source text for numba. Importing this imports numba."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from numba.extending import register_jitable

from .kernels import statements
from .nodes import Node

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
def trigamma(x: float) -> float:
    total = 0.0
    while 0 < x < 12:
        total, x = total + 1 / (x * x), x + 1
    r = 1 / (x * x)
    return total + (1 + 0.5 / x + r * (1 / 6 - r * (1 / 30 - r * (1 / 42 - r * (1 / 30 - r * 5 / 66))))) / x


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


# Most operations are written inline: every function that numba has to compile adds to the first fit's wait.
_INLINE = {name: f"math.{name}({{0}})" for name in ("exp", "log", "log1p", "expm1", "sin", "cos")} | {
    "arctan": "math.atan({0})",
    "gammaln": "math.lgamma({0})",
    "softplus": "({0} if {0} > 37.0 else math.log1p(math.exp({0})))",
    "expit": "1.0 / (1.0 + math.exp(-{0}))",
    "log1mexp": "-math.log1p(1.0 / math.expm1(0.0 - {0}))",
    "log_cdf": "({0} if {0} < -37.0 else -math.log1p(1.0 / math.expm1({1})))",
    "flip": "(-{1} if {1} > 37.0 else math.log(-{2}))",
    "select": "({2} if {0} < {1} else {3})",
    "log_gamma_p": "log_gamma(False, {0}, {1})",
    "log_gamma_q": "log_gamma(True, {0}, {1})",
    "gamma_slope": "{0}",
}
SCOPE: dict[str, Any] = {"math": math, "inf": math.inf, "nan": math.nan}
SCOPE |= {f.__name__: f for f in (log_ndtr, mills, digamma, trigamma, log_gamma)}


def scalar_statements(outputs: Sequence[Node], prefix: str) -> tuple[list[str], list[str]]:
    """Assignments that run in `SCOPE`, and the outputs' names."""
    return statements(outputs, templates=_INLINE, prefix=prefix)
