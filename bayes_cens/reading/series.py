"""Tables whose rows follow the same units through time: the order of the rows, and the units that leave."""

from __future__ import annotations

import numpy as np

from .._util.arguments import Array


class Series:
    """Rows in order of time, within each set of units. `key` numbers the sets, and `ties` orders equal times."""

    def __init__(self, time: Array, key: Array, ties: Array | None = None):
        self.order = np.lexsort((time, key) if ties is None else (ties, time, key))
        self.continues = key[self.order][1:] == key[self.order][:-1]

    def before(self, values: Array, first: float) -> Array:
        """For each row, the value in the previous row of its set; `first` for a set's first row."""
        earlier = np.full(len(values), first, float)
        earlier[self.order[1:]] = np.where(self.continues, values[self.order][:-1], first)
        return earlier

    def after(self, values: Array, last: float) -> Array:
        """For each row, the value in the next row of its set; `last` for a set's last row."""
        later = np.full(len(values), last, float)
        later[self.order[:-1]] = np.where(self.continues, values[self.order][1:], last)
        return later

    @property
    def is_last(self) -> Array:
        return self.after(np.zeros(len(self.order)), 1) == 1

    def leaving(self, at_risk: Array, failed: Array) -> Array:
        """For each row, the units that did not fail, yet are not at risk in the next row: in a set's last row, all."""
        return at_risk - failed - self.after(at_risk, 0)

    def possible(self, at_risk: Array, failed: Array) -> bool:
        """Whether `at_risk` can count the units at risk: from row to row it falls by at least the failures."""
        return bool(np.all(self.leaving(at_risk, failed) >= 0))

    def exact(self, at_risk: Array, failed: Array) -> bool:
        """Whether `at_risk` falls by exactly the failures from row to row, which is unlikely to be chance."""
        inner = ~self.is_last
        return bool(
            failed[inner].any() and self.possible(at_risk, failed) and not self.leaving(at_risk, failed)[inner].any()
        )
