"""Rows in order of time within each sample: the units of one test that have one distribution."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._util.arguments import Array
from ...data.records import Records
from ...errors import EngineError
from ...model.layout import Layout

_LEAST_UNITS = 5  # in a set of conditions, on average; each set adds a bias that more sets do not average away


class InOrder(NamedTuple):
    rows: Records
    sample: Array  # each row's sample, numbered in order

    @classmethod
    def of(cls, layout: Layout, rows: Records, title: str) -> InOrder:
        """A failure comes before a removal at the same time."""
        if layout.design and layout.design.random:
            raise EngineError(
                f"{title} needs independent units, so it does not support random effects. Use bc.fit_mle."
            )
        if rows.weight is not None:
            raise EngineError(f"{title} does not support case weights. Use bc.fit_mle.")
        if rows.is_continued is not None:
            raise EngineError(f"{title} does not support start-stop rows. Use bc.fit_mle.")
        if rows.fields:
            raise EngineError(f"{title} does not support survivors whose ages are unknown. Use bc.fit_mle.")
        if rows.is_truncated:
            raise EngineError(f"{title} does not support truncated data. Use bc.fit_mle.")
        sample = rows.strata(layout.n_groups)
        if rows.x is not None:
            sample = np.unique(np.column_stack([sample, rows.x]), axis=0, return_inverse=True)[1].ravel()
            if rows.count.sum() < _LEAST_UNITS * (sample.max() + 1):
                raise EngineError(
                    f"{title} ranks the units within each set of covariate values, and here too few units have the "
                    f"same values (under {_LEAST_UNITS} on average). Use bc.fit_mle."
                )
        order = np.lexsort((rows.upper, rows.lower, sample))
        return cls(rows.take(order), sample[order])

    def take(self, some: Array) -> InOrder:
        return InOrder(self.rows.take(some), self.sample[some])

    def total_so_far(self, values: Array) -> Array:
        """Each row's value, plus those of the earlier rows of its sample."""
        total = np.cumsum(values, axis=0)
        return np.asarray(total - (total - values)[np.searchsorted(self.sample, self.sample)])

    def total_from_here(self, values: Array) -> Array:
        """Each row's value, plus those of the later rows of its sample."""
        total = self.total_so_far(values)
        return np.asarray(total[np.searchsorted(self.sample, self.sample, side="right") - 1] - total + values)
