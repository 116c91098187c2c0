"""The ages between which a unit had to fail in order to be on record: after its entry, and by its truncation time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._util.arguments import Array
from .._util.display import plural
from .checks import RowName, refuse
from .columns import Columns, Doubt


def after_entry(lower: Array, upper: Array, entry: Array, row_name: RowName) -> Array:
    """Check `entry`, and return the lower bounds. A unit found already failed was still working when it entered."""
    refuse(np.isnan(entry), row_name, lambda i: "entry is missing. Write 0 for a unit observed from age 0.")
    refuse(entry < 0, row_name, lambda i: f"entry is negative ({entry[i]:g}).")
    lower = np.where((lower == 0) & (entry < upper) & np.isfinite(upper), entry, lower)
    refuse(entry > lower, row_name, lambda i: f"entry ({entry[i]:g}) is later than the time ({lower[i]:g}).")
    return lower


def by_truncation(lower: Array, upper: Array, entry: Array | None, end: Array, row_name: RowName) -> Array:
    """Check the truncation times `end`, and return min(upper, end): a unit on record must have failed by `end`."""
    refuse(np.isnan(end), row_name, lambda i: "truncated_at is missing. Write inf for a unit with no such limit.")
    refuse(
        end <= (0 if entry is None else entry),
        row_name,
        lambda i: f"truncated_at ({end[i]:g}) must be later than {'0' if entry is None else f'entry ({entry[i]:g})'}.",
    )
    is_late = (lower > end) | ((lower == end) & (lower < upper))
    refuse(
        is_late & np.isfinite(upper),
        row_name,
        lambda i: (
            f"the failure ({lower[i]:g}) comes after its truncation time ({end[i]:g}), so it could not be on record. "
            "If the truncation time is the age at which observation began, give it as entry instead."
        ),
    )
    refuse(
        is_late,
        row_name,
        lambda i: (
            f"the unit still worked at {lower[i]:g}, but truncated_at ({end[i]:g}) says that the unit is in the data "
            "only because it failed by then. If survivors are on record too, the data are censored and not truncated: "
            "leave out truncated_at."
        ),
    )
    return np.minimum(upper, end)


def with_truncation_checked(
    columns: Columns, end: Array, upper: Array, count: Array, unit: Array | None, is_followed: Array, row_name: RowName
) -> Columns:
    """Refuse a truncation time `end` for a unit with several rows. Add a doubt to `columns` if a survivor has one."""
    if unit is not None:
        problem = (
            "a unit with several rows cannot have a truncation time. Its chance of being on record would depend on its "
            "covariates after it failed, which are unknown. Leave out truncated_at, or give the unit one row."
        )
        refuse(np.isfinite(end) & np.isin(unit, unit[is_followed]), row_name, lambda i: problem)
    if not (survivors := int(count[np.isinf(upper) & np.isfinite(end)].sum())):
        return columns
    message = (
        f"Of the units last seen working, {plural(survivors, 'unit')} had a truncation time, and so must have failed "
        "by then. They are read as failing between their last time and their truncation time. If they may have lasted "
        "longer, leave their truncated_at blank."
    )
    return replace(columns, doubts=(*columns.doubts, Doubt("truncated_at", message)))
