"""Warranty (Nevada) charts: a row for each period's shipments, and a column for each period's returns."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._util.arguments import Array
from ..._util.labels import label_of
from ...data.checks import refuse, whole_counts
from ...data.columns import Doubt
from ...errors import DataError
from ..cells.numbers import Numbers
from ..cells.status import STATUS_ROLES
from ..names import Strength, has_word, strength, unit_in
from ..options import Choice, Options, naming
from ..table import Table
from ..totals import is_total, without_totals
from .calendar import Calendar
from .periods import ages_in_service, is_period, period_numbers

_CONVENTIONS = (
    Choice("for failures at exactly a whole number of periods after shipping", {"returns": "exact"}),
    Choice(
        "for failures at some time within the period of return, with units shipped at the start of their first period",
        {"returns": "interval"},
    ),
)


def warranty_chart(table: Table, options: Options) -> Table | None:
    """Make a chart long: a row for each cohort's returns at each age, and one for its survivors at the last age."""
    if (found := _find(table, options)) is None:
        return None
    shipped, returns = found
    if any(is_total(str(column.iloc[-1])) for column in table.columns):
        table = without_totals(table, [shipped, *returns], options)
    others = [j for j in table.filled if j not in (shipped, *returns) and not is_total(table.names[j])]
    period = _period_column(table, others, options)
    kept = {table.label(j): table.columns[j] for j in others if j != period}
    made_from: dict[str, str | tuple[str, ...]] = {}
    labels = [] if period is None else [label_of(cell).removesuffix(" 00:00:00") for cell in table.columns[period]]
    if period is not None:
        made_from["period"] = name = table.names[period] or "period"
        kept = {name: pd.Series(pd.Categorical(labels, list(dict.fromkeys(labels)), ordered=True))} | kept
    returns = _passed(table, _oldest_first(table, returns, labels))
    row, made, started = _record(table, shipped, returns, labels, options)
    return replace(
        table,
        names=[*kept, *("" for _ in made)],
        columns=[
            *(column.iloc[row].reset_index(drop=True) for column in kept.values()),
            *map(pd.Series, made.values()),
        ],
        row_name=lambda i: table.row_name(int(row[i])),
        made={role: len(kept) + k for k, role in enumerate(made)},
        made_from=made_from | {"shipped": table.label(shipped), "returns": tuple(map(table.label, returns))},
        started=started[row],
        period=_period(labels, [table.names[j] for j in returns]),
        was_wide=True,
    )


def _period(shipping: list[str], returning: list[str]) -> str | None:
    """The unit of the ages, where the labels show it."""
    if ages_in_service(returning) is not None:
        word = returning[0].rstrip("0123456789 ")
        return unit_in(word) if len(word) > 1 else None  # H1 may be half a year
    calendar = Calendar.of(shipping, returning) if shipping and period_numbers(shipping, returning) else None
    return calendar.unit if calendar else None


def _oldest_first(table: Table, returns: list[int], shipping: list[str]) -> list[int]:
    names = [table.names[j] for j in returns]
    is_reversed = (
        shipping and period_numbers(shipping, names) is None and period_numbers(shipping, names[::-1]) is not None
    )
    return returns[::-1] if is_reversed else returns


def _passed(table: Table, returns: list[int]) -> list[int]:
    """The columns of returns, without any last ones that are wholly blank, as a template has for periods to come."""
    blank = np.array([table.values[j].blank for j in returns])
    if blank.all() or (size := int(np.flatnonzero(~blank.all(axis=1))[-1]) + 1) == len(returns):
        return returns
    first = table.label(returns[size])
    table.notes.append(f"the columns from {first!r} on are blank, so they are taken to lie in the future")
    has_gaps = np.any(np.logical_or.accumulate(~blank[:size]) & blank[:size] & ~blank[size - 1])
    if has_gaps:  # so a blank may stand for 0 in this chart
        table.doubts.append(
            Doubt(
                first,
                f"The blank column {first!r} is taken to lie in the future. If that period has passed, write 0 in the "
                "column.",
            )
        )
    return returns[:size]


def _record(
    table: Table, shipped: int, returns: list[int], labels: list[str], options: Options
) -> tuple[Array, dict[str, Array], Array]:
    """The chart row that each long row comes from, the long table's columns by role, and each lot's start."""
    units, counts, filled = _counts(table, shipped, returns, options)
    age = _ages(table, labels, [table.names[j] for j in returns], filled, counts, options)
    left = units - counts.sum(axis=1)
    too_early = np.any((age < 0) & (counts > 0), axis=1)
    refuse(too_early, table.row_name, lambda i: "the chart shows returns before the units were shipped.")
    refuse(
        left < 0, table.row_name, lambda i: f"{counts[i].sum():,} units were returned, of only {units[i]:,} shipped."
    )
    in_shipping_period = bool(counts[age == 0].any())
    if in_shipping_period and options.returns is None:
        raise options.ask("Some units were returned in their period of shipping, so ages are ambiguous.", _CONVENTIONS)
    if options.returns == "interval":
        age = age + in_shipping_period
        table.notes.append("a return is a failure within its period, and a time counts periods since shipping")
    else:
        table.notes.append("a return is a failure at exactly the number of periods since shipping")
    # One column more, for the survivors.
    last_seen = _last_seen(table, age, filled)
    time, count = np.column_stack([age, last_seen]), np.column_stack([counts, left])
    row, column = np.nonzero(count)
    time, failed = time[row, column].astype(float), column < len(returns)
    lower = time - failed * (options.returns == "interval")
    made = {"lower": lower, "upper": np.where(failed, time, np.inf), "count": count[row, column]}
    return row, made, _started(labels, age, last_seen)


def _started(shipping: list[str], age: Array, last_seen: Array) -> Array:
    """When each row of the chart was shipped, in periods since the first shipment."""
    started = -last_seen
    if np.any(age != age[0]):  # the columns are periods of the calendar
        started = -age[:, -1]
    elif calendar := Calendar.of(shipping):  # old lots may have outlived the columns
        positions = np.array([calendar.shipped[label] for label in shipping])
        started = positions if last_seen[positions.argmax()] == last_seen.min() else started
    return np.asarray(started - started.min(), float)


def _counts(table: Table, shipped: int, returns: list[int], options: Options) -> tuple[Array, Array, Array]:
    """The units shipped, the returns with 0 for a blank, and which of those cells are filled."""
    table.check_readable([shipped, *returns])
    table.check_unmerged([shipped, *returns])
    numbers = Numbers(table, options, [], [shipped, *returns])
    units = whole_counts(table.label(shipped), numbers(shipped), len(table), table.row_name)
    cells = {table.label(j): numbers(j) for j in returns}
    if any(has_word(name, "cumulative") for name in cells):
        so_far = np.column_stack(list(cells.values()))
        earlier = np.fmax.accumulate(np.column_stack([np.zeros(len(table)), so_far[:, :-1]]), axis=1)
        cells = dict(zip(cells, (so_far - earlier).T, strict=True))
        table.notes.append("the returns are running totals, so their differences are taken")
    counts = [
        whole_counts(name, np.nan_to_num(returned, posinf=np.inf), len(table), table.row_name)
        for name, returned in cells.items()
    ]
    return units, np.column_stack(counts), ~np.isnan(np.column_stack(list(cells.values())))


def _find(table: Table, options: Options) -> tuple[int, list[int]] | None:
    """The column of shipments, and those of returns."""
    shipped, named = options.given.get("shipped"), options.given.get("returns")
    if not (shipped or named) and (len(table.names) < 3 or {"time", "lower", "shipped"} & options.given.keys()):
        return None
    if not (shipped or named) and any(strength(name, *STATUS_ROLES) == Strength.SURE for name in table.names):
        return None
    if named:
        returns = list(map(table.find, named if isinstance(named, list) else [named]))
    else:
        dated = [j for j, name in enumerate(table.names) if is_period(name) and not name.startswith("Unnamed")]
        sound = [j for j in dated if table.values[j].nearly_whole or table.values[j].blank.all()]
        returns = dated if 2 * len(sound) > len(dated) else sound  # the others then have a bad cell, to be named
    if shipped and not returns:
        raise DataError("columns= names the shipments, so it must also list the columns of 'returns'.")
    if shipped:
        return table.find(shipped), [j for j in returns if j != table.find(shipped)]
    if not named and len(returns) < 2:
        return None
    found = _shipments(table, returns, bool(named), options)
    return None if found is None else (found, returns)


def _shipments(table: Table, returns: list[int], is_chart: bool, options: Options) -> int | None:
    counting = [j for j in table.filled if j not in returns and table.values[j].whole is not None]
    named = [j for j in counting if strength(table.names[j], "shipped")]
    blanks = np.sum([table.values[j].blank for j in returns], axis=0)[: len(returns)]
    is_staircase = len(blanks) > 1 and np.all(np.diff(blanks) == 1)
    has_times = any(
        strength(table.names[j], "time", "lower") >= Strength.CLEAR for j in table.filled if j not in returns
    )
    if not (is_chart or is_staircase or (named and not has_times)):
        return None
    possible = named or [j for j in counting if not table.values[j].serial and not is_total(table.names[j])]
    if len(likely := named or [j for j in possible if has_word(table.names[j], "count")]) == 1:
        return likely[0]
    if not possible or (has_times and not is_chart and len(returns) < 3):
        return None
    raise options.ask(
        "The table looks like a warranty chart, but it is not clear which column holds the shipments.",
        [naming(f"if it is {table.handle(j)!r}", shipped=table.handle(j)) for j in possible[:3]],
    )


def _period_column(table: Table, others: list[int], options: Options) -> int | None:
    if "period" in options.given:
        return None if options.given["period"] is None else table.find(options.given["period"])
    dated = [j for j in others if all(is_period(label_of(cell)) for cell in table.values[j].distinct[1])]
    dated.sort(key=lambda j: (-len(table.values[j].distinct[1]), not strength(table.names[j], "time")))
    return next(iter(dated or others), None)


def _ages(
    table: Table, shipping: list[str], returning: list[str], filled: Array, counts: Array, options: Options
) -> Array:
    """The age at which each cell's returns came back, shape (rows of the chart, columns of returns)."""
    position, in_service = np.arange(len(returning)), ages_in_service(returning)
    first_filled = np.where(filled.any(axis=1), filled.argmax(axis=1), len(returning))
    numbers = period_numbers(shipping, returning) if shipping else None
    by_calendar = None if numbers is None else numbers[1] - numbers[0][:, None]
    # Columns numbered from 0 or 1 are ages if every row starts in the first, and the calendar does not explain that.
    if in_service is not None and not first_filled[filled.any(axis=1)].any():
        is_explained = by_calendar is not None and filled.all() and not counts[by_calendar < 0].any()
        if not is_explained:
            _check_future_is_blank(table, returning, filled, counts, options)
            return np.tile(in_service, (len(table), 1))
    if by_calendar is not None:
        return np.asarray(by_calendar)
    if np.array_equal(first_filled, np.arange(len(table))):
        if options.returns is None:
            problem = "The labels do not date the shipments, so each row's first returns are taken to be at age 1."
            table.doubts.append(Doubt(returning[0], options.message(problem, _CONVENTIONS)))
        return position - np.arange(len(table))[:, None] + 1
    raise DataError(
        "The table looks like a warranty chart, but its labels do not show how long after shipping each return came. "
        "Label the rows and the columns alike, as in 2024-06."
    )


def _check_future_is_blank(table: Table, returning: list[str], filled: Array, counts: Array, options: Options) -> None:
    """Leave a doubt if zeros in a chart by age may lie in the future: each later cohort is seen one period less."""
    future = np.add.outer(np.arange(len(table)), np.arange(len(returning))) >= max(len(table), len(returning))
    if options.returns is None and future.any() and filled.all() and not counts[future].any():
        problem = (
            "The zeros at the chart's lower right are read as observed periods with no returns, but those periods may "
            "lie in the future."
        )
        choices = [Choice("if they were observed", {"returns": "exact"})]
        table.doubts.append(
            Doubt(returning[-1], options.message(problem, choices, "Otherwise leave those cells blank."))
        )


def _last_seen(table: Table, age: Array, filled: Array) -> Array:
    """The age that each row's survivors are known to have reached."""
    oldest, reported = np.maximum(age.max(axis=1), 0), np.where(filled, age, 0).max(axis=1)
    if np.all(age == age[0]) and len(age) > 1:  # by age in service, where a blank is the future
        return np.asarray(reported)
    stops_short = reported < oldest
    if stops_short.sum() > 1 and np.all(reported[stops_short] == reported.max()):  # the warranty ran out
        table.notes.append(f"returns are reported up to age {reported.max()}, so survivors are censored there")
        return np.asarray(np.minimum(oldest, reported.max()))
    if np.any(~filled & (age > 0)):
        table.notes.append("a blank after shipping means no returns")
    return np.asarray(oldest)
