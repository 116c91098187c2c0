"""Royston and Parmar's lifetime: s, the log cumulative hazard or the log odds of failure, is a spline in log time.

The spline is a natural cubic one, so its slope s' is constant beyond the boundary knots. Between the knots i and i + 1,
with x running from 0 to 1,

    s' = d_i (1 - x)^2 + 2 c_i x (1 - x) + d_(i+1) x^2.

The c_i are the coefficients of its B-splines. Each d_i, the slope at a knot, is a weighted mean of c_(i-1) and c_i.
This quadratic is never negative if and only if d_i >= 0 and d_(i+1) >= min(c_i, 0)^2 / d_i. So each parameter is the
amount by which the slope at one knot exceeds that bound, which is 0 unless the spline is close to flat just before the
knot. Positive parameters then give all the splines that rise, and no others. Keeping every c_i positive would be
simpler, but would leave some rising splines out.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from ... import limits
from ..._util.arguments import Array, choice, whole
from ..._util.display import figure, plural
from ...data.records import Records
from ...errors import InputError, listed
from ...formulas import nodes as n
from ...formulas import rewrites
from ...formulas.nodes import ZERO, Node, call, const
from ...formulas.tracing import Symbol
from ..clues import Clues
from ..lifetime import Lifetime
from ..parameters import REAL, ParameterSpec
from .base import Flexible, by_branch, checked_times, distinct_failures, in_a_name, linear_sum

_DEFINITIONS = {"hazard": "log(-log(S(t))) = s(log(t))", "odds": "log((1 - S(t)) / S(t)) = s(log(t))"}


class Spline(Flexible):
    """The Royston-Parmar lifetime: the log cumulative hazard, or the log odds of failure, is a spline in log time.

    The spline is cubic between its knots, and straight beyond the two boundary knots. It rises at all values of the
    parameters. `level` is its value at the middle knot. `slope1`, `slope2` and so on set its slope at each knot,
    except the last interior knot. In `shared`, `fixed` and `priors`, the name `"slope"` covers them all.

    Parameters
    ----------
    knots
        The number of interior knots, which are then at equally spaced quantiles of the log failure times. Or their
        times, in increasing order. With 0, the lifetime is the Weibull or the log-logistic.
    scale
        What the spline gives: `"hazard"` for the log cumulative hazard, or `"odds"` for the log odds of failure.
    boundary
        The times of the two boundary knots. By default they are the first and the last failure time.

    Attributes
    ----------
    knots, boundary
        The times of the knots; None until they are chosen from the data. A fit has them in `fit.model.family`.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mle(bc.Spline(knots=1), bc.load_dataset("ball_bearings"))
    >>> fit.model.family.parameters, round(fit.model.family.knots[0], 1)  # the median failure time
    (('level', 'slope1', 'slope2'), 67.8)
    """

    kind, series_name = "spline", "slope"

    def __init__(
        self, knots: int | Sequence[float] | Array = 1, scale: str = "hazard", boundary: Sequence[float] | None = None
    ):
        self.scale = choice("scale", scale, list(_DEFINITIONS))
        self.knots: tuple[float, ...] | None = None
        if isinstance(knots, Real):
            self._n_knots = whole("The number of knots (write one knot's time as a list)", knots, 0, limits.UNITS)
            self.knots = None if self._n_knots else ()
        else:
            self.knots = checked_times("knots", knots)
            self._n_knots = len(self.knots)
        limits.check("knots", self._n_knots, limits.KNOTS, "For one knot at that time, write it as a list.")
        self.boundary = None if boundary is None else _checked_boundary(boundary, self.knots or ())
        self.awaits_failures = self.knots is None or self.boundary is None
        specs = [ParameterSpec("level", REAL), *self._series_specs(self._n_knots + 1, time_power=0)]
        written = in_a_name(self.knots, self._n_knots) if self.knots else self._n_knots
        self._declare(f"spline(knots={written}, scale={self.scale})", specs)
        if self.knots is not None and self.boundary is not None:
            self.breakpoints = tuple(map(math.log, sorted([*self.knots, *self.boundary])))
        self.nests = {"weibull" if self.scale == "hazard" else "loglogistic": self._straight_line}
        self.definition = _DEFINITIONS[self.scale]
        self._adopt(_graphs(self.breakpoints or (0.0, 1.0), self.scale, list(map(n.var, self.variables))))

    def arguments(self) -> dict[str, Any]:
        knots = self._n_knots if self.knots is None else list(self.knots)
        return {"knots": knots, "scale": self.scale, "boundary": self.boundary and list(self.boundary)}

    def describe(self, most: int = 10) -> str:
        interior = f"knots at the times {listed(map(figure, self.knots), most)}" if self.knots else "no interior knot"
        ends = " and ".join(map(figure, self.boundary or ()))
        return f"a rising natural cubic spline in log time, with {interior}, and boundary knots at {ends}"

    @property
    def log_time_of_level(self) -> float:
        """The log time of the knot at which the spline equals `level`."""
        return self.breakpoints[_middle(self.breakpoints)]

    def _straight_line(self, shape: Any, scale: Any) -> list[Any]:
        """The parameters at which s = shape * log(t / scale)."""
        return [shape * (self.log_time_of_level - np.log(scale)), *[shape] * (len(self.specs) - 1)]

    def guesses(self, clues: Clues) -> list[list[Array]]:
        return [[np.log(clues.hazard), *[np.log(1.1 / clues.spread)] * (len(self.specs) - 1)]]  # a straight line

    def with_failures(self, rows: Records) -> Lifetime:
        if not self.awaits_failures:
            return self
        times, failures = distinct_failures(rows, rows.typical_times)
        if self.boundary is not None:
            is_inside = (self.boundary[0] <= times) & (times <= self.boundary[1])
            times, failures = times[is_inside], failures[is_inside]
        if len(times) < self._n_knots + 2:
            advice = f"Use at most {plural(len(times) - 2, 'knot')}" if len(times) > 1 else "Use a standard family"
            raise InputError(
                f"A spline with {plural(self._n_knots, 'interior knot')} needs {self._n_knots + 2} distinct failure "
                f"times, but the data have {len(times)}. {advice}."
            )
        knots = _at_quantiles(times, failures, self._n_knots) if self.knots is None else self.knots
        if self.boundary is None and (outside := [knot for knot in knots if not times[0] < knot < times[-1]]):
            raise InputError(
                f"The knot at {outside[0]:g} is not between the first and the last failure time, {times[0]:g} and "
                f"{times[-1]:g}. Give knots as times in the data's unit, and not as logs; or give boundary=."
            )
        return Spline(knots, self.scale, self.boundary or (times[0], times[-1]))


def _checked_boundary(given: Any, knots: Sequence[float]) -> tuple[float, ...]:
    boundary = checked_times("boundary knots", given)
    if len(boundary) != 2:
        raise InputError(f"boundary must be two times, such as (1, 500); got {given!r}.")
    if outside := [knot for knot in knots if not boundary[0] < knot < boundary[1]]:
        raise InputError(
            f"The knot at {outside[0]:g} is not between the boundary knots {listed(map(figure, boundary))}."
        )
    return boundary


def _at_quantiles(times: Array, failures: Array, n_knots: int) -> Array:
    """Knots at quantiles of the log failure times, as R computes them.

    If ties would put two knots at one time, each distinct time counts once.
    """
    shares, log_times = np.linspace(0, 1, n_knots + 2), np.log(times)
    count = failures / min(failures.min(), 1)
    last_rank = np.cumsum(count) - 1
    ranks = np.column_stack([last_rank - (count - 1), last_rank]).ravel()  # the first and last at each time
    knots = np.interp(shares * last_rank[-1], ranks, np.repeat(log_times, 2))
    if np.diff(knots).min() < 1e-8:
        knots = np.quantile(log_times, shares)
    return np.array([float(f"{knot:.13g}") for knot in np.exp(knots[1:-1])])  # so that exp(log(325)) is 325


def _middle(knots: Sequence[float]) -> int:
    return (len(knots) - 1) // 2


def _weights(widths: Array) -> Array:
    """The weight of c_(i-1) in d_i, for each interior knot i, from the distances between the knots."""
    return np.asarray(widths[1:] / (widths[:-1] + widths[1:]))


def _coefficients(widths: Array, excesses: Sequence[Any]) -> list[Node]:
    """The c_i of the module's docstring, from the parameters."""
    c, d = [excesses[0]], excesses[0]
    for i, (weight, excess) in enumerate(zip(_weights(widths).tolist(), excesses[1:], strict=True), 1):
        # c_0 is positive, so the first bound is 0.
        dip, least = (np.where(c[-1] < 0, value, 0.0) if i > 1 else 0.0 for value in (c[-1], c[-1] * c[-1] / d))
        if i < len(widths) - 1:
            d = least + excess
            c.append((d - weight * c[-1]) / (1 - weight))
        else:  # the last c_i is the slope beyond the last knot, so it must be positive too
            c.append((least - weight * dip) / (1 - weight) + excess)
    return [value.node for value in c]


def _basis(knots: Sequence[float], c: Array) -> tuple[Node, Node]:
    """The graphs of s - level and of s' at the log time y, for the numbers c_i."""
    y, widths = Symbol(n.var("y")), np.diff(knots)
    d = np.array([c[0], *(c[1:] + _weights(widths) * (c[:-1] - c[1:])), c[-1]])
    at_knots = np.append(0, np.cumsum(widths * (d[:-1] + c + d[1:]) / 3))
    at_knots -= at_knots[_middle(knots)]
    values, slopes = [(y - knots[0]) * d[0] + at_knots[0]], [Symbol(const(d[0]))]
    for i, width in enumerate(widths):
        x, linear, square = (y - knots[i]) / width, c[i] - d[i], d[i] - 2 * c[i] + d[i + 1]
        slopes.append(x * (x * square + 2 * linear) + d[i])
        values.append(x * (x * (x * (width * square / 3) + width * linear) + width * d[i]) + at_knots[i])
    values.append((y - knots[-1]) * d[-1] + at_knots[-1])
    slopes.append(Symbol(const(d[-1])))

    def by_time(k: int, before: Node, after: Node) -> Node:
        return n.select(y.node, const(knots[k - 1]), before, after)

    return by_branch(by_time, [value.node for value in values]), by_branch(by_time, [slope.node for slope in slopes])


def _graphs(knots: Sequence[float], scale: str, u: Sequence[Node]) -> dict[str, Node]:
    y, c = n.var("y"), _coefficients(np.diff(knots), [Symbol(n.exp(log_excess)) for log_excess in u[1:]])
    rises, slopes = zip(*(_basis(knots, unit) for unit in np.eye(len(c))), strict=True)
    s, slope = n.add(u[0], linear_sum(c, rises)), linear_sum(c, slopes)
    log_slope = call("log", n.select(slope, ZERO, ZERO, slope))  # where s' touches 0, rounding may take it below
    if scale == "hazard":
        right, left, level, log_by_s = n.neg(n.exp(s)), n.log_cdf(s), s, s
    else:
        right, left = n.log_expit(n.neg(s)), n.log_expit(s)
        level, log_by_s = rewrites.log(n.neg(right)), left
    at_both_ends = [(graph, n.substitute(graph, {"y": n.var("y2")})) for graph in (right, left)]
    return {
        "exact": n.add(n.add(n.sub(log_slope, y), log_by_s), right),  # the hazard is dH/ds x s' / t
        "right": right,
        "left": left,
        "interval": n.log_interval(*at_both_ends),
        "log_cumulative_hazard": level,
    }
