"""Tell what kind of source the user gave (a file, a stream, a frame or an array), and make a `Table` of it."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ... import limits
from ..._util.display import plural
from ..._util.labels import numbered_from_zero
from ...errors import DataError, InputError, listed
from ..cells.cell import is_blank
from ..names import names_a_role, strength
from ..options import Options
from ..table import Table
from .header import is_unit_row
from .text import text_table
from .workbook import SIGNATURES, workbook_table


def table_of(source: Any, options: Options) -> Table:
    if isinstance(source, str | os.PathLike | bytes) or _is_open_file(source):
        raw, options = _content(source, options)
        if raw.startswith(SIGNATURES):
            options.do_not_apply("on a workbook", "delimiter", "encoding")
            table = workbook_table(raw, options)
        else:
            options.do_not_apply("on a text file", "sheet")
            table = text_table(raw, options)
        table.notes += [f"line {number} skipped as asked" for number in options.skip_lines[:8]]
        return _without_unit_row(table)
    if options.skip_lines:
        raise InputError("skip_lines= is for files. Drop the rows from the data frame instead.")
    options.do_not_apply("on data that are not in a file", "delimiter", "encoding", "sheet")
    return _without_unit_row(_frame_table(_frame(source, options), options))


def _without_unit_row(table: Table) -> Table:
    """The table without its first row, if that row gives units. They are kept in `units`."""
    if len(table) < 2 or any(column.dtype.kind != "O" and not pd.isna(column.values[0]) for column in table.columns):
        return table
    cells = [column.iloc[0] for column in table.columns]
    if not is_unit_row(cells):
        return table
    stated = {table.label(j): cell.strip("()[] ") for j, cell in enumerate(cells) if not is_blank(cell)}
    units = {name: unit for name, unit in stated.items() if not is_blank(unit)}
    table.notes.append(f"the row under the header gives units: {listed(f'{n} in {u}' for n, u in units.items())}")
    return replace(table.keep(np.arange(len(table)) > 0), units=units)


def _content(source: Any, options: Options) -> tuple[bytes, Options]:
    if isinstance(source, str) and source == "-":
        source = getattr(sys.stdin, "buffer", sys.stdin)
    try:
        if isinstance(source, str | os.PathLike):
            path = Path(source).expanduser()
            limits.check("bytes in the file", path.stat().st_size, limits.FILE_BYTES)
            with open(path, "rb") as file:
                raw = _drain(file)
        else:
            raw = source if isinstance(source, bytes) else _drain(source)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read {str(source)[:200]}: {getattr(error, 'strerror', None) or error}.") from None
    if isinstance(raw, str):
        options.do_not_apply("on a file that is already open as text", "encoding")
        return raw.encode(errors="replace"), replace(options, encoding="utf-8")
    return raw, options


def _drain(stream: Any) -> Any:
    """Read a stream, whose size cannot be known beforehand, no further than the limit."""
    parts, size = [stream.read(1 << 22)], 0
    while parts[-1]:
        size += len(parts[-1])
        limits.check("bytes in the file", size, limits.FILE_BYTES)
        parts.append(stream.read(1 << 22))
    return parts[0][:0].join(parts)


def _frame(source: Any, options: Options) -> pd.DataFrame:
    library = type(source).__module__.partition(".")[0]
    if isinstance(source, pd.DataFrame):
        return source
    if library == "polars":
        source = source.collect() if hasattr(source, "collect") else source
        if hasattr(source, "get_columns"):
            limits.check("rows", len(source), limits.ROWS)
            return pd.DataFrame({c.name: c.to_list() if c.null_count() else c.to_numpy() for c in source.get_columns()})
    if library == "scipy" and type(source).__name__ == "CensoredData":
        lower = [source._uncensored, np.zeros(len(source._left)), source._right, source._interval[:, 0]]
        upper = [source._uncensored, source._left, np.full(len(source._right), np.inf), source._interval[:, 1]]
        return pd.DataFrame({"lower": np.concatenate(lower), "upper": np.concatenate(upper)})
    if not hasattr(source, "__len__") or isinstance(source, set):
        raise InputError(
            f"Cannot read a {type(source).__name__}. Give a path, a data frame, a dict of columns or an array."
        )
    limits.check("rows", len(source), limits.ROWS)
    try:
        frame = pd.DataFrame(source.to_list() if library == "polars" else source)
    except (ValueError, TypeError) as error:
        raise DataError(f"Cannot make a table of the {type(source).__name__}: {error}.") from None
    if isinstance(options.columns, Sequence) or isinstance(source, Mapping) or not frame.size:
        return frame
    if frame.shape[1] == 1 and (isinstance(source, pd.Series) or isinstance(frame.columns, pd.RangeIndex)):
        return frame.set_axis(["time"], axis=1)
    if not isinstance(frame.columns, pd.RangeIndex) or options.columns:
        return frame
    if frame.shape[1] <= 3 and all(dtype.kind in "fiu" for dtype in frame.dtypes) and np.isinf(frame[1]).any():
        return frame.set_axis(["lower", "upper", "count"][: frame.shape[1]], axis=1)  # only upper can be infinite
    raise DataError(
        "An array has no column names, so its layout is ambiguous. List what each column holds, as in "
        'columns=["time", "status"], or pass a dict such as {"time": t, "status": s}.'
    )


def _is_open_file(source: Any) -> bool:
    """Whether `source` has `read`. A data frame is excluded, since it has that attribute if a column is so named."""
    return not isinstance(source, pd.DataFrame | pd.Series) and hasattr(source, "read")


def _index_levels_with_roles(frame: pd.DataFrame, options: Options) -> list[Any]:
    if isinstance(frame.index, pd.RangeIndex) and frame.index.name is None:
        return []
    names = [name for name in frame.index.names if name not in frame.columns]
    if frame.index.nlevels == 1 and not isinstance(frame.index, pd.RangeIndex) and _has_shipments(frame):
        return names  # the shipping periods
    named = [name for name in names if isinstance(name, str)]
    return [name for name in named if names_a_role(name) or name in options.given.values()]


def _has_shipments(frame: pd.DataFrame) -> bool:
    return any(strength(str(name), "shipped") for name in frame.columns)


def _frame_table(frame: pd.DataFrame, options: Options) -> Table:
    limits.check("rows", len(frame), limits.ROWS)
    limits.check("columns", frame.shape[1], limits.COLUMNS)
    titles = []
    if frame.columns.nlevels == 2:  # a title over each block of columns
        titles = [str(title) for title in frame.columns.get_level_values(0)]
        frame = frame.droplevel(0, axis=1)
    elif levels := _index_levels_with_roles(frame, options):
        frame = frame.reset_index(levels)
    if 0 in frame.shape:
        raise DataError("The table is empty: it has no rows of data.")
    names, index = [str(name).strip() for name in frame.columns], frame.index
    if isinstance(options.columns, Sequence):
        if len(options.columns) != len(names):
            raise DataError(f"columns= lists {len(options.columns)} entries for {plural(len(names), 'column')}.")
        names = [role or "" for role in options.columns]
    columns = [column for _, column in numbered_from_zero(frame).items()]
    table = Table(names, columns, lambda i: f"Row {i + 1} (index {index[i]})", titles=titles)
    empty = np.ones(len(frame), bool)
    for column in columns if len(columns) > 1 else ():
        if not (empty := empty & pd.isna(column.values)).any():
            break
    else:
        if len(columns) > 1 and not empty.all():
            table = table.keep(~empty)
            table.notes.append(f"{plural(int(empty.sum()), 'empty row')} left out")
    return table
