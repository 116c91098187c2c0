"""Which of a record's survivors have left service: those that the table says have, and those that may have."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._util.arguments import Array
from .._util.display import plural
from ..data import LifeData
from ..errors import listed
from ..reading.cells.status import is_flag, is_true, says_out_of_service
from ..reading.names import plain
from ..reading.values import Values
from ..reading.vocabulary import words
from .chart import Chart, end_of_record

_STALE = 0.05  # a unit last seen this share of the data's time span before their end may have left service


class Mark(NamedTuple):
    """One way in which the table marks units as out of service."""

    evidence: str  # completes "the survivors ..."
    rows: Array  # True for each marked row of survivors
    is_plain: bool  # False if the mark may mean something else


def has_left_service(data: LifeData) -> tuple[Array, tuple[str, ...]]:
    """True for each row of survivors that the table plainly marks as out of service; and notes that say so."""
    has_left, notes = np.zeros(len(data), bool), []
    for evidence, rows, is_plain in _marks(data):
        if is_plain and (units := int(data.count[rows & ~has_left].sum())):
            notes.append(f"The forecast leaves out {plural(units, 'survivor')} {evidence}.")
            has_left |= rows
    return has_left, tuple(notes)


def doubts_about_service(data: LifeData, warranty: float) -> Iterator[str]:
    """Warnings that further survivors may have left service. Only those younger than `warranty` count in a forecast."""
    if Chart.of(data):
        return
    counted = is_survivor(data) & (data.time_in_field < warranty) & ~has_left_service(data)[0]
    for evidence, rows, _ in _marks(data):
        if units := int(data.count[counted & rows].sum()):
            yield (
                f"The forecast counts as in service {plural(units, 'survivor')} {evidence}. If they have left "
                "service, the forecast is too high: give the other survivors as fleet=."
            )
            counted &= ~rows
    if data.started is not None:
        end = end_of_record(data, data.started)
        is_stale = end - data.started - data.time_in_field > _STALE * (end - data.started.min())
        if units := int(data.count[counted & is_stale].sum()):
            yield (
                f"Observation of {plural(units, 'survivor')} ends well before the last date in the data. They are "
                "counted as in service, from the age last seen. If they were retired, give the others as fleet=."
            )


def is_survivor(data: LifeData) -> Array:
    """True for each row that is the last of units that have not failed."""
    return np.asarray(np.isinf(data.upper) & (data.count > 0) & ~data.is_continued)


def _marks(data: LifeData) -> Iterator[Mark]:
    survived = is_survivor(data)
    for role in ("removed", "censored"):  # in a life table, such a column also counts units that are merely young
        if isinstance(name := data.roles.get(role), str) and _is_named_out_of_service(name):
            is_early = survived & (data.lower < data.last_seen.max())
            yield Mark(f"that the column {name!r} lists before the end of the test", is_early, False)
    for name, column in (pd.DataFrame() if data.covariates is None else data.covariates).items():
        values = Values(column)
        if _is_named_out_of_service(name) and is_flag(values):
            # "Sold" may mean put into service, if it is true of failed units too. "Filter replaced" is about a part.
            is_marked = is_true(values)
            is_plain = plain(name) in words("words", "out_of_service") and not is_marked[np.isfinite(data.upper)].any()
            yield Mark(f"marked in the column {name!r}", is_marked & survived, is_plain)
        elif column.dtype.kind == "O" and (mark := _worded_mark(data, name, values)):
            yield mark


def _worded_mark(data: LifeData, name: str, values: Values) -> Mark | None:
    """The survivors whose cell in a column of text starts with a word such as "Removed"."""
    is_marked, survived = says_out_of_service(values), is_survivor(data)
    if not (rows := is_marked & survived).any():
        return None
    is_outcome = name in [data.roles.get(role) for role in ("status", "censored", "cause")]
    marks_failures = is_marked[np.isfinite(data.upper)].any()
    if is_outcome or values.codes & words("words", "in_service"):
        # If every survivor is "Removed" or "Withdrawn", the word may be no more than the table's term for censored.
        is_plain = (survived & ~rows).any() or not Values(values.column[rows]).codes <= words("cells", "censored")
    elif marks_failures and "" not in values.codes:
        return None  # "Sold" beside "Leased" describes the failed units too, and says nothing of who is in service
    else:
        is_plain = not marks_failures and values.codes - {""} <= words("words", "out_of_service")
    found = listed(map(repr, values.column[rows].unique()))
    return Mark(f"marked {found} in the column {name!r}", rows, bool(is_plain))


def _is_named_out_of_service(name: str) -> bool:
    return not words("words", "out_of_service").isdisjoint(plain(name).split())
