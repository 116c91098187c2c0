"""Repair of tails that a formula loses to rounding, as 1 - F does once F rounds to 1, by an asymptotic form."""

from __future__ import annotations

import math

import numpy as np

from ..._util.arguments import Array
from ...formulas import nodes as n
from ...formulas import rewrites
from ...formulas.asymptotes import Asymptote
from ...formulas.nodes import Node, call, const
from ...formulas.operations import derivative
from ...formulas.tracing import names
from .probing import Y, evaluated, ordinary
from .time_support import TimeSupport

_OUTWARD = np.sinh(np.linspace(-7.24, 7.24, 1449))  # log times, over the range of floating point
_LOG_HAZARDS = np.sinh(np.linspace(-5, 2.7, 155))
_DEEP_ENOUGH = -2000.0  # a log-probability
_TAIL = math.log(0.1)  # the mended form takes over below this log-probability
_LANDMARKS = np.log([1e-2, 1e-4, 1e-8])  # where the formula as typed still has most of its digits
_BEYOND = np.array([3, 6])  # the far probes, in steps of the gap between the last two landmarks
_NEARBY = np.array([0.0, 0.07, -0.05])  # moves of the parameters, which tell an identity from a coincidence
_AGREE = 1e-5
_OTHER = {"left": "right", "right": "left"}


def log_density_from(log_tail: Node, kind: str) -> Node:
    """f = F x (d log F / d log t) / t, and likewise from the survival function."""
    slope = derivative(log_tail, Y)
    return n.add(log_tail, n.sub(rewrites.log(slope if kind == "left" else n.neg(slope)), n.var(Y)))


def mended(graphs: dict[str, Node], support: TimeSupport, n_parameters: int) -> dict[str, Node]:
    """The graphs, with an asymptotic form in each unbounded tail that they lose to rounding."""
    result = dict(graphs)
    for kind, outward, end in (("left", -_OUTWARD, support.lower), ("right", _OUTWARD, support.upper)):
        if end is None and (tail := _tail(graphs, kind, outward, support, n_parameters)):
            result |= {key: n.select(tail[kind], const(_TAIL), graph, result[key]) for key, graph in tail.items()}
    return result


def _tail(
    graphs: dict[str, Node], kind: str, y: Array, support: TimeSupport, n_parameters: int
) -> dict[str, Node] | None:
    """The graphs' asymptotic forms in one tail; None if they need none, or if the form disagrees with the formula."""
    for u in ordinary(n_parameters):
        lower, upper = support.log_ends(u)
        inside = y[(y > lower) & (y < upper)]
        levels = evaluated(graphs[kind], inside, u)
        in_body = np.flatnonzero((levels > _LANDMARKS[0]) & (levels < -0.1))
        if not in_body.size:  # these parameters give no distribution
            continue
        onward, levels = inside[in_body[0] :], levels[in_body[0] :]
        if (reach := _reach(graphs, kind, onward, u)) == np.inf or not np.any(levels[: int(reach)] < _LANDMARKS[1]):
            return None
        near = onward[np.minimum(np.searchsorted(-levels[: int(reach)], -_LANDMARKS), int(reach) - 1)]
        tail = _from_tail(_asymptote(near, u).of(graphs[kind]), kind)
        agrees = np.allclose(evaluated(tail[kind], near[:2], u), evaluated(graphs[kind], near[:2], u), rtol=_AGREE)
        return tail if agrees else None
    return None


def _asymptote(near: Array, u: Array) -> Asymptote:
    y = np.append(near[:2], near[2] + _BEYOND * (near[2] - near[1]))
    settings = u[:, None] + _NEARBY * np.cos(np.arange(len(u)))[:, None]
    return Asymptote(Y, {Y: y[:, None]} | dict(zip(names("u", len(u)), settings, strict=True)))


def _reach(graphs: dict[str, Node], kind: str, onward: Array, u: Array) -> float:
    """The number of leading log times at which the tail is finite and falling; infinity if it never needs repair."""
    levels, *others = (evaluated(graphs[key], onward, u) for key in (kind, "exact", "log_cumulative_hazard"))
    with np.errstate(all="ignore"):
        holds = np.isfinite(levels + sum(others)) & (np.diff(levels, prepend=0) < 0)
    reach = len(holds) if holds.all() else int(holds.argmin())
    return np.inf if holds.all() or np.any(levels[:reach] < _DEEP_ENOUGH) else reach


def _from_tail(log_tail: Node, kind: str) -> dict[str, Node]:
    level = call("log", n.neg(log_tail))
    return {
        kind: log_tail,
        _OTHER[kind]: call("log1mexp", log_tail),
        "exact": log_density_from(log_tail, kind),
        "log_cumulative_hazard": n.flip(level) if kind == "left" else level,
    }


def mended_quantile(graph: Node, support: TimeSupport, n_parameters: int) -> Node:
    """The graph of the log quantile in the log cumulative hazard, with an asymptotic form in each lost tail."""
    u, y, result = ordinary(n_parameters)[0], n.var(Y), graph
    with np.errstate(invalid="ignore"):
        times = evaluated(graph, _LOG_HAZARDS, u)
        is_lost = ~np.isfinite(times) | ~(np.diff(times, prepend=-np.inf) > 0)
    if support.lower is None and is_lost[_LOG_HAZARDS < 0].any():
        result = n.select(y, const(_TAIL), _asymptote(_LANDMARKS, u).of(graph), result)
    if support.upper is None and is_lost[_LOG_HAZARDS > 0].any():
        result = n.select(const(math.log(-_TAIL)), y, _asymptote(np.log(-_LANDMARKS), u).of(graph), result)
    return result
