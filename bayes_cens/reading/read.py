"""`read`: the one way in for files, data frames and arrays."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from .._util.display import plural
from .._util.progress import clocked
from ..data import LifeData
from ..data.checks import are_sound_times
from ..data.columns import Columns
from ..errors import DataError, InputError
from ..schemes import Scheme, parse_scheme
from .cells.status import is_true, says_out_of_service
from .doubts import account_for_spare
from .field import added_field, check_failures_after_end, read_field
from .field_columns import with_usage_roles
from .files.sources import table_of
from .layouts import Reader, Rows, read_rows
from .layouts.causes import causes_of
from .layouts.repair_log import with_events_read, with_plain_costs
from .layouts.start_stop import settle_units
from .missing import without_missing_times
from .options import Options
from .roles import Roles, settle_roles
from .roles.cast import COUNT_ROLES, TIME_ROLES
from .table import Table
from .time_unit import time_unit_of
from .totals import without_totals
from .wide import made_long


@clocked("Reading")
def read(
    source: Any,
    *,
    scheme: Scheme | str | None = None,
    resolution: float | None = None,
    groups: Sequence[Any] | None = None,
    stress: Any = None,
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
    returns: str | None = None,
    missing: str | None = None,
    warranty: float | Mapping[str, float] | None = None,
    usage_rate: Any = None,
    sales_lag: Any = None,
    retirement: Any = None,
) -> LifeData:
    """Read life data from a file or table. If the input is ambiguous, a `DataError` names the option to give.

    A column's role is what it holds, such as "time" or "status"; see the result's `roles`. Other columns are kept as
    covariates. If such a column could change the meaning of the table, a model without it raises a `DataWarning`.

    Parameters
    ----------
    source
        A path to a text file or workbook, `"-"` for standard input, an open file, a pandas or Polars frame, a dict of
        columns, an array, or SciPy's `CensoredData`.
    scheme
        The test's censoring scheme, or its text, if the table does not show it. The data are checked against it.
    resolution
        Read each exact time t as rounded: a failure within half the resolution of t. For dates with a failure on the
        first day, it is one day by default.
    groups
        The groups' order, if not the natural order; or the labels of blocks of columns that have no titles.
    stress
        How stress changed during the test: a `Steps` or a `Ramp`, or a dict of them by group.
    columns
        The column for each role, as in `{"time": "Hours", "group": "Lot"}`, with None if no column has that role; or a
        list of the columns' roles in order. The usual roles are time, status, censored, lower, upper, count, group,
        entry, truncated_at, cause, removed and failures. "unit" labels the units of start-stop rows or of a repair log,
        "cost" holds each repair's cost, and "weight" holds case weights. The manual's page on data lists all the roles.
        `{"ignore": [...]}` leaves columns out.
    status
        What each code means, as in `{2: "failed", 1: "censored"}`. The other meanings are `"left"` and `"interval"`.
    decimal
        The decimal mark, `"."` or `","`. It is detected by default.
    delimiter
        The character between a text file's cells. It is detected by default.
    encoding
        A text file's encoding, such as `"cp1251"`. It is detected by default.
    sheet
        A workbook's sheet, by name or by number from 1. By default, the sheet that holds data.
    dayfirst
        Whether the date 01/02/2024 is in February. It is needed only if no date shows the order.
    time_unit
        `"seconds"`, `"minutes"`, `"hours"`, `"days"`, `"weeks"` or `"years"`. Dates (days by default), durations and
        times with a column of units are converted to it. Plain numbers are not: it only names their unit.
    end_date
        When units with no end date were last known to work. A failure after this date gives a warning;
        with `warranty`, `usage_rate`, `sales_lag` or `retirement`, it is an error.
    totals
        `"drop"` or `"keep"` a row that looks like totals. By default such a row is refused.
    skip_lines
        Lines of the file, from 1, that are not data.
    returns
        In a warranty chart, whether a return is an `"exact"` failure at a whole number of periods (the default), or a
        failure within an `"interval"`, its period of return. Units are then taken to be shipped as a period starts.
    missing
        `"drop"` leaves out the rows whose time is blank, with a note. By default such a row is refused.
    warranty
        The age up to which claims are on record, or limits such as `{"time": 365, "usage": 36000}`, whichever comes
        first. Each unit's observation ends there, and a later claim is an error. Forecasts use these limits too.
    usage_rate
        The distribution of usage per unit of calendar time: per day for dates, unless `time_unit` says otherwise. It is
        for a life in miles or cycles where only the claims have a reading, and for a warranty's usage limit. Give text
        such as `"lognormal(mu=3.5, sigma=0.4)"`, a number, a prior such as `bc.LogNormal(3.5, 0.4)`, a frozen SciPy
        distribution or a fit's `distribution()`. `"claims"` estimates it from the claims' dates and readings.
    sales_lag
        The distribution of the time from shipment to sale, in the same forms. A survivor's time then runs from its
        shipment, and a claim's from its sale. With dates, the role "sold" gives each claim's date of sale.
    retirement
        The distribution of the time in service after which a unit leaves the fleet unrecorded, in the same forms.

    Returns
    -------
    LifeData
        Print it to check how the table was interpreted.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.read({"Hours": ["35", "120+", "<5"]})
    >>> data.to_frame()
       lower  upper  count
    0   35.0   35.0      1
    1  120.0    inf      1
    2    0.0    5.0      1
    >>> data.time_unit
    'hours'
    """
    scheme = parse_scheme(scheme) if isinstance(scheme, str) else scheme
    of_data = {"scheme": scheme, "resolution": resolution, "groups": groups, "stress": stress, "warranty": warranty}
    chosen = {key: value for key, value in of_data.items() if value is not None}
    stated = {"usage_rate": usage_rate, "sales_lag": sales_lag, "retirement": retirement}
    stated = {name: given for name, given in stated.items() if given is not None}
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
        groups,
        returns,
        missing,
    )
    if isinstance(source, LifeData):
        if returns is not None:
            raise InputError("returns= is for reading a warranty chart, and these data have been read already.")
        idle = (option.name for option in fields(options) if option.name != "groups")
        options.do_not_apply("on data that have been read already", *idle)
        return source.replace(**chosen, **added_field(source, stated))
    table = table_of(source, options)
    ignored = _ignored(table, options)
    ignored_names, table = tuple(map(table.label, ignored)), table.emptied(ignored) if ignored else table
    options = with_usage_roles(table, options) if "usage_rate" in stated else options
    table = with_plain_costs(with_events_read(made_long(table, options), options), options)
    roles = settle_roles(table, options)
    if returns is not None and "returns" not in roles.table.made_from:
        raise DataError(
            "returns= is for warranty charts, and the table was not recognised as one. If it is one, name its "
            "'shipped' and 'returns' columns in columns=."
        )
    roles.table = _data_rows(roles)
    roles.table = table = without_missing_times(roles)
    reader = Reader(roles)
    rows, by_row = read_rows(reader)
    if not (reader.dated or "started" in roles):
        options.do_not_apply("unless the times are given by a start and an end date", "dayfirst", "end_date")
    elif "last_seen" in roles:
        options.do_not_apply("where a column says when each unit was last seen", "end_date")
    chosen |= read_field(reader, rows, stated, warranty)
    if resolution is None and reader.day and np.any(rows.upper == 0):
        chosen["resolution"] = reader.day
        table.notes.append(
            "a unit failed on its first day, so the resolution is taken to be that of the dates: one day"
        )
    entry = _limit(reader, rows, "entry", 0.0, "observed from age 0")
    truncated_at = _limit(reader, rows, "truncated_at", np.inf, "no truncation")
    rows, unit, entry = settle_units(reader, rows, entry)
    check_failures_after_end(reader, rows, are_claims=warranty is not None or bool(stated))
    covariates = _covariates(reader, rows)
    if by_row is None or are_sound_times(by_row.lower, by_row.upper):
        account_for_spare(roles, by_row)  # otherwise LifeData names the bad row
    origin, weight = rows.origin, reader.numbers(roles["weight"]) if "weight" in roles else None
    row_name = table.row_name if warranty is None or "unit" in roles else reader.unit_name
    return LifeData(
        rows.lower,
        rows.upper,
        rows.count,
        rows.group,
        entry=entry,
        unit=unit,
        weight=weight if weight is None or origin is None else weight[origin],
        truncated_at=truncated_at,
        started=table.started if table.started is None or origin is None else table.started[origin],
        cause=causes_of(reader, rows) if "cause" in roles else None,
        covariates=covariates,
        name=Path(source).name if isinstance(source, str | os.PathLike) and source != "-" else None,
        notes=table.notes,
        columns=Columns(
            roles.account(), ignored_names, tuple(table.doubts), table.units, time_unit_of(reader), table.origin
        ),
        row_name=row_name if origin is None else lambda i: row_name(int(origin[i])),
        **({"scheme": rows.scheme} | chosen),  # type: ignore[arg-type]
    )


def _ignored(table: Table, options: Options) -> list[int]:
    names = options.given.get("ignore", ())
    for role, name in options.given.items():
        if role != "ignore" and name in names:
            raise DataError(f"columns= both ignores {name!r} and uses it as {role!r}. Remove one of the two entries.")
    if isinstance(options.columns, Sequence):
        return [j for j, role in enumerate(options.columns) if role == "ignore"]
    return sorted({j for name in names for j in table.find_all(name)})


def _data_rows(roles: Roles) -> Table:
    """The table without its rows of totals, and without the rows that the exporting tool marked as excluded."""
    table = roles.table
    if "included" in roles and not (included := is_true(roles.of("included"))).all():
        if not included.any():
            raise DataError(f"The table is empty: {roles.name('included')} is 0 in every row.")
        table = table.keep(included)
        table.notes.append(f"{plural(int((~included).sum()), 'row')} left out, as {roles.name('included')} is 0")
    if table.was_wide:  # each block has been searched for totals already
        return table
    summed = [role for role in (*TIME_ROLES, *COUNT_ROLES, *roles.status_roles, *roles.removal_roles) if role in roles]
    return without_totals(table, [roles[role] for role in summed], roles.options)


def _limit(reader: Reader, rows: Rows, role: str, blank: float, meaning: str) -> np.ndarray | None:
    """Each row's truncation age for `role`, "entry" or "truncated_at", with `blank` for a blank; None if no column."""
    if role not in reader.roles:
        return None
    ages = reader.times(role)
    if np.isnan(ages).any():
        reader.table.notes.append(f"a blank {role} means {meaning}")
    ages = np.where(np.isnan(ages), blank, ages)
    return ages if rows.origin is None else ages[rows.origin]


def _covariates(reader: Reader, rows: Rows) -> dict[str, Any] | None:
    """The columns without a role, the units' labels, and those that may say why a survivor left: causes and status."""
    roles, table = reader.roles, reader.table
    worded = [role for role in roles.status_roles if role not in table.made and not roles.of(role).numeric_type]
    telling = [role for role in worded if says_out_of_service(roles.of(role)).any()]
    kept = sorted([*roles.spare, *(roles[role] for role in ("cause", "unit", "cost", *telling) if role in roles)])
    if not kept:
        return None
    columns = {table.label(j): reader.numbers.covariate(j) for j in kept}
    if rows.origin is not None:
        columns = {name: column.iloc[rows.origin] for name, column in columns.items()}
    return {name: column.values if column.dtype == float else column for name, column in columns.items()}
