"""Group labels: kept as text, and put in an order that does not depend on the order of the rows."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..errors import DataError, listed
from .arguments import Array

_FLOATS = (float, np.floating)


def label_of(value: Any) -> str:
    """A label as text. Spreadsheets hold the label 1 as 1.0."""
    if isinstance(value, _FLOATS) and float(value).is_integer():
        return str(int(value))
    return str(value)


def numbered_from_zero(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its rows numbered from 0; the same object if they already are, since pandas 2 would copy it."""
    rows = table.index
    is_numbered = isinstance(rows, pd.RangeIndex) and (rows.start, rows.step) == (0, 1)
    return table if is_numbered else table.reset_index(drop=True)


def index_of(names: tuple[str, ...]) -> pd.Index:
    """A pandas index of the names. It is cached, since building one is slow enough to show in a small fit."""
    return _index(names).view()


@lru_cache(maxsize=64)
def _index(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(list(names))


def natural_order(labels: Iterable[str]) -> tuple[str, ...]:
    """Sort labels with their digits compared as numbers, so that 5mm comes before 10mm."""

    def key(label: str) -> tuple[list[Any], str]:
        parts = re.split(r"(^-?[0-9]+(?:\.[0-9]+)?|[0-9]+(?:\.[0-9]+)?)", label)
        return [float(part) if i % 2 else part.casefold() for i, part in enumerate(parts)], label

    return tuple(sorted(labels, key=key))


def encode(group: Any, order: Sequence[Any] | None, row_name: Callable[[int], str]) -> tuple[Array, tuple[str, ...]]:
    """Each row's position in the list of labels, and that list."""
    column = group if isinstance(group, pd.Series) else pd.Series(group, dtype=getattr(group, "dtype", object))
    codes, values = pd.factorize(column)
    limits.check("groups", len(values), limits.GROUPS, "Check that the group column does not hold unit numbers.")
    found = [label_of(value) for value in values]
    blank = np.flatnonzero(np.array([not label.strip() for label in found] + [True])[codes])
    if blank.size:
        raise DataError(f"{row_name(int(blank[0]))}: the group is missing. Give every row a group.")
    if order is None and isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        order = [label for label in map(label_of, column.dtype.categories) if label in found]
    labels = natural_order(set(found)) if order is None else tuple(map(label_of, order))
    if set(labels) != set(found) or len(set(labels)) < len(labels):
        raise DataError(f"groups= must name each group once: the data have {listed(natural_order(found))}.")
    position = {label: k for k, label in enumerate(labels)}
    return np.array([position[label] for label in found], np.intp)[codes], labels
