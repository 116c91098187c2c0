"""`read`: the one way in for files, data frames and arrays."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..data import LifeData
from ..errors import DataError, listed
from ..schemes import Scheme, parse_scheme
from .layouts import Reader
from .options import Options
from .roles import settle_roles, spare_columns
from .sources import table_of
from .totals import without_totals


def read(
    source: Any,
    *,
    scheme: Scheme | str | None = None,
    resolution: float | None = None,
    groups: Sequence[Any] | None = None,
    columns: Mapping[str, Any] | Sequence[str | None] | None = None,
    status: Mapping[Any, str] | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    dayfirst: bool | None = None,
    time_unit: str | None = None,
    end_date: Any = None,
    totals: str | None = None,
    skip_lines: Sequence[int] = (),
) -> LifeData:
    """Read a life test. Where the input allows two readings, a `DataError` names the option that settles it.

    Parameters
    ----------
    source
        A path to a text file or workbook, ``"-"`` for standard input, an open file, a pandas or Polars frame, a
        dict of columns, an array, or SciPy's `CensoredData`.
    scheme
        The plan that the test followed, if the layout does not show it. The record is checked against it.
    resolution
        Read each exact time as rounded to this step.
    groups
        The groups' order, if not their natural one.
    columns
        Roles by name, as in ``{"time": "Hours", "group": "Lot"}``, where None rules a role out; or a list of
        roles in order. The roles are time, status, censored, lower, upper, count, group, entry, removed,
        removed_<group> and failures.
    status
        What each code means: ``"failed"``, ``"censored"`` or ``"left"``.
    decimal, delimiter, encoding, sheet
        These are detected unless given. Sheets are named, or numbered from 1.
    dayfirst, time_unit, end_date
        For dates: whether 01/02 is in February; the unit of the durations (days by default); and when units with
        no end date were last known to work.
    totals
        ``"drop"`` or ``"keep"`` a row that looks like totals.
    skip_lines
        Lines of the file, from 1, that are not data.

    Examples
    --------
    >>> read({"Hours": ["35", "120+", "<5"]}).to_frame().values.tolist()
    [[35.0, 35.0, 1.0], [120.0, inf, 1.0], [0.0, 5.0, 1.0]]
    """
    scheme = parse_scheme(scheme) if isinstance(scheme, str) else scheme
    chosen = {
        key: value
        for key, value in (("scheme", scheme), ("resolution", resolution), ("groups", groups))
        if value is not None
    }
    if isinstance(source, LifeData):
        return source.replace(**chosen)
    options = Options(
        columns,
        status,
        decimal,
        delimiter,
        encoding,
        sheet,
        dayfirst,
        time_unit,
        end_date,
        totals,
        skip_lines,
    )
    table = table_of(source, options)
    roles = settle_roles(table, options)
    if status is not None and not {"status", "censored", "censor"} & set(roles):
        raise DataError(
            f"status= was given, but none of {listed(map(repr, table.names))} is a status column. "
            "Name it with columns=."
        )
    summed = [
        j for role, j in sorted(roles.items(), key=lambda item: item[0] not in ("time", "lower")) if role != "group"
    ]
    table = without_totals(table, summed, options)
    reader = Reader(table, roles, options)
    rows = reader.rows()
    origin = slice(None) if rows.origin is None else rows.origin
    extra: dict[str, pd.Series] = {}
    for j in spare_columns(table, roles):
        name = table.names[j] if table.names[j] and table.names[j] not in extra else f"column {j + 1}"
        extra[name] = reader.numbers.covariate(j)
    if extra:
        table.notes.append(f"other columns, kept for use in a formula: {listed(extra)}")
    entry = None
    if "entry" in roles:
        entry = reader.numbers(roles["entry"])
        if np.isnan(entry).any():
            table.notes.append("a blank entry means watched from new")
        entry = np.where(np.isnan(entry), 0.0, entry)[origin]
    return LifeData(
        rows.lower,
        rows.upper,
        rows.count,
        rows.group,
        entry=entry,
        covariates=pd.DataFrame(extra).iloc[origin] if extra else None,
        name=Path(source).name if isinstance(source, str | os.PathLike) and source != "-" else None,
        notes=table.notes,
        row_name=table.row_name if rows.origin is None else lambda i: table.row_name(int(origin[i])),  # type: ignore[index]
        **({"scheme": rows.scheme} | chosen),  # type: ignore[arg-type]
    )
