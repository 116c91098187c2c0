"""The entries of a table of units: a unit with several rows is listed once, under its last row."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._util.arguments import Array
from ..data import LifeData
from ..data.records import Records


class Units(NamedTuple):
    """An entry for each row of the data that is not continued. Without start-stop rows, that is every row."""

    row: Array  # each entry's row in the data
    entry_time: Array | None  # when the unit's last period of constant conditions began
    of_source: Array  # for each scored row, its unit's entry
    scored: Array  # for each entry, its position in the scored rows' `last`; -1 if its count or weight is 0

    @classmethod
    def of(cls, data: LifeData, rows: Records, sources: Array) -> Units:
        """`sources` has the data's row for each of the scored `rows`."""
        row, last_row = np.flatnonzero(~data.is_continued), sources
        if (life := data.life) is not None:
            last_of_unit = np.zeros(len(data), np.intp)
            counted = row[data.count[row] > 0]
            last_of_unit[life[counted]] = counted
            last_row = last_of_unit[life[sources]]
        of_source, scored = np.searchsorted(row, last_row), np.full(len(row), -1)
        scored[of_source] = rows.owners
        entry_time = np.zeros(len(data)) if data.entry is None else data.entry.copy()
        entry_time[sources] = rows.window[0]
        return cls(row, entry_time[row] if entry_time[row].any() else None, of_source, scored)
