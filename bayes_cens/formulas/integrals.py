"""Integrals as graphs. Being plain sums over `rule`'s points, they have exact derivatives in every backend.

Each distribution here is given by the log of its cumulative hazard, which keeps both tails accurate.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from . import nodes as n
from . import rewrites as r
from .nodes import DISTANCE, ONE, WEIGHT, ZERO, Node, call, const, neg
from .operations import derivative

type Integrand = Callable[[Node], Node]  # the log of a function on the real line

_NEGLIGIBLE = const(-60)  # the log of a term's share of the first
_SHORT_OF_A_CUT = 1e-12  # so that a piece's end lies on the piece's own branch
_HALF = const(0.5)


def log_integral(integrand: Integrand, start: Node, direction: Node) -> Node:
    """The log of the integral of exp(integrand) from `start` to infinity in a `direction`, which is 1 or -1."""
    first = call("held", integrand(start))
    at = n.add(start, n.mul(direction, n.var(DISTANCE)))
    lead = n.sub(call("held", integrand(at)), first)
    safe = n.select(_NEGLIGIBLE, lead, at, start)  # far out it may overflow, and PyTensor's gradient sees both branches
    term = n.select(_NEGLIGIBLE, lead, n.mul(n.var(WEIGHT), n.exp(n.sub(integrand(safe), first))), ZERO)
    return n.add(first, call("log", call("total", term)))


def log_integral_in_pieces(integrand: Integrand, cuts: Sequence[float], end: Node) -> Node:
    """The log of the integral from minus infinity to `end`, of a function that may jump or bend at the rising `cuts`.

    Each whole piece is integrated once, whatever the `end`.
    """
    if not cuts:
        return log_integral(integrand, end, neg(ONE))

    def piece(lower: Node, upper: Node) -> Node:
        """The log integral up to `upper`: from `lower`, or from minus infinity if `upper` is not above `lower`.

        Over all distances d from 0, the points are lower + (upper - lower) exp(-d), or else upper - d.
        """
        width = n.select(lower, upper, n.sub(upper, lower), ONE)  # PyTensor's gradient sees both branches

        def at_distance(d: Node) -> Node:
            point = n.select(lower, upper, n.add(lower, n.mul(width, n.exp(neg(d)))), n.sub(upper, d))
            return n.add(integrand(point), n.select(lower, upper, n.sub(call("log", width), d), ZERO))

        return log_integral(at_distance, ZERO, ONE)

    last_cut, whole_pieces, before_last_cut = const(cuts[0]), None, const(-math.inf)
    for lower, cut in zip([cuts[0], *cuts], cuts, strict=False):
        latest = piece(const(lower), const(cut - _SHORT_OF_A_CUT))
        whole_pieces = latest if whole_pieces is None else n.logaddexp(whole_pieces, latest)
        last_cut = n.select(const(cut), end, const(cut), last_cut)
        before_last_cut = n.select(const(cut), end, whole_pieces, before_last_cut)
    return n.logaddexp(before_last_cut, piece(last_cut, end))


def log_hazard_from_tail(log_tail: Node, side: Node) -> Node:
    """The log cumulative hazard, from the log-probability of the lower tail if `side` < 0, or else of the upper one."""
    level = call("log", neg(log_tail))
    return n.select(side, ZERO, n.flip(level), level)


def log_hazard_of(log_density: Integrand, x: Node) -> Node:
    """The log cumulative hazard at x of a density with one maximum, by integrating the tail away from that maximum."""
    slope = n.substitute(derivative(log_density(n.var("place")), "place"), {"place": x})
    side = call("held", neg(slope))
    return log_hazard_from_tail(log_integral(log_density, x, n.select(side, ZERO, neg(ONE), ONE)), side)


def log_beta(a: Node, b: Node) -> Node:
    return n.sub(n.add(call("gammaln", a), call("gammaln", b)), call("gammaln", n.add(a, b)))


def beta_log_hazard(a: Node, b: Node, logit: Node) -> Node:
    def log_density(w: Node) -> Node:
        return neg(n.add(n.add(n.mul(a, call("softplus", neg(w))), n.mul(b, call("softplus", w))), log_beta(a, b)))

    return log_hazard_of(log_density, logit)


def student_log_hazard(df: Node, x: Node) -> Node:
    """If x / sqrt(df) is sinh(w), then w has a density proportional to cosh(w) ** -df."""

    def log_density(w: Node) -> Node:
        log_cosh = n.sub(n.logaddexp(w, neg(w)), const(math.log(2)))
        return neg(n.add(n.mul(df, log_cosh), log_beta(n.mul(_HALF, df), _HALF)))

    return log_hazard_of(log_density, call("arcsinh", r.div(x, r.power(df, _HALF))))
