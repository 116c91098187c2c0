"""Spare columns that could be a second time: an age at entry, an interval's other end, or the lifetime itself."""

from __future__ import annotations

import numpy as np

from ..._util.arguments import Array
from ..cells.status import is_flag
from ..names import Strength, has_word, is_covariate, unit_of
from ..options import naming
from ..roles import Roles
from ..roles.times import beside_time, could_be_time, second_time_choices
from . import behaviour
from .record import Record

_STARTS = ("lower", "entry", "last_inspected")
_OLDEST = 110  # years


def as_time(record: Record, j: int) -> bool:
    roles, values = record.roles, record.table.values[j]
    is_an_end = roles.strength(j, *_STARTS, "upper") and not roles.strength(j, "time")
    is_possible = could_be_time(roles, j) or is_an_end or _rivals_weak_name(roles, j)
    if roles.tool or not is_possible or (numbers := values.numbers) is None or is_flag(values):
        return False
    if not np.any(numbers > 0) or behaviour.is_proportional(numbers, record.time):
        return False
    checks = (_as_truncation, _as_other_end, _as_lifetime) if "time" in roles else (_as_truncation, _as_entry)
    return any(check(record, j, numbers) for check in checks)


def _as_truncation(record: Record, j: int, numbers: Array) -> bool:
    name = record.table.handle(j)
    if "truncated_at" in record.roles or not has_word(name, "truncated") or np.any(numbers < record.time):
        return False
    problem = (
        f"The column {name!r} may give right truncation times. It is not used, so lifetimes could be underestimated."
    )
    record.roles.doubt(j, problem, [naming("if it does", truncated_at=name), record.roles.ignoring(j)])
    return True


def _as_other_end(record: Record, j: int, numbers: Array) -> bool:
    roles, name, time_name = record.roles, record.table.handle(j), record.roles.name("time")
    if len({unit_of(name), unit_of(time_name)} - {None}) > 1 or not (end := _end_of(record, j, numbers)):
        return False
    ends = _STARTS if end == "lower" else ("upper",)
    if roles.strength(j, *ends) >= Strength.CLEAR and "time" not in roles.named:
        raise beside_time(roles, j, end)
    side = "exceeds" if end == "lower" else "falls below"
    choices = second_time_choices(roles, j, end)
    if "time" not in roles.named and not roles.strength(j, *ends):
        choices.append(naming("if it holds the lifetimes", time=name, ignore=[time_name]))
    problem = (
        f"The column {name!r} never {side} {time_name!r}, so it could be a second time column, such as the other end "
        "of an interval. It is not used."
    )
    roles.doubt(j, problem, [*choices, roles.ignoring(j)])
    return True


def _end_of(record: Record, j: int, numbers: Array) -> str | None:
    """The side of the times that a column stays on, "lower" or "upper", if its name or values rule out chance."""
    roles = record.roles
    is_timed = roles.strength(j, "time") >= Strength.SYMBOL
    if not roles.strength(j, *_STARTS, "upper") and _is_condition(roles, j, numbers):
        return None
    has_start = {"entry", "last_inspected"} & (set(roles) | roles.declined)
    if not has_start and not np.any(numbers > record.time):
        is_named = roles.strength(j, *_STARTS) or is_timed
        return "lower" if is_named or behaviour.is_start(numbers, record.time) else None
    if not np.any(numbers < record.time):
        is_named = roles.strength(j, "upper") or (is_timed and "time" not in roles.named)
        return "upper" if is_named or behaviour.is_end(numbers, record.time) else None
    return None


def _as_entry(record: Record, j: int, numbers: Array) -> bool:
    roles, name = record.roles, record.table.handle(j)
    latest_entry = np.where(record.lower > 0, record.lower, record.time)
    if "entry" in roles or "entry" in roles.closed or np.any(numbers > latest_entry):
        return False
    behaves_so = not _is_condition(roles, j, numbers) and behaviour.is_start(numbers, record.time)
    if not (roles.strength(j, "entry", "lower") or behaves_so):
        return False
    problem = f"The column {name!r} could be the age at entry, but it is not used."
    roles.doubt(j, problem, [naming("if it is", entry=name), roles.ignoring(j)])
    return True


def _as_lifetime(record: Record, j: int, numbers: Array) -> bool:
    roles, name, time_name = record.roles, record.table.handle(j), record.roles.name("time")
    is_named = roles.strength(j, "time") >= Strength.LIKELY and not _is_condition(roles, j, numbers)
    if "time" in roles.named or behaviour.is_setting(numbers) or not (is_named or _rivals_weak_name(roles, j)):
        return False
    problem = f"The times are taken from {time_name!r}, but the unused column {name!r} could hold them too."
    choices = [naming(f"if they are in {column!r}", time=column) for column in (time_name, name)]
    roles.doubt(j, problem, [*choices, roles.ignoring(j)])
    return True


def _rivals_weak_name(roles: Roles, j: int) -> bool:
    """Whether column j may be the times: it has an unknown name beside t, or is a dose or load beside people's ages."""
    if "time" not in roles or "time" in roles.named:
        return False
    firmness, numbers = roles.strength(roles["time"], "time"), roles.table.values[j].numbers
    if firmness == Strength.SYMBOL:
        return could_be_time(roles, j) and roles.strength(j, "time") != Strength.WEAK
    if firmness != Strength.WEAK or not has_word(roles.table.names[j], "covariate") or numbers is None:
        return False
    ages = roles.of("time").whole
    return ages is not None and ages.max() <= _OLDEST and behaviour.is_measured(numbers)


def _is_condition(roles: Roles, j: int, numbers: Array) -> bool:
    """Whether a column is a usual covariate, a setting such as a dwell time, or a place in the calendar."""
    if is_covariate(roles.table.names[j]) and roles.strength(j, "time") < Strength.SYMBOL:
        return True
    return roles.is_called(j, "words", "calendar") or (behaviour.is_setting(numbers) and numbers.min() > 0)
