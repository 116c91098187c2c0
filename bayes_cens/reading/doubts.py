"""Refuse a table whose column names say something that the reading would ignore."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..errors import DataError
from .names import bracketed, plain, unit_of
from .table import Table

_CUMULATIVE = re.compile(r"\b(cum|cumul\w*|running total|so far|to date)\b", re.IGNORECASE)
_COUNTED = {"", "n", "no", "number", "count", "unit", "units", "pcs", "pieces", "items", "qty"}
_ON_TEST = re.compile(r"((n|no|number|units)( of)? )?(survivors|surviving|remaining|at risk|on test|still working)")


def check_named_columns(table: Table, roles: Mapping[str, int], given: Mapping[str, object]) -> None:
    """The words that matching a name to its role skips, such as a unit in brackets, must not change its meaning."""
    names = {role: table.names[j] for role, j in roles.items()}
    timed = {unit_of(names[role]): names[role] for role in ("time", "lower", "upper", "entry") if role in names}
    timed.pop(None, None)
    if len(timed) > 1:
        first, second, *_ = timed.values()
        raise DataError(f"The columns {first!r} and {second!r} are in different units. Convert one, and rename it.")
    for role, name in names.items():
        if (role in ("count", "failures") or role.startswith("removed")) and _CUMULATIVE.search(name):
            raise DataError(
                f"The column {name!r} holds running totals, but each row must count its own units only. "
                "Take the differences between rows, and rename it."
            )
    if "count" in names and "count" not in given and plain(bracketed(names["count"])) not in _COUNTED:
        raise doubtful_count(names["count"])


def doubtful_count(name: str) -> DataError:
    return DataError(
        f"The column {name!r} may or may not count the units in each row. Give "
        f"columns={{'count': {name!r}}} or columns={{'count': None}}."
    )


def check_spare_columns(table: Table, spare: Sequence[int]) -> None:
    """In a table that seems to have no survivors, no unread column may be counting them."""
    for j in spare:
        name, values = table.names[j], pd.to_numeric(table.columns[j], errors="coerce").dropna().to_numpy(float)
        if not len(values) or np.any((values < 0) | (values != np.floor(values))):
            continue
        if plain(name) in ("r", "ri", "r i", "rj", "r j", "lost", "losses"):
            raise DataError(
                f"The column {name!r} may or may not count the units removed. Give "
                f"columns={{'removed': {name!r}}} or columns={{'removed': None}}."
            )
        if _ON_TEST.fullmatch(plain(name)) or (_CUMULATIVE.search(name) and "fail" in name.casefold()):
            raise DataError(
                f"The column {name!r} is a running count, which no layout reads, so units would be left out. Give each "
                "time its own failures and a removed column: the units taken off test then, which at the last time is "
                "all that are left. To ignore the column, give columns={'removed': None}."
            )
