"""Which of the data's rows enter the likelihood, and with what weights.

Consecutive rows of a unit that a model cannot tell apart are joined into one period. Their likelihood is the same
either way, and every other result is then the same too, however the rows were split.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._util.arguments import Array
from .life_data import LifeData
from .units import first_of_chain, overlaps, successive_rows


class Periods(NamedTuple):
    """The periods in which a unit is at risk under constant conditions, in the order of their last rows."""

    source: Array  # the last of each period's rows in the data
    entry: Array | None
    is_continued: Array | None = None  # whether the unit has a later period; None if no unit has
    is_resumed: Array | None = None  # whether it has an earlier one

    @classmethod
    def of(cls, data: LifeData, x: Array | None) -> Periods:
        """`x` has a design row for each row of the data. A row with a count or a weight of 0 is in no period."""
        is_scored = weighted_counts(data) > 0
        if data.unit is None or not data.is_continued.any():
            source = np.flatnonzero(is_scored)
            return cls(source, None if data.entry is None else data.entry[source])
        entry = np.zeros(len(data)) if data.entry is None else data.entry.copy()
        earlier, later = successive_rows(data.unit, entry, *data.recorded_bounds, is_scored)
        earlier, later = (rows[~data.is_repaired[earlier]] for rows in (earlier, later))
        is_joined = ~overlaps(entry[later], data.lower[earlier])  # there is no gap between them
        for column in (column for column in (data.group, data.weight, x) if column is not None):
            is_joined &= (column[earlier] == column[later]).all(axis=tuple(range(1, column.ndim)))
        first = first_of_chain(len(data), earlier[is_joined], later[is_joined])
        is_continued, is_resumed = np.zeros((2, len(data)), bool)
        is_scored[earlier[is_joined]] = False
        is_continued[earlier[~is_joined]], is_resumed[later[~is_joined]] = True, True
        source = np.flatnonzero(is_scored)
        entry, links = entry[first[source]], (is_continued[source], is_resumed[first[source]])
        return cls(source, entry if entry.any() else None, *(links if is_continued.any() else ()))


def weighted_counts(data: LifeData) -> Array:
    """Each row's count times its scaled case weight."""
    return data.count if (weight := scaled_weights(data)) is None else data.count * weight


def scaled_weights(data: LifeData) -> Array | None:
    """The case weights, scaled so that those of the failures sum to their effective number, (sum w)^2 / sum w^2.

    Failures carry most of a life test's information. With this scale the weighted log-likelihood has about the right
    curvature, so that priors, tolerances and rules for small samples apply as they do without weights.
    """
    if data.weight is None:
        return None
    weight = data.weight / data.weight[data.count > 0].max()
    failures = data.count * np.isfinite(data.upper)
    units = failures if failures @ weight else data.count
    relative = np.where(units > 0, weight, 0) / weight[units > 0].max()
    return np.asarray(weight / weight[units > 0].max() * (units @ relative / (units @ relative**2)))


def shares_of_the_mean(data: LifeData) -> Array:
    """Each row's weight in the covariates' mean. A unit's rows share its weight in proportion to their time at risk."""
    if data.unit is None or data.entry is None or not data.is_followed.any():
        return weighted_counts(data)
    time = np.maximum(data.last_seen - data.entry, 1e-30 * data.last_seen.max()) * (data.count > 0)
    total = np.bincount(data.unit, time)[data.unit]
    return np.asarray(weighted_counts(data) * np.divide(time, total, np.zeros(len(data)), where=total > 0))
