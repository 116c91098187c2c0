"""Spare columns that could count units."""

from __future__ import annotations

import numpy as np

from ..._util.arguments import Array
from ..names import Strength, bracketed, has_word, is_covariate, is_identifier
from ..options import Choice, naming
from ..roles import Roles
from ..roles.counts import count_choices, doubtful_count, weight_choices
from ..roles.tallies import series_key
from . import behaviour
from .outcomes import status_choices
from .record import Record

_MANY_COVARIATES = 4  # a table with this many covariates describes its units one by one
_MANY_REPEATS = 0.2  # and so does one in which this share of the rows repeat another
_RUNNING = ("at_risk", "survivors")
_OFTEN = 0.35  # if this share of its cells are 1, a column named as an identifier may count units


def refuse_uncounted_survivors(roles: Roles, columns: list[int]) -> None:
    """In a table that seems to have no survivors, no spare column may be named as counting them."""
    for j in (j for j in columns if roles.table.values[j].whole is not None):
        name = roles.table.handle(j)
        if roles.strength(j, "removed") and "time" in roles:
            raise roles.options.ask(
                f"The column {name!r} may count the units removed from the test, but the table does not make that "
                "clear.",
                [naming("if it does", removed=name), naming("if it is a covariate", removed=None)],
            )
        if roles.strength(j, *_RUNNING):
            raise roles.options.ask(
                f"The column {name!r} looks like a running count of the units left, but no column counts the failures.",
                [*_failure_choices(roles, j), naming("if no unit survived", removed=None)],
                "Otherwise add a column with the number of failures at each time.",
            )


def _failure_choices(roles: Roles, running: int) -> list[Choice]:
    table = roles.table
    partner = {"at_risk" if roles.strength(running, "at_risk") else "survivors": table.handle(running)}
    counting = [j for j in (*roles.spare, roles.get("count")) if j is not None and table.values[j].whole is not None]
    names = [table.handle(j) for j in counting if j != running and not is_covariate(table.names[j])]
    return [
        naming(f"if {name!r} counts the failures found at each time", failures=name, **partner) for name in names[:2]
    ]


def as_count(record: Record, j: int) -> bool:
    """Refuse the table if column j must count units, or leave a doubt if it could. Return whether a doubt was left."""
    roles, table = record.roles, record.table
    if "count" in roles.declined or ("count" in roles and record.shows_survivors) or not _may_count(record, j):
        return False
    counts = np.where(table.values[j].blank, 1, np.asarray(table.values[j].whole))
    others = [k for k in roles.spare if k != j and not is_identifier(table.names[k])]
    if "count" not in roles and _must_count(record, j, counts, others):
        raise doubtful_count(roles, j)
    if not _could_count(record, j, counts, others):
        return False
    name, choices = table.handle(j), [] if "count" in roles else count_choices(roles, j)[:1]
    if "removed" in roles and not roles.status_roles:
        choices.append(naming("if it counts the failures since the last inspection", failures=name))
    elif not record.shows_survivors and "time" in roles:
        choices.append(naming("if it counts the units removed at each failure", removed=name))
        choices += status_choices(roles, j) if table.values[j].small_codes else []
    problem = f"The column {name!r} could count units, but it is not used."
    roles.doubt(j, problem, [*choices, roles.ignoring(j)])
    return True


def as_mistyped_count(record: Record, j: int) -> bool:
    roles, values = record.roles, record.table.values[j]
    is_named = roles.strength(j, "failures") or roles.strength(j, "count", "removed", *_RUNNING) >= Strength.CLEAR
    if not (is_named and values.nearly_whole and values.whole is None) or "count" in roles.declined:
        return False
    problem = f"The column {record.table.handle(j)!r} could count units, but it is not used, as a cell is not a count."
    roles.doubt(j, problem, [*weight_choices(roles, j), roles.ignoring(j)], "Otherwise correct that cell.")
    return True


def as_weight(record: Record, j: int) -> bool:
    """Leave a doubt if column j is named as case weights. A bare "weight" may be a body weight, and leaves none."""
    roles, name = record.roles, record.table.handle(j)
    if not has_word(name, "case_weight") or bracketed(name) or not (choices := weight_choices(roles, j)):
        return False
    roles.doubt(j, f"The column {name!r} could hold case weights, but it is not used.", [*choices, roles.ignoring(j)])
    return True


def _may_count(record: Record, j: int) -> bool:
    """Whether a column holds whole numbers, and neither its name nor its values rule out counts."""
    roles, name, values = record.roles, record.table.names[j], record.table.values[j]
    is_hinted = roles.strength(j, "count", "failures")
    if roles.strength(j, "time", "entry", "lower", "upper", "cause"):
        return False
    if is_covariate(name) and (not is_hinted or bracketed(name)):  # Weight (kg)
        return False
    if values.whole is None or values.whole.max() < 2:
        return False
    if is_identifier(name) and not is_hinted:  # Unit or Sample, yet with the repeated ones of a count
        return bool(np.sum(values.whole == 1) >= max(2, _OFTEN * len(values.whole)))
    return not values.serial or (bool(is_hinted) and not is_identifier(name)) or _is_gathered(record, [])


def _is_gathered(record: Record, others: list[int]) -> bool:
    """Whether the table has one row for each interval between inspections."""
    conditions = [k for k in others if record.table.values[k].codes]
    return behaviour.are_inspection_intervals(record.lower, record.upper) and not record.repeats(conditions)


def _must_count(record: Record, j: int, counts: Array, others: list[int]) -> bool:
    firmness = record.roles.strength(j, "count", "failures")
    if firmness >= Strength.CLEAR or (firmness and behaviour.is_bulk_of_survivors(counts, record.survived)):
        return True
    return _is_gathered(record, [k for k in others if is_covariate(record.table.names[k])])


def _could_count(record: Record, j: int, counts: Array, others: list[int]) -> bool:
    roles, name = record.roles, record.table.names[j]
    if roles.strength(j, "count") == Strength.WEAK and not is_covariate(name):  # f or Samples, but not Weight
        return not np.all(counts == len(counts))  # the sample's size, in every row
    if len(others) >= _MANY_COVARIATES and roles.status_roles:
        return False
    if behaviour.is_bulk_of_survivors(counts, record.survived):
        return True
    # Where no column tells failures from survivors, it may count failures or removals, and so hold zeros.
    least = 1 if roles.status_roles else 0
    is_tally = not record.shows_survivors and behaviour.is_tally(counts, record.time)
    is_shaped = is_tally or behaviour.is_spread_like_counts(counts, least)
    return is_shaped and record.repeats(others) < _MANY_REPEATS


def check_group(record: Record) -> None:
    """Leave a doubt if the column read as the groups, such as one named Population, could count units instead."""
    roles = record.roles
    if "group" not in roles or "group" in roles.named or "count" in roles or "count" in roles.closed:
        return
    numbers = roles.of("group").whole
    if numbers is None or numbers.max() <= len(numbers):  # groups are numbered in turn, or by a level that units share
        return
    if behaviour.is_bulk_of_survivors(numbers, record.survived):
        name = roles.name("group")
        choices = [naming("if it counts units", count=name), naming("if it holds group labels", group=name)]
        roles.doubt(roles["group"], f"The column {name!r} is read as group labels, but it could count units.", choices)


def as_running_count(record: Record, j: int) -> bool:
    roles = record.roles
    is_named = roles.strength(j, *_RUNNING)
    is_ruled_out = record.shows_survivors or is_covariate(record.table.names[j]) or roles.strength(j, "time")
    if (is_ruled_out and not is_named) or roles.removal_roles or "removed" in roles.declined:
        return False
    if (units := record.table.values[j].whole) is None:
        return False
    if not is_named and behaviour.runs_down(units, record.time):
        problem = f"The column {roles.table.handle(j)!r} falls as time goes on, as if it counted the units left."
        roles.doubt(j, problem, [roles.ignoring(j)], "Otherwise add a column with the number of failures at each time.")
        return True
    if not is_named or units.max() <= record.units:
        return False
    problem = (
        f"The column {roles.table.handle(j)!r} shows {units.max():,.0f} units, but the rows hold {record.units:,}."
    )
    roles.doubt(j, problem, [roles.ignoring(j)], "Otherwise add rows for the missing units.")
    return True


def check_beside_tally(roles: Roles, j: int) -> None:
    """In a table of counts by time, leave a doubt if column j could count further units or set conditions apart."""
    if roles.tool:
        return
    name, values = roles.table.handle(j), roles.table.values[j]
    is_counting = roles.strength(j, "removed", "failures", "censored") or has_word(name, "failure")
    if is_counting and values.whole is not None and values.whole.any() and not has_word(name, "cumulative"):
        problem = f"The column {name!r} could count further units that failed or were removed, but it is not used."
        roles.doubt(j, problem, [roles.ignoring(j)], "Otherwise add it to the column of failures or of removals.")
    elif _splits_series(roles, j):
        problem = f"All rows are read as inspections of the same units, although {name!r} differs between them."
        choices = [
            naming("if each value of that column is a separate group of units", group=name),
            naming("if not", group=None),
        ]
        roles.doubt(roles[roles.time_role], problem, choices)


def _splits_series(roles: Roles, j: int) -> bool:
    """Whether a test condition changes within what is read as one set of units."""
    values = roles.table.values[j]
    if {"found_failed", "lower", "group"} & set(roles) or "group" in roles.declined:
        return False
    if not values.codes or not is_covariate(roles.table.names[j]):
        return False
    levels, key = values.distinct[0], series_key(roles)
    return bool(np.bincount(levels).min() > 1) and len(set(zip(levels, key, strict=True))) > len(set(key))
