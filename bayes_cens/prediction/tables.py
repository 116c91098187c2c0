"""The tables that `fleet=` and `shipments=` take: their times and counts, groups, batches and design rows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._util.arguments import Array
from ..data import LifeData
from ..data.checks import float_column, refuse, whole_counts
from ..errors import DataError, InputError, listed
from ..likelihood.problem import Problem
from ..model.regression.design import Design
from ..model.regression.tested import Tested
from .chart import Chart
from .dates import is_on_a_calendar
from .horizons import AnyCalendar, no_dates

GROUP = "group"
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")


def covariates_of(data: LifeData) -> pd.DataFrame:
    return pd.DataFrame(index=range(len(data))) if (table := data.covariates) is None else table


def row_of(name: str) -> Any:
    return lambda i: f"{name}, row {i + 1}"


def times_and_counts(problem: Problem, given: Any, name: str, timed: str) -> tuple[Array, Array, pd.DataFrame]:
    """The times in the column named `timed`, the counts, and the other columns."""
    wanted = f"{name}= must be a data frame with the columns {timed} and count, and any group and covariates"
    wanted += "; or a dict of counts by time from now or by date." if name == "shipments" else "; or a LifeData."
    if not isinstance(given, Mapping | pd.DataFrame) or timed not in given:
        raise InputError(wanted)
    try:
        columns = given if np.ndim(given[timed]) else {**given, timed: [given[timed]]}
        table = pd.DataFrame(columns).reset_index(drop=True)
    except ValueError as error:
        raise InputError(f"{wanted} {error}.") from None
    if clash := [column for column in (timed, "count") if column in problem.in_formula]:
        raise InputError(
            f"The formula names {clash[0]!r}, which is a reserved column of {name}=. Rename the covariate."
        )
    known = {timed, "count", *group_columns(problem), *problem.in_formula, *covariates_of(problem.data)}
    if "count" not in table and (stray := [column for column in table if column not in known]):
        raise InputError(f"{name}= has the column {stray[0]!r} and no count. Call the column of counts 'count'.")
    if table.empty:
        raise InputError(f"{name}= has no rows.")
    if pd.api.types.infer_dtype(table[timed]) not in _NUMBERS:
        raise InputError(f"In {name}=, each {timed} must be a number in the data's unit; got {table[timed].iloc[0]!r}.")
    times = float_column(timed, table[timed], len(table))
    refuse(~np.isfinite(times), row_of(name), lambda i: f"{timed} is missing.")
    count = whole_counts("count", table.get("count", np.ones(len(table))), len(table), row_of(name))
    return times, count, table.drop(columns=[timed, "count"], errors="ignore")


def time_of_shipping(shipping: Any, calendar: AnyCalendar | None) -> Any:
    """A date or a period as a time from now. A number is one already, unless a chart's periods are numbers too."""
    if not is_on_a_calendar(shipping) and not (isinstance(calendar, Chart) and calendar.is_numbered):
        return shipping
    if calendar is None:
        raise no_dates("In shipments=, each time must be a number", shipping)
    return calendar.time_of_shipping(shipping)


def group_columns(problem: Problem) -> list[str]:
    """The column names that may hold the groups."""
    return list(dict.fromkeys([GROUP, str(problem.data.roles.get(GROUP, GROUP))]))


def groups_of(problem: Problem, table: pd.DataFrame, name: str) -> Array:
    layout, columns = problem.layout, [column for column in group_columns(problem) if column in table]
    if layout.n_groups == 1:
        return np.zeros(len(table), np.intp)
    if not columns:
        raise InputError(f"The fit has the groups {listed(layout.groups)}, so {name}= needs the column {GROUP}.")
    codes, labels = pd.factorize(table[columns[0]], use_na_sentinel=False)
    return np.array([layout.group_position(label) for label in labels], np.intp)[codes]


def with_batches(problem: Problem, table: pd.DataFrame, name: str) -> pd.DataFrame:
    """The table, with a new and distinct batch label for each row that names no batch."""
    design, new = problem.layout.design, pd.Series([f"({name} {i + 1})" for i in range(len(table))], dtype=object)
    factors = [column for column in design.factors if column not in design.covariates] if design else []
    labels = {column: table[column].astype(object).fillna(new) if column in table else new for column in factors}
    return table.assign(**labels)


def design_on(design: Design, tested: Tested, name: str) -> Design:
    assert tested.table is not None
    if missing := [column for column in design.covariates if column not in (*tested.table, *tested.stresses)]:
        raise DataError(
            f"{name}= must be a data frame that also gives each row's {listed(missing)}, as the formula needs."
        )
    try:
        return design.on(tested)
    except DataError as error:
        raise DataError(f"{name}=: {str(error).replace('the later test', 'it')}") from None
