"""Constructors that keep a formula in log space as it is traced.

Times and positive parameters enter as exp(log value). These rules carry that form through products, powers
and complements, so `np.log(1 - (1 - np.exp(-rate * t)) ** shape)` is still exact where exp underflows.
"""

from __future__ import annotations

import math

from . import nodes as n
from .nodes import ONE, ZERO, Node, call, const, constant_value, neg
from .operations import sign

BELOW_ROUNDING = const(-37)  # the log of a number that adds nothing to 1
LOG_CHANCES = ("log_ndtr", "log_gamma_p", "log_gamma_q")  # log-probabilities whose complement is also an operation


def exp(a: Node) -> Node:
    return ONE if a is ZERO else n.exp(a)


def log(a: Node) -> Node:
    inner = a.args[0] if a.args else a
    if a.op == "exp":
        return inner
    if a.op == "const" and a.value > 0:
        return const(math.log(a.value))
    if a.op == "expit":
        return n.log_expit(inner)
    if a.op == "mills":
        log_density = n.sub(n.mul(const(-0.5), n.mul(inner, inner)), const(0.5 * math.log(2 * math.pi)))
        return n.sub(log_density, call("log_ndtr", inner))
    if a.op == "expm1" and sign(inner) > 0:
        return n.add(inner, log1mexp(neg(inner)))
    if a.op == "neg" and inner.op == "log_cdf":
        return n.flip(inner.args[0])
    if a.op == "neg" and inner.op == "expm1":
        return log1mexp(inner.args[0])
    log_chance = neg(a)
    if a.op == "softplus" or (a.op == "neg" and inner.op in LOG_CHANCES):
        # -log p is 1 - p to the last digit long before it underflows, and the log of that is known.
        log_rest = log1mexp(log_chance)
        return n.select(log_rest, BELOW_ROUNDING, log_rest, call("log", a))
    product, flipped = (inner, True) if a.op == "neg" else (a, False)
    if product.op in ("mul", "div"):
        first, second = product.args
        known = sign(first) * (-1 if flipped else 1) or sign(second)
        if known:
            first = neg(first) if (known < 0) != flipped else first
            second = neg(second) if known < 0 else second
            return (n.add if product.op == "mul" else n.sub)(log(first), log(second))
    if a.op == "add" and sign(a.args[0]) > 0 and sign(a.args[1]) > 0:
        return logaddexp(log(a.args[0]), log(a.args[1]))
    if a.op == "sub" and inner is ONE:
        return log1p(neg(a.args[1]))
    return call("log", a)


def log1p(a: Node) -> Node:
    if a.op == "expm1":
        return a.args[0]
    if sign(a) > 0:
        return call("softplus", log(a))
    return log1mexp(log(neg(a))) if sign(a) < 0 else call("log1p", a)


def log1mexp(a: Node) -> Node:
    """log(1 - exp(a)) for a <= 0."""
    if a.op == "log_ndtr":
        return call("log_ndtr", neg(a.args[0]))
    if a.op in ("log_gamma_p", "log_gamma_q"):
        return call("log_gamma_q" if a.op == "log_gamma_p" else "log_gamma_p", *a.args)
    if a.op == "neg" and a.args[0].op == "softplus":
        return n.log_expit(a.args[0].args[0])
    return n.log_cdf(log(neg(a)))


def logaddexp(a: Node, b: Node) -> Node:
    # Not a + softplus(b - a): that cancels to nothing once a is far below b.
    if a is ZERO or b is ZERO:
        return call("softplus", n.add(a, b))
    return n.logaddexp(a, b)


def add(a: Node, b: Node) -> Node:
    one, other = (a, b) if constant_value(a) is not None else (b, a)
    if one is ONE and other.op == "exp":
        return exp(call("softplus", other.args[0]))
    if one is ONE and other.op == "neg" and other.args[0].op == "exp" and sign(other.args[0].args[0]) < 0:
        return exp(log1mexp(other.args[0].args[0]))
    if one is neg(ONE) and other.op == "exp":
        return call("expm1", other.args[0])
    return n.add(a, b)


def mul(a: Node, b: Node) -> Node:
    if a.op == "neg" or b.op == "neg":
        return neg(mul(neg(a), b) if a.op == "neg" else mul(a, neg(b)))
    return exp(n.add(a.args[0], b.args[0])) if a.op == b.op == "exp" else n.mul(a, b)


def div(a: Node, b: Node) -> Node:
    if b.op == "neg":
        return neg(div(a, neg(b)))
    if b.op == "const" and b.value > 0:
        return mul(a, const(1 / b.value))
    return mul(a, exp(neg(b.args[0]))) if b.op == "exp" else n.div(a, b)


def power(a: Node, b: Node) -> Node:
    k = constant_value(b)
    if a.op != "exp" and k is not None and k.is_integer() and abs(k) <= 8:
        product = ONE  # repeated multiplication, since the base may be negative
        for _ in range(int(abs(k))):
            product = n.mul(product, a)
        return product if k >= 0 else n.div(ONE, product)
    return exp(n.mul(b, log(a)))
