"""Maximum product of spacings (Cheng and Amin 1983), with removals treated as in Ng et al. (2012).

A spacing is the probability between two successive failures, as is the likelihood of an interval row. So the product
is the likelihood of such rows, and the same search maximises it. A probability is at most 1, so it stays bounded where
a density does not.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._util.arguments import choice
from ...data.records import Records
from ...model.layout import Layout
from ..search.existence import NoMaximumReason
from ..search.maxima import Maxima
from .method import WALD, Method
from .samples import InOrder


@dataclass(frozen=True)
class Spacings(Method):
    name, title, objective = "mps", "Maximum product of spacings", "product of spacings"
    intervals, for_few_failures = ("profile", *WALD, "boot-p", "boot-t"), "boot-t"
    at_a_bound = "Use interval='profile'."
    ties: str = "density"

    def __post_init__(self) -> None:
        choice("ties", self.ties, ("density", "shared"))

    def search(self, layout: Layout, rows: Records) -> Maxima:
        """As `Method.search`, but a reason that speaks of intervals is replaced if the data have exact times."""
        maxima = super().search(layout, rows)
        has_exact = np.bincount(rows.test, rows.exact, rows.n_tests)[:, None] > 0
        maxima.reasons[
            np.isin(maxima.reasons, [NoMaximumReason.NO_TREND, NoMaximumReason.ONE_INTERVAL]) & has_exact
        ] = NoMaximumReason.TOO_FEW_TIMES
        return maxima

    def scored(self, layout: Layout, rows: Records) -> Records:
        """Each exact failure as the interval since the one before, plus a last spacing. Other rows stay as they are."""
        ordered = InOrder.of(layout, rows, self.title)
        is_spaced = ordered.rows.exact & (ordered.rows.lower > 0)  # no time lies before a failure at 0
        if not is_spaced.any():
            return rows
        failed, sample = ordered.take(is_spaced)
        is_new_time = (np.diff(sample, prepend=-1) > 0) | (np.diff(failed.lower, prepend=0) != 0)
        first, time = np.flatnonzero(is_new_time), np.cumsum(is_new_time) - 1
        opens, closes = (np.diff(sample[first], **{end: -1}) != 0 for end in ("prepend", "append"))
        before = np.where(opens, 0, np.roll(failed.lower[first], 1))

        # Tied failures have one spacing between them, and the rest take the density. But that may be infinite next to
        # an end that is a parameter, so there they all take the spacing.
        sides = set(layout.lifetime.time_support.parameters.values())
        at_an_end = (opens & bool(layout.lifetime.thresholds or -1 in sides)) | (closes & (1 in sides))
        tied = np.bincount(time, failed.count)
        spaced = np.where(at_an_end | (self.ties == "shared"), 1, 1 / tied)[time] * failed.count
        last = failed.take(first[closes])
        parts = [
            ordered.rows.take(~is_spaced),
            replace(failed, lower=before[time], count=spaced),
            replace(failed, count=failed.count - spaced).take(spaced < failed.count),
            replace(last.with_modes(()), upper=np.full(len(last), np.inf), count=np.ones(len(last))),
        ]
        return Records.join(rows.n_tests, parts)
