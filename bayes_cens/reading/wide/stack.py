"""Put blocks of columns one below another."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._util.arguments import Array
from ...errors import DataError
from ..names import Strength, strength
from ..options import Options
from ..table import Table
from ..totals import without_totals


class Block(NamedTuple):
    """Columns that describe one set of units."""

    positions: list[int]
    constants: Mapping[str, Any]  # by role, what holds for all its units


def stacked(
    table: Table,
    blocks: Sequence[Block],
    names: Sequence[str],
    options: Options,
    made_from: Mapping[str, str | tuple[str, ...]],
    role: str | None = None,
) -> Table:
    """A table with `names` for the blocks' columns, then the other columns, then the constants.

    A block has the rows in which it is not blank. `role` is that of its first column, if it is known.
    """
    used = [j for block in blocks for j in block.positions]
    table.check_readable([j for j in used if role or _has_role(table.names[j])])
    table.check_same_unit([j for j in used if strength(table.names[j], "time") or (role == "time" and len(names) == 1)])
    shared = [j for j in table.filled if j not in used]
    rows = [~np.all([table.values[j].blank for j in block.positions], axis=0) for block in blocks]
    _check_nothing_is_lost(table, shared, np.any(rows, axis=0))
    pieces = [_piece(table, *pair, names, shared, options) for pair in zip(blocks, rows, strict=True) if pair[1].any()]
    ends = np.cumsum([0, *map(len, pieces)])

    def row_name(i: int) -> str:
        k = int(np.searchsorted(ends, i, side="right")) - 1
        return pieces[k].row_name(i - int(ends[k]))

    columns = [pd.concat(parts, ignore_index=True) for parts in zip(*(piece.columns for piece in pieces), strict=True)]
    made = {made_role: len(names) + len(shared) + k for k, made_role in enumerate(blocks[0].constants)}
    new_name = {table.names[j]: names[k % len(names)] for k, j in enumerate(used)}
    return replace(
        pieces[0],
        columns=columns,
        row_name=row_name,
        merged={new_name.get(name, name): line for name, line in table.merged.items()},
        made=made | ({role: 0} if role else {}),
        made_from=dict(made_from),
        was_wide=True,
    )


def _has_role(name: str) -> bool:
    return strength(name, "time", "lower", "upper", "status", "censored", "censor", "count") >= Strength.LIKELY


def _check_nothing_is_lost(table: Table, shared: Sequence[int], covered: Array) -> None:
    if not covered.any():
        raise DataError("The table is empty: it has a header but no rows of data.")
    for j in shared:
        left_out = ~covered & ~table.values[j].blank
        if left_out.any() and not table.values[j].serial:
            raise DataError(
                f"{table.row_name(int(left_out.argmax()))}: only {table.label(j)} is filled in. Complete the row."
            )


def _piece(table: Table, block: Block, rows: Array, names: Sequence[str], shared: list[int], options: Options) -> Table:
    constants = [pd.Series([value] * len(table), dtype=object) for value in block.constants.values()]
    where = f", column {table.handle(block.positions[0]).removeprefix('column ')}"
    piece = replace(
        table,
        names=[*names, *map(table.label, shared), *("" for _ in constants)],
        columns=[*(table.columns[j] for j in (*block.positions, *shared)), *constants],
        row_name=lambda i: table.row_name(i) + where,
    ).keep(rows)
    time = max(range(len(piece.names)), key=lambda k: strength(piece.names[k], "time"))
    return without_totals(piece, [time], options)
