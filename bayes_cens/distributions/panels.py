"""Integrals over a distribution that is not smooth, in panels between its breakpoints.

One rule over all times would miss a narrow part, the gap between two parts, or a step in the hazard. The breakpoints
include the quantiles of each part, so the integrand is smooth within a panel.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._util.arguments import Array
from ..numerics.logs import log_sum
from ..numerics.quadrature import gauss_legendre
from .core import LOG_ZERO, Core, in_chunks

LOG_HAZARDS = np.array([-36, -28, -21, -16, -12, -9, -7, *np.arange(-5.5, 6.6, 0.75)])  # of the panels' edges
_NODES_IN_A_PANEL = 7
_TOWARD_ZERO = np.geomspace(0.2, 36, 16)  # edges below a typical life, in log time


def cause_key(mode: str) -> str:
    """The name of the graph for the density of failing in one mode."""
    return f"cause {mode}"


def edges(column: Core, *further_edges: Array) -> Array:
    """The log times that bound the panels, in order, shape (n, edges), for distributions of shape (n, 1)."""
    found = [*column.breakpoints(LOG_HAZARDS), *further_edges]
    return np.sort(np.hstack([np.broadcast_to(y, (column.shape[0], y.shape[-1])) for y in found]))


def down_to_zero(column: Core, log_times: list[Array]) -> list[Array]:
    """Breakpoints for a lifetime with F(0) > 0. Its low quantiles are 0, so a fixed grid of edges replaces them."""
    typical = column.log_time_at(np.logaddexp(column.value("log_cumulative_hazard", np.float64(LOG_ZERO)), 0))
    typical = np.median(np.atleast_1d(typical), axis=-1, keepdims=True)  # the parameters may vary along the edges
    return [typical - _TOWARD_ZERO, *(np.maximum(y, typical - _TOWARD_ZERO[-1]) for y in log_times)]


def nodes(panel_edges: Array) -> tuple[Array, Array]:
    """The log times of the nodes, and the logs of their weights in units of time, shape (..., panels, nodes)."""
    (points, weights), half_width = gauss_legendre(_NODES_IN_A_PANEL), np.diff(panel_edges)[..., None] / 2
    y = panel_edges[..., :-1, None] + half_width * (1 + points)
    with np.errstate(all="ignore"):
        return y, y + np.log(half_width * weights)


def in_panels(log_integrand: Callable[[Array], Array], panel_edges: Array) -> Array:
    """The log of each panel's integral over time, shape (..., panels).

    The integrand takes the log times of all the nodes along one last axis. Its result may have further first axes.
    """
    y, log_widths = nodes(panel_edges)
    with np.errstate(all="ignore"):
        values = log_integrand(y.reshape(*y.shape[:-2], -1))
        terms = values.reshape(*values.shape[:-1], *y.shape[-2:]) + log_widths
        return log_sum(np.where(np.isnan(terms), -np.inf, terms))


def log_incidences(distribution: Core, log_time: Any) -> Array:
    """The log-probability of failing in each mode by a time, which may be infinite. The modes are the last axis.

    Each panel's probability is exact, and quadrature only shares it among the modes. So the modes add up to the CDF.
    """
    keys, log_time = list(map(cause_key, distribution.modes)), np.asarray(log_time, float)

    def by_ends(column: Core, ends: Array) -> Array:
        """Shape (n, ends, modes), from one pass along each distribution's panels."""
        y = edges(column)
        ends = np.where(ends == np.inf, y[:, -1:], ends)
        last = ends.max(axis=1, keepdims=True)
        y = np.sort(np.minimum(np.hstack([y, ends]), last))
        y = y[:, : 2 + np.count_nonzero((y < last).any(axis=0))]  # the later panels are empty
        odds = np.concatenate([column.values(keys, y[:, :1]), in_panels(partial(column.values, keys), y)], axis=-1)
        chance = np.hstack([column.value("left", y[:, :1]), column.log_between(y[:, :-1], y[:, 1:])])
        terms = odds - log_sum(np.moveaxis(odds, 0, -1)) + chance
        so_far = np.logaddexp.accumulate(np.where(np.isnan(terms), -np.inf, terms), axis=-1)
        reached = np.count_nonzero(y[:, None, :] <= ends[:, :, None], axis=-1) - 1
        return np.moveaxis(np.take_along_axis(so_far, reached[None], axis=-1), 0, -1)

    with np.errstate(all="ignore"):
        if log_time.ndim > len(distribution.shape) and log_time.size == len(log_time) and np.isfinite(log_time).all():
            # The same times for every distribution, as along a curve.
            found = in_chunks(lambda column: by_ends(column, log_time.reshape(1, -1)), distribution)
            return np.moveaxis(found, -2, 0).reshape(*np.broadcast_shapes(log_time.shape, distribution.shape), -1)
        return in_chunks(lambda column, end: by_ends(column, end)[:, 0], distribution, log_time)
