"""Summaries of thousands of estimands at once, such as a survival curve for each of many subjects.

They use equally weighted draws, and fewer of them the larger the table is, but at least 1,000. Their Monte Carlo errors
come from consecutive sections of those draws, which cost far less than a small table's autocorrelations and ranks.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._util.arguments import Array
from ..._util.threads import in_threads
from ...draws.limits import error_of_limits, limits_of_sorted, weighted_limits
from ...draws.weights import resample
from ...quantities.curves import Gathered, Together
from ...quantities.estimands import Estimand
from ..sample import Sample

_MOST_ONE_BY_ONE = 200  # distinct estimands
_MOST_VALUES = 50_000_000  # draws times distributions, which take about a second
_FEWEST_DRAWS = 1000
_SECTIONS = 40  # at least
_CURVES_FOR_A_THREAD = 20


class Sections(NamedTuple):
    """Draws in the order in which they were made, shape (half chains, sections, draws, parameters)."""

    theta: Array
    has_chains: bool
    gathered: Gathered

    @classmethod
    def if_large(cls, sample: Sample, points: Sequence[Estimand]) -> Sections | None:
        """For estimands that are points of curves; None if they are few enough to summarise one by one."""
        gathered = Gathered.of(points)
        cost, n_distinct = gathered.cost, gathered.order.max(initial=0) + 1
        is_small = n_distinct <= _MOST_ONE_BY_ONE and cost * len(sample.flat) <= _MOST_VALUES
        if is_small or len(sample.flat) < 2 * _SECTIONS:
            return None
        n_chains = len(sample.theta) if sample.markov else 1
        n_draws = min(len(sample.flat), max(_MOST_VALUES // cost, _FEWEST_DRAWS))
        per_half = max(1, min(-(-_SECTIONS // (2 * n_chains)), n_draws // (4 * n_chains)))
        shape = 2 * n_chains, per_half, max(1, n_draws // (2 * n_chains * per_half))
        theta = sample.flat[resample(sample.weights, int(np.prod(shape)))]
        return cls(theta.reshape(*shape, theta.shape[-1]), n_chains > 1, gathered)

    def table(self, prob: float) -> Array:
        """The columns of a posterior's summary, with a row for each distinct estimand."""
        return self._by_curve(partial(self._rows, prob=prob))

    def limits_and_errors(self, prob: float, shortest: bool) -> Array:
        """The columns of a posterior's `intervals`, with a row for each estimand."""

        def rows(values: Array) -> Array:
            tenths = values[:, : values.shape[1] // 10 * 10].reshape(len(values), 10, -1)
            whole, by_section = (_limits(np.sort(draws), prob)[..., pair] for draws in (values, tenths))
            return np.hstack([whole, error_of_limits(by_section, shortest)])

        pair = slice(2, 4) if shortest else slice(2)
        return self._by_curve(rows)[self.gathered.order]

    def _by_curve(self, rows_of: Callable[[Array], Array]) -> Array:
        curves, theta = self.gathered.curves, self.theta.reshape(-1, self.theta.shape[-1])

        def of_curves(chunk: list[Together]) -> Array:
            with np.errstate(all="ignore"):
                return np.concatenate([rows_of(curve.values(theta)) for curve in chunk])

        chunks = [curves[first : first + _CURVES_FOR_A_THREAD] for first in range(0, len(curves), _CURVES_FOR_A_THREAD)]
        return np.concatenate(list(in_threads(of_curves, chunks)))

    def _rows(self, values: Array, prob: float) -> Array:
        """The summary's rows, from values of shape (estimands, draws)."""
        n_draws = values.shape[1]
        section_means = values.reshape(len(values), *self.theta.shape[:3]).mean(axis=-1)
        mean, ordered = section_means.mean(axis=(1, 2)), np.sort(values)
        centred = values - mean[:, None]
        variance = np.vecdot(centred, centred) / n_draws
        mcse = section_means.std(axis=(1, 2), ddof=1) / np.sqrt(section_means[0].size)
        between = section_means.mean(axis=2).var(axis=1)  # of the half chains' means, which is part of the variance
        n_halves = len(self.theta)
        within = (variance - between) * n_draws / max(n_draws - n_halves, 1)
        r_hat = np.sqrt((variance + between / (n_halves - 1)) / within) + (0 if self.has_chains else np.nan)
        median = ordered[:, [(n_draws - 1) // 2, n_draws // 2]].mean(axis=1)
        ess = np.where(mcse > 0, variance / mcse**2, n_draws)
        return np.column_stack([mean, np.sqrt(variance), _limits(ordered, prob), mcse, ess, r_hat, median])


def _limits(ordered: Array, prob: float) -> Array:
    """The equal-tailed and the shortest limits of sorted draws, some of which may be infinite."""
    limits = limits_of_sorted(ordered, prob)
    if (is_unbounded := ~np.isfinite(ordered[..., 0] + ordered[..., -1])).any():
        limits[is_unbounded] = weighted_limits(ordered[is_unbounded], np.ones_like(ordered[is_unbounded]), prob)
    return limits
