"""Moments and other integrals of any distribution.

A smooth distribution is integrated over its quantiles, and any other in panels between its breakpoints.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.special import eval_legendre, logsumexp

from .._util.arguments import Array
from ..formulas import log1mexp
from ..numerics.logs import log_hazard_of
from ..numerics.quadrature import gauss_legendre, tanh_sinh
from . import panels
from .core import Core, in_chunks

_NEGLIGIBLE = 9.0  # a term this far below a sum, in logs, does not count
_SAME_POWER = 1e-9
_HAS_NO_MEAN = 1e-6  # survival must fall faster than time grows, by this much in its power
_MIDDLE = 3  # nodes to either side of the median, which measure a distribution's spread
_BEFORE_A_HORIZON = np.append(0, np.geomspace(0.02, 36, 14))  # further edges of panels, in log time
# The rules to try before panels: a tanh-sinh rule's step, and the Gauss-Legendre nodes between fixed breakpoints.
_RULES_TO_A_HORIZON = (1 / 8, 14), (1 / 32, 40)
_SAFETY = 100.0  # a factor on the estimated error of those Gauss-Legendre rules
_CYCLES_PER_NODE, _RELATIVE_ERROR = 0.45, 1e-7  # where those rules' error is bounded, and the bound to be met


def log_moment(distribution: Core, power: float = 1, age: float = 0) -> Array:
    """Log E[(T - age)^power | T > age], for power 1 or age 0. It is infinite where the tail is too heavy."""
    integrate = _moment_over_quantiles if distribution.is_smooth else _moment_in_panels
    with np.errstate(all="ignore"):
        found = in_chunks(partial(integrate, power=power, age=age), distribution)
    return np.where(distribution.log_never() > -np.inf, np.inf, found)


def _log_life_beyond(column: Core, age: float, log_hazard: Array) -> Array:
    """The log of the further time in which a unit of this age gains this cumulative hazard."""
    if not age:
        return column.log_time_at(log_hazard)
    y = column.log_time_at(np.logaddexp(log_hazard, column.value("log_cumulative_hazard", np.log(age))))
    return np.asarray(y + np.log(-np.expm1(np.minimum(np.log(age) - y, 0))))


def _moment_over_quantiles(column: Core, power: float, age: float) -> Array:
    log_v, log_rest, weights = tanh_sinh(1 / 12, 6.0)
    log_t = power * _log_life_beyond(column, age, log_hazard_of(log_v, log_rest))
    terms = log_t + np.log(weights)
    total = logsumexp(terms, axis=-1)
    if not (is_cut_short := terms[:, -1] > total - _NEGLIGIBLE).any():  # the last node should add nothing
        return np.asarray(total)
    # Under a power-law tail, t = A S^-index. That curve's integral is A / (1 - index), so add what the rule misses.
    slopes = -np.diff(log_t[:, -3:]) / np.diff(log_rest[-3:])
    index = slopes[:, -1]
    has_mean = (np.abs(index - slopes[:, 0]) < _SAME_POWER) & (index < 1 - _SAME_POWER)
    missed = 1 / (1 - index) - np.exp(np.log(weights) - index[:, None] * log_rest).sum(axis=-1)
    whole = total + np.log1p(np.exp(log_t[:, -1] + index * log_rest[-1] - total) * missed)
    return np.where(is_cut_short, np.where(has_mean, whole, np.inf), total)


def _moment_in_panels(column: Core, power: float, age: float) -> Array:
    """The integral of power t^(power - 1) S(t). Beyond the last panel, S is taken to be a power of time."""
    edges, log_sf_now = panels.edges(column), np.zeros(1)
    if age:  # far in a tail, the usual panels are too wide
        beyond = np.logaddexp(np.log(age), _log_life_beyond(column, age, panels.LOG_HAZARDS))
        edges = np.sort(np.hstack([edges, np.where(np.isfinite(beyond), beyond, edges[:, :1])]))
        edges, log_sf_now = np.maximum(edges, np.log(age)), column.value("right", np.log(age))[:, 0]
    by_panel = panels.in_panels(lambda y: column.value("right", y) + (power - 1) * y + np.log(power), edges)
    before = power * edges[:, 0] + np.log1p(-np.minimum(age * np.exp(-edges[:, 0]), 1) if age else 0) + log_sf_now
    last, later = column.value("right", edges[:, -1:] + [0, 1]).T
    excess = (last - later) / power - 1
    tail = np.where(excess > _HAS_NO_MEAN, last + power * edges[:, -1] - np.log(excess), np.inf)
    parts = [before, logsumexp(by_panel, axis=-1), np.where(last == -np.inf, last, tail)]
    return np.asarray(logsumexp(parts, axis=0) - log_sf_now)


def log_times_alive_and_lost(distribution: Core, horizon: float) -> Array:
    """The logs of the integrals of S and of F from 0 to the horizon, along a last axis. They add up to the horizon.

    Each distribution gets the cheapest rule that is accurate for it: a tanh-sinh rule, a finer one, or panels.
    """
    end = np.log(horizon)
    edges = np.array([*(y for y in distribution.fixed_breakpoints if y < end), end])

    def of_column(column: Core) -> Array:
        found, pending = np.empty((column.shape[0], 2)), np.arange(column.shape[0])
        for step, n_nodes in _RULES_TO_A_HORIZON:
            shares, errors = _alive_and_lost_from_zero(column[pending], edges[0], step) * np.exp(edges[0] - end)
            if len(edges) > 1:
                shares, errors = _alive_and_lost_between(column[pending], edges, n_nodes) + np.stack([shares, errors])
            found[pending], is_accurate = end + np.log(shares), np.all(errors < _RELATIVE_ERROR * shares, axis=-1)
            if not len(pending := pending[~is_accurate]):
                return found
        found[pending] = in_chunks(partial(_alive_and_lost_in_panels, end=end), column[pending, 0])
        return found

    with np.errstate(all="ignore"):
        return in_chunks(of_column, distribution, size=1000)


def _alive_and_lost_from_zero(column: Core, end: float, step: float) -> Array:
    """The two integrals up to exp(end), as shares of that time, and bounds on their errors: shape (2, n, 2).

    A tanh-sinh rule is a trapezoid rule, whose error is the Fourier transform of its terms at one cycle per node. The
    transform at a lower frequency is larger, even if S has a kink. Unlike the difference between two rules, its modulus
    does not vanish by a chance of phase.
    """
    log_v, _, weights = tanh_sinh(step)
    angles = 2 * np.pi * _CYCLES_PER_NODE * np.arange(len(weights))
    sums = np.column_stack([weights, weights * np.cos(angles), weights * np.sin(angles)])
    log_sf = column.value("right", end + log_v)
    shares, real, imaginary = np.stack([np.exp(log_sf) @ sums, -(np.expm1(log_sf) @ sums)]).T
    return np.stack([shares, np.hypot(real, imaginary)])


def _alive_and_lost_between(column: Core, edges: Array, n_nodes: int) -> Array:
    """As `_alive_and_lost_from_zero`, from the first edge to the last, by a Gauss-Legendre rule in each interval.

    All the distributions share the nodes, so whatever depends only on the time is computed once. A rule's relative
    error is about the square of the integrand's last Legendre coefficients, relative to the first.
    """
    (points, weights), half_widths = gauss_legendre(n_nodes), np.diff(edges)[:, None] / 2
    y, degrees = edges[:-1, None] + half_widths * (1 + points), np.array([0, n_nodes - 2, n_nodes - 1])
    log_sf = column.value("right", y.ravel()).reshape(-1, *y.shape)
    integrands = np.stack([np.exp(log_sf), -np.expm1(log_sf)], axis=1) * (half_widths * np.exp(y - edges[-1]))
    coefficients = integrands @ (weights[:, None] * (2 * degrees + 1) * eval_legendre(degrees, points[:, None]))
    shares, last = coefficients[..., 0].sum(axis=-1), np.abs(coefficients[..., 1:]).sum(axis=(-1, -2))
    return np.stack([shares, _SAFETY * last**2 / np.maximum(shares, 1e-300)])


def _alive_and_lost_in_panels(column: Core, end: float) -> Array:
    edges = np.fmin(panels.edges(column, end - _BEFORE_A_HORIZON), end)
    by_panel = [panels.in_panels(partial(column.value, kind), edges) for kind in ("right", "left")]
    return np.asarray(logsumexp(by_panel, axis=-1).T)


def _at_quantiles(column: Core) -> tuple[Array, Array]:
    """Log times, shape (n, nodes), and weights that average over a smooth distribution."""
    log_v, log_rest, weights = tanh_sinh(1 / 10)
    return column.log_time_at(log_hazard_of(log_v, log_rest)), weights


def entropy(distribution: Core) -> Array:
    """-E[log f(T)]."""

    def of_column(column: Core) -> Array:
        if column.is_smooth:
            y, weights = _at_quantiles(column)
        else:
            y, log_widths = (array.reshape(len(array), -1) for array in panels.nodes(panels.edges(column)))
            weights = np.exp(column.value("exact", y) + log_widths)
        terms = column.value("exact", y) * weights
        return np.asarray(-np.nan_to_num(terms, posinf=0, neginf=0).sum(axis=-1))  # a node may round onto an end

    with np.errstate(all="ignore"):
        return in_chunks(of_column, distribution)


def log_odds_of_outliving(first: Core, second: Core) -> Array:
    """The log odds that T1 > T2, for independent lives. A tie, as when neither unit fails, counts as T1 <= T2."""
    return in_chunks(_outliving_smooth if first.is_smooth and second.is_smooth else _outliving_in_panels, first, second)


def _outliving_smooth(first: Core, second: Core) -> Array:
    def against(over: Core, other: Core) -> tuple[Array, Array]:
        """The log odds that `other` outlives `over`, and the spread of the log times integrated over."""
        y, weights = _at_quantiles(over)
        later, sooner = (logsumexp(other.value(kind, y), b=weights, axis=-1) for kind in ("right", "left"))
        return later - sooner, y[:, len(weights) // 2 + _MIDDLE] - y[:, len(weights) // 2 - _MIDDLE]

    (forward, second_spread), (backward, first_spread) = against(second, first), against(first, second)
    # The integrand is smooth when the narrower distribution is the one integrated over.
    return np.where(second_spread <= first_spread, forward, -backward)


def _outliving_in_panels(first: Core, second: Core) -> Array:
    edges = panels.edges(first, panels.edges(second))

    def log_chance_of_failing_first(unit: Core, other: Core) -> Array:
        by_panel = panels.in_panels(lambda y: unit.value("exact", y) + other.value("right", y), edges)
        at_once = unit.log_negative() + log1mexp(other.log_negative())
        return np.asarray(np.logaddexp(logsumexp(by_panel, axis=-1), at_once[:, 0]))

    ties = np.logaddexp(first.log_never() + second.log_never(), first.log_negative() + second.log_negative())[:, 0]
    loses = np.logaddexp(log_chance_of_failing_first(first, second), ties)
    return np.asarray(log_chance_of_failing_first(second, first) - loses)
