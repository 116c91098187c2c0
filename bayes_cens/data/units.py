"""Start-stop rows and case weights: which rows belong to one unit, and how much each row counts in the likelihood."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._util.arguments import Array
from .._util.labels import label_of
from ..errors import DataError
from .checks import RowName, check_length, float_column, refuse

WEIGHT_COLUMN = "case_weight"  # in `to_frame`, since a column named "weight" may be a body weight
_ROUNDING = 1e-9  # a row may start this much before the previous one stops, relative to the time, and not overlap it


def unit_codes(unit: Any, rows: int, row_name: RowName) -> tuple[Array, tuple[str, ...]]:
    """Each row's position in the list of unit labels, and that list, in order of first appearance."""
    check_length("unit", unit, rows)
    if getattr(unit, "ndim", 1) != 1:
        raise DataError("unit must be a flat list with one label for each row.")
    try:
        raw_codes, values = pd.factorize(pd.Series(unit, dtype=getattr(unit, "dtype", object)))
    except TypeError:
        raise DataError("unit must hold labels, such as numbers or text.") from None
    if values.dtype.kind in "iu" and raw_codes.min() >= 0:
        return raw_codes.astype(np.intp), tuple(map(str, values.tolist()))
    # The last text is for the code -1, which marks a missing value.
    texts = np.array([*(label_of(value).strip() for value in values.tolist()), ""], object)
    refuse((texts == "")[raw_codes], row_name, lambda i: "the unit is missing. Give every row the label of its unit.")
    codes, labels = pd.factorize(texts[:-1])  # 7, 7.0 and "7" are one label
    return codes[raw_codes].astype(np.intp), tuple(labels)


def successive_rows(unit: Array, entry: Array | None, lower: Array, upper: Array, count: Array) -> tuple[Array, Array]:
    """The positions of every pair of rows that follow each other in one unit: the earlier rows, and the later rows.

    A row with a count of 0 has no unit, and is in no pair.
    """
    start = np.zeros(len(unit)) if entry is None else entry
    order = np.argsort(unit, kind="stable")
    if np.any((np.diff(unit[order]) == 0) & ~(np.diff(start[order]) > 0)):  # sorting by four keys is ten times slower
        order = np.lexsort((np.isinf(upper), lower, start, unit))
    order = order[count[order] > 0]
    is_same_unit = unit[order[:-1]] == unit[order[1:]]
    return order[:-1][is_same_unit], order[1:][is_same_unit]


def overlaps(stop: Array, next_start: Array) -> Array:
    """Whether a row starts before the previous row of its unit stops, by more than rounding error."""
    return np.asarray(next_start < stop * (1 - _ROUNDING))


def followed_rows(
    unit: Array,
    labels: tuple[str, ...],
    entry: Array | None,
    bounds: tuple[Array, Array],
    count: Array,
    row_name: RowName,
) -> Array:
    """Check that each unit's rows follow one another, and return whether each row's unit has a later row."""
    lower, upper = bounds
    earlier, later = successive_rows(unit, entry, lower, upper, count)

    def both_rows(pair: int) -> str:
        names = (row_name(int(rows[pair])).replace("Row", "row", 1) for rows in (earlier, later))
        return f"Unit {labels[unit[earlier[pair]]]!r}, in {' and '.join(names)}"

    if entry is None:
        refuse(
            lower[earlier] > 0,
            both_rows,
            lambda k: (
                "the unit has several rows, but they have no entry times. Give the age at which each row starts as "
                "entry. If each row is a separate lifetime, such as the time between two repairs, do not name a 'unit' "
                "column, and put a random effect such as (1 | id) in the formula."
            ),
        )
    start = np.zeros(len(unit)) if entry is None else entry
    refuse(
        overlaps(lower[earlier], start[later]),
        both_rows,
        lambda k: (
            f"the rows overlap: one covers the ages {start[earlier[k]]:.12g} to {lower[earlier[k]]:.12g}, and the "
            f"next starts at {start[later[k]]:.12g}. A unit's row must start at or after the end of its previous row. "
            "Correct the times, or give different units different labels."
        ),
    )
    refuse(
        np.isfinite(upper[earlier]) & (lower[earlier] < upper[earlier]),
        both_rows,
        lambda k: (
            f"the unit failed between {lower[earlier[k]]:.12g} and {upper[earlier[k]]:.12g}, yet has a later row, from "
            f"{start[later[k]]:.12g}. A failure that is followed by further rows is a repair, and needs its exact time."
        ),
    )
    refuse(
        count[earlier] != count[later],
        both_rows,
        lambda k: (
            f"the counts differ ({count[earlier[k]]} and {count[later[k]]}). A count is the number of identical units "
            "that share all these rows, so it must be the same in each. If these are case weights, name their "
            "column as 'weight' in columns=."
        ),
    )
    is_followed = np.zeros(len(unit), bool)
    is_followed[earlier] = True
    return is_followed


def life_codes(unit: Array, entry: Array | None, bounds: tuple[Array, Array], count: Array) -> Array:
    """A code for each row's life: the rows of a unit up to its first repair, or from one repair to the next."""
    earlier, later = successive_rows(unit, entry, *bounds, count)
    goes_on = np.isinf(bounds[1][earlier])
    return first_of_chain(len(unit), earlier[goes_on], later[goes_on])


def first_of_chain(rows: int, earlier: Array, later: Array) -> Array:
    """For each row, the first row of the chain that the pairs (earlier, later) link it to."""
    first = np.arange(rows)
    first[later] = earlier
    while not np.array_equal(first[first], first):
        first = first[first]
    return first


def check_no_scheme(is_continued: Array, weight: Array | None) -> None:
    """Refuse a scheme for start-stop rows or case weights: such a test could not be simulated."""
    remedy = "Leave the scheme out, as with data.replace(scheme=None). The likelihood does not depend on it."
    if is_continued.any():
        raise DataError(
            "A censoring scheme cannot be used with start-stop rows: simulating the test would need each unit's "
            f"covariates after its last row. {remedy}"
        )
    if weight is not None:
        raise DataError(
            f"A censoring scheme cannot be used with case weights, since a scheme counts each unit once. {remedy}"
        )


def case_weights(values: Any, count: Array, row_name: RowName) -> Array:
    """A checked float copy of the case weights."""
    weight = float_column("weight", values, len(count))
    refuse(np.isnan(weight), row_name, lambda i: "the weight is missing. Write 1 for an ordinary row.")
    refuse(weight < 0, row_name, lambda i: f"the weight is negative ({weight[i]:g}). A case weight must be 0 or more.")
    refuse(np.isinf(weight), row_name, lambda i: "the weight is infinite. A case weight must be a finite number.")
    if not weight[count > 0].any():
        raise DataError("Every weight is 0, so no row would count in a fit. Give some rows a positive weight.")
    return weight


def repair_costs(values: Any, failed: Array, row_name: RowName, may_be_missing: bool = False) -> Array:
    """A checked float copy of each failure's cost, with 0 for the other rows."""
    cost = np.where(failed, float_column("cost", values, len(failed)), 0.0)
    refuse(np.isnan(cost) & (not may_be_missing), row_name, lambda i: "the repair's cost is missing. Write 0 for none.")
    refuse((cost < 0) | np.isinf(cost), row_name, lambda i: f"the cost must be finite and 0 or more, not {cost[i]:g}.")
    return cost
