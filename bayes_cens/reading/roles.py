"""Settle which layout a table has, and refuse to guess where its columns allow two readings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..errors import DataError
from .dates import holds_dates
from .doubts import check_named_columns, check_spare_columns, doubtful_count
from .layouts import STATUS_ROLES
from .names import PER_GROUP, assign, plain
from .options import Options
from .status import looks_like_status
from .table import LAYOUTS, Table, no_time_column


def settle_roles(table: Table, options: Options) -> dict[str, int]:
    """The column of each role, checked to make up one layout."""
    given = (
        {role: role for role in options.columns if role}
        if isinstance(options.columns, Sequence)
        else options.columns or {}
    )
    roles = assign(table.names, given)
    _settle_times(table, roles)
    check_named_columns(table, roles, given)
    spare = spare_columns(table, roles)
    informed = any(role in STATUS_ROLES or role.startswith("removed") for role in (*roles, *given))
    if not informed and not _has_open_ends(table, roles):
        check_spare_columns(table, spare)
    _settle_failures(table, roles, given)
    if "count" not in roles and "count" not in given and "failures" not in roles:
        _settle_count(table, roles, spare)
    if not informed and ("time" in roles or holds_dates(table.columns[roles["lower"]])):
        for j in spare:
            if j not in roles.values() and looks_like_status(table.columns[j]):
                name = table.names[j]
                raise DataError(
                    f"There is no status column, but {name!r} looks like one. "
                    f"Give columns={{'status': {name!r}}} if 1 means "
                    f"failed, columns={{'censored': {name!r}}} if it means still working, "
                    f"or columns={{'status': None}}."
                )
    return roles


def spare_columns(table: Table, roles: Mapping[str, int]) -> list[int]:
    """The columns that have no role and are not empty."""
    spare = (j for j in range(len(table.names)) if j not in roles.values())
    return [j for j in spare if any(not isinstance(cell, str) or cell for cell in table.columns[j].dropna())]


def _has_open_ends(table: Table, roles: Mapping[str, int]) -> bool:
    ends = table.columns[roles["upper"]] if "upper" in roles else None
    return ends is not None and not np.isfinite(pd.to_numeric(ends, errors="coerce").astype(float)).all()


def _settle_times(table: Table, roles: dict[str, int]) -> None:
    name = {role: table.names[j] for role, j in roles.items()}
    bounds = [role for role in ("lower", "upper") if role in roles]
    if "time" in roles and holds_dates(table.columns[roles["time"]]):
        raise DataError(
            f"{name['time']!r} holds dates, not durations. "
            f"Give two date columns with columns={{'lower': ..., 'upper': ...}}."
        )
    if "time" in roles and len(bounds) == 2:
        raise DataError(
            f"Both {name['time']!r} and the pair {name['lower']!r}, {name['upper']!r} could hold the times. Give "
            f"columns={{'time': {name['time']!r}}} or "
            f"columns={{'lower': {name['lower']!r}, 'upper': {name['upper']!r}}}."
        )
    if bounds == ["upper"] and "time" not in roles and ("entry" in roles or "failures" in roles):
        roles["time"] = roles.pop("upper")
    elif len(bounds) == 1 and "time" in roles:
        if not holds_dates(table.columns[roles.pop(bounds[0])]):
            other = name[bounds[0]]
            raise DataError(
                f"Beside {name['time']!r}, the column {other!r} is ambiguous. "
                f"Give columns={{'entry': {other!r}}} if it is the "
                "age at entry, name both 'lower' and 'upper' if the two bound the failure, "
                f"or give columns={{'time': {name['time']!r}}} to ignore it."
            )
    elif len(bounds) < 2 and "time" not in roles:
        raise no_time_column(table.names)
    if "entry" in roles and holds_dates(table.columns[roles["entry"]]):
        raise DataError(
            f"{name['entry']!r} holds dates, but entry is an age. Convert it, or give columns={{'entry': None}}."
        )


def _settle_failures(table: Table, roles: dict[str, int], given: Mapping[str, object]) -> None:
    guessed = "status" in roles and "status" not in given and "failures" not in roles
    if guessed and "removed" in roles and plain(table.names[roles["status"]]) in ("failed", "died", "dead", "fail"):
        roles["failures"] = roles.pop("status")
    if "failures" not in roles:
        return
    name = table.names[roles["failures"]]
    if "lower" in roles and not {"removed", "count", *STATUS_ROLES} & set(roles):
        roles["count"] = roles.pop("failures")
    elif (
        "removed" not in roles
        or {"count", *STATUS_ROLES} & set(roles)
        or any(role.startswith(PER_GROUP) for role in roles)
    ):
        raise DataError(
            f"The column {name!r} is ambiguous here. "
            "An inspection table has exactly time,failures,removed (and perhaps group): "
            "name the units taken off test at each inspection with columns={'removed': ...}. "
            f"If {name!r} counts failures at exact times, give "
            f"columns={{'count': {name!r}}}; to ignore it, columns={{'failures': None}}. The layouts are: {LAYOUTS}."
        )


def _settle_count(table: Table, roles: dict[str, int], spare: list[int]) -> None:
    """A column named n or number may count units, or merely number the rows."""
    for j in spare:
        if (name := plain(table.names[j])) in ("n", "num", "number", "units", "weights"):
            values = pd.to_numeric(table.columns[j], errors="coerce").to_numpy(float, na_value=np.nan)
            serial = len(values) > 3 and np.all(np.diff(np.sort(values)) == 1)
            if serial or np.isnan(values).all():
                continue
            if name != "n" or "count" in roles:
                raise doubtful_count(table.names[j])
            roles["count"] = j
            table.notes.append(f"the column {table.names[j]!r} counts the units in each row")
