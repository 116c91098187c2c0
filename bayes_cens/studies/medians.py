"""The exact median of a stream of independent values, keeping only about 10 sqrt(n) of them.

Only the central order statistics are kept, with counts of the others. The rank of the final median has a standard
deviation of at most sqrt(n) / 2 among the first n values, so the median does not leave that range.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._util.arguments import Array

_REACH = 5  # the ranks kept on each side of the median, in units of sqrt(n)
_Z = 1.96


class Central(NamedTuple):
    """The central order statistics of some values, and how many values lie below and above them."""

    values: Array = np.zeros(0)
    below: int = 0
    above: int = 0

    def adding(self, new: Array) -> Central:
        """With further values. NaN is left out."""
        new = new[~np.isnan(new)]
        is_below = new < (self.values[0] if self.below else -np.inf)
        is_above = new > (self.values[-1] if self.above else np.inf)
        values = np.sort(np.concatenate([self.values, new[~is_below & ~is_above]]))
        below, above = self.below + int(is_below.sum()), self.above + int(is_above.sum())
        n = below + len(values) + above
        outside = int(n / 2 - _REACH * np.sqrt(n))  # on each side
        first = max(min(outside - below, len(values) - 1), 0)
        stop = min(max(n - outside - below, first + 1), len(values))
        return Central(values[first:stop].copy(), below + first, above + len(values) - stop)

    def median_and_error(self) -> tuple[float, float]:
        """The Monte Carlo error is the length of the distribution-free 95% interval, divided by 2 x 1.96."""
        if not (n := self.below + len(self.values) + self.above):
            return np.nan, np.nan
        ranks = np.clip((n - 1) / 2 + _Z * np.sqrt(n) / 2 * np.array([-1, 0, 1]), 0, n - 1)
        lower, median, upper = np.interp(ranks - self.below, np.arange(len(self.values)), self.values, np.nan, np.nan)
        return float(median), (float(upper) - float(lower)) / (2 * _Z) if n > 1 else np.nan
