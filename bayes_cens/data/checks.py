"""Checks of the data's columns. Each error names the row at fault."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from .._util.arguments import Array
from .._util.display import plural
from .._util.labels import index_of
from ..errors import DataError

type RowName = Callable[[int], str]


def first_fault(bad: Array, row_name: RowName, cause: Callable[[int], str]) -> str:
    """The message for the first row where `bad` holds, with the number of other such rows. There must be one."""
    first, others = int(bad.argmax()), int(bad.sum()) - 1
    more = f" The same holds for {plural(others, 'more row')}." if others else ""
    return f"{row_name(first)}: {cause(first)}{more}"


def refuse(bad: Array, row_name: RowName, cause: Callable[[int], str]) -> None:
    """Raise a DataError for the first row where `bad` holds."""
    if bad.any():
        raise DataError(first_fault(bad, row_name, cause))


def whole_counts(name: str, values: Any, rows: int, row_name: RowName, if_fractional: str = "") -> Array:
    count = float_column(name, values, rows)
    refuse(np.isnan(count), row_name, lambda i: f"{name} is missing. Write the number of units, or 0 for none.")
    refuse(count < 0, row_name, lambda i: f"{name} is negative ({count[i]:g}).")
    fractional = (count != np.floor(count)) | np.isinf(count)
    refuse(
        fractional, row_name, lambda i: f"{name} must be a whole number of units, not {count[i]:.12g}.{if_fractional}"
    )
    limits.check("units", count.max(), limits.UNITS)
    return count.astype(np.int64)


def check_length(name: str, values: Any, rows: int) -> None:
    if isinstance(values, str) or not hasattr(values, "__len__") or len(values) != rows:
        raise DataError(f"{name} must have one value for each of the {plural(rows, 'row')}.")


def copied_table(table: Any) -> pd.DataFrame:
    """A private copy, with text for names and its rows numbered from 0."""
    if isinstance(table, dict) and _are_like_floats(list(table.values())):
        # As one block, which pandas builds and reads several times faster.
        return pd.DataFrame(np.array(list(table.values())).T, columns=index_of(tuple(map(str, table))), copy=False)
    return pd.DataFrame(table).reset_index(drop=True).rename(columns=str).copy()


def _are_like_floats(columns: list[Any]) -> bool:
    are_plain = all(type(column) is np.ndarray and column.dtype == float and column.ndim == 1 for column in columns)
    return are_plain and len({len(column) for column in columns}) == 1


def float_column(name: str, values: Any, rows: int | None) -> Array:
    """A private float copy of a column."""
    limits.check("rows", len(values) if hasattr(values, "__len__") else 0, limits.ROWS)
    if getattr(getattr(values, "dtype", None), "kind", "") in ("M", "m", "c"):
        raise DataError(f"{name} must hold real numbers. For dates or durations, use bc.read, which converts them.")
    try:
        column = np.array(values.astype(float).filled(np.nan) if hasattr(values, "filled") else values, float)
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(f"{name} must hold numbers: {error}. For numbers stored as text, use bc.read.") from None
    if column.ndim != 1:
        raise DataError(f"{name} must be a flat list of numbers, not an array of shape {column.shape}.")
    if rows is not None:
        check_length(name, column, rows)
    return column


def are_sound_times(lower: Array, upper: Array) -> bool:
    return bool(((lower >= 0) & (lower <= upper) & (lower < np.inf)).all())


def check_times(lower: Array, upper: Array, row_name: RowName) -> None:
    if are_sound_times(lower, upper):
        return
    refuse(np.isnan(lower) | np.isnan(upper), row_name, lambda i: "the time is missing.")
    least = np.minimum(lower, upper)
    refuse(least < 0, row_name, lambda i: f"the time is negative ({least[i]:g}).")
    refuse(np.isinf(lower), row_name, lambda i: "the time is infinite. Give the time the unit was last seen.")
    refuse(lower > upper, row_name, lambda i: f"lower ({lower[i]:.12g}) is greater than upper ({upper[i]:.12g}).")
