"""Signs that some of a record's survivors have left service, although a forecast counts them."""

from __future__ import annotations

from collections.abc import Iterator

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

_STALE = 0.05  # of the record's span: a unit that was last seen so long before its end may have left service


def doubts_about_service(data: LifeData, warranty: float) -> Iterator[str]:
    """Warnings that survivors may have left service. Only those younger than `warranty` count in a forecast."""
    if Chart.of(data):
        return
    counted = np.isinf(data.upper) & (data.lower < warranty) & (data.count > 0) & ~data.is_continued
    for evidence, is_marked in _marks(data):
        if (rows := counted & is_marked).any():
            yield (
                f"The forecast counts as in service {plural(int(data.count[rows].sum()), 'survivor')} {evidence}. "
                "If they have left service, it is too high: give the other survivors as fleet=."
            )
            counted &= ~rows
    if data.started is not None:
        end = end_of_record(data, data.started)
        is_stale = end - data.started - data.lower > _STALE * (end - data.started.min())
        if units := int(data.count[counted & is_stale].sum()):
            yield (
                f"The record of {plural(units, 'survivor')} ends well before the last date. They are counted as in "
                "service, from the age last seen. If they were retired, give the others as fleet=."
            )


def _marks(data: LifeData) -> Iterator[tuple[str, Array]]:
    """Each way in which the table marks units as out of service: in words, and as True for each row so marked."""
    outcomes = [data.roles.get(role) for role in ("status", "censored", "cause")]
    for role in ("removed", "censored"):  # such a column also holds the units that were left when the test ended
        if isinstance(name := data.roles.get(role), str) and _is_named_out_of_service(name):
            yield f"that the column {name!r} lists before the end of the test", data.lower < data.last_seen.max()
    for name, column in (pd.DataFrame() if data.covariates is None else data.covariates).items():
        values = Values(column)
        if _is_named_out_of_service(name) and is_flag(values):
            is_marked, marks = is_true(values), "marked"
        elif column.dtype.kind == "O":
            is_marked = says_out_of_service(values)
            marks = f"marked {listed(map(repr, column[is_marked].unique()))}"
        else:
            continue
        # "Sold" beside "Leased" describes the failed units too, and says nothing of who is in service.
        is_about_service = name in outcomes or values.codes & {"", *words("words", "in_service")}
        if is_about_service or not np.any(is_marked & np.isfinite(data.upper)):
            yield f"{marks} in the column {name!r}", is_marked


def _is_named_out_of_service(name: str) -> bool:
    return not words("words", "out_of_service").isdisjoint(plain(name).split())
