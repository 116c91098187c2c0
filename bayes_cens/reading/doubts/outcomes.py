"""Spare columns that could say which units failed."""

from __future__ import annotations

import re

import numpy as np

from ...errors import listed
from ..cells.cell import INTERVAL, LEFT, RIGHT, code_of
from ..cells.status import STATUS_ROLES, is_flag, is_worded, looks_like_status, meaning_of, mentions_survival, truth_of
from ..cells.status_advice import LEFT_CENSORED, cause_choices, flag_choice, left_censored_flags
from ..names import Strength, has_word, is_covariate, is_identifier
from ..options import Choice, naming
from ..roles import Roles
from ..values import Values
from .record import Record

_FEW_LEVELS = 4  # text with no more values than this could be a status
_MOST_REMARKS = 500  # distinct texts searched for a word such as "suspended"
_TIED_AT_END = 3  # units
_MOST_OFFERED = 3
_ALL_FAILED = naming("if all failed", status=None)


def refuse_unread_status(record: Record, columns: list[int]) -> None:
    """With no status column, every unit counts as failed. Refuse the table if another column plainly says otherwise."""
    roles = record.roles
    found = [j for j in columns if _is_evident_status(record, j)]
    if not found:
        return
    found.sort(key=lambda j: (-roles.strength(j, *STATUS_ROLES, "cause"), is_covariate(roles.table.names[j])))
    names = listed(repr(roles.table.handle(j)) for j in found)
    raise roles.options.ask(
        f"There is no status column, but {'each of ' if len(found) > 1 else ''}{names} looks like one.",
        [*(choice for j in found[:_MOST_OFFERED] for choice in status_choices(roles, j)), _ALL_FAILED],
    )


def _is_evident_status(record: Record, j: int) -> bool:
    roles, values = record.roles, record.table.values[j]
    if "lower" in roles and np.any(record.lower < record.upper):  # a table of intervals may well have no survivors
        return looks_like_status(values) and bool({RIGHT, INTERVAL} & set(meaning_of(values.codes).values()))
    firmness = roles.strength(j, *STATUS_ROLES)
    if looks_like_status(values) or firmness >= Strength.CLEAR:
        return True
    if roles.strength(j, "cause") and values.blank.any():
        return True
    is_coded = values.small_codes and len(values.codes) > 1
    return is_coded and bool(firmness) and bool(values.codes & {"0", "-1"})


def status_choices(roles: Roles, j: int) -> list[Choice]:
    name, values = roles.table.handle(j), roles.table.values[j]
    if is_flag(values) and not values.blank.any():
        return _flag_choices(roles, j)
    codes = "" if is_worded(values) else f", with status= for its codes ({listed(sorted(values.codes), _FEW_LEVELS)})"
    as_status = [naming(f"if {name!r} is the status{codes}", status=name)] if values.codes else []
    as_cause = naming(f"if {name!r} is filled in for failures only, or names their modes", cause=name)
    names_modes = roles.strength(j, "cause") and not values.small_codes
    if len(values.codes) > 2 and all(code.isdecimal() for code in values.codes) and "0" in values.codes:
        return [*as_status, *cause_choices(roles.table, j)]
    return [as_cause, *as_status] if names_modes or values.blank.any() or not as_status else as_status


def _flag_choices(roles: Roles, j: int) -> list[Choice]:
    name, values = roles.table.handle(j), roles.table.values[j]
    true = next((code for code, yes in truth_of(values.codes).items() if yes), "1")
    choices = [
        naming(f"if {true} in {name!r} means failed", status=name),
        naming(f"if {true} means still working", censored=name),
    ]
    for meanings in left_censored_flags(name, roles.name(roles.time_role)):
        arguments = {"columns": {"status": name}, "status": flag_choice(values, *meanings)}
        code = true if meanings[0] == LEFT else f"the code other than {true}"
        choices.append(Choice(f"if {code} means {LEFT_CENSORED}", arguments))
    return choices


def as_status(record: Record, j: int) -> bool:
    roles, name = record.roles, record.table.handle(j)
    if set(STATUS_ROLES) & roles.declined:
        return False
    if record.shows_survivors and _tells_more(record, j):
        problem = (
            f"The column {name!r} says more about the censoring than the columns that were read, but it is not used."
        )
        roles.doubt(j, problem, [*status_choices(roles, j), roles.ignoring(j)])
    elif not record.shows_survivors and (_could_be_status(roles, j) or _describes_failures(record, j)):
        problem = f"The column {name!r} could be a status, but it is not used, so every unit counts as failed."
        roles.doubt(j, problem, [*status_choices(roles, j), _ALL_FAILED, roles.ignoring(j)])
    else:
        return False
    return True


def _could_be_status(roles: Roles, j: int) -> bool:
    name, values = roles.table.names[j], roles.table.values[j]
    is_hinted = bool(roles.strength(j, *STATUS_ROLES, "cause"))
    is_plain = not is_hinted and (is_covariate(name) or is_identifier(name))
    if len(values.codes) == 1:  # perhaps none failed
        means_working = RIGHT in meaning_of(values.codes).values() and values.codes != {"right"}
        return not is_plain and (means_working or (is_hinted and not is_worded(values)) or values.codes == {"0"})
    if len(values.codes) == 2 and not (is_plain and "lower" in roles):  # unless they are two levels of a stress
        return values.numbers is None or values.small_codes or "" in values.codes or not has_word(name, "covariate")
    if _mentions_survivors(values) or (values.blank.any() and (is_hinted or has_word(name, "failure"))):
        return True
    if is_plain or not values.codes or values.serial:
        return False
    few_words = values.numbers is None and len(values.codes) <= min(_FEW_LEVELS, len(roles.table) - 1)
    return is_hinted or values.small_codes or few_words


def _mentions_survivors(values: Values) -> bool:
    if values.column.dtype.kind != "O" or values.numbers is not None:
        return False
    return mentions_survival(" ".join(str(cell)[:200] for cell in values.distinct[1][:_MOST_REMARKS]))


def _describes_failures(record: Record, j: int) -> bool:
    """Whether a column is filled in for most units, but not for those that lasted longest."""
    blank = record.table.values[j].blank
    return not is_covariate(record.table.names[j]) and bool(
        blank.mean() < 0.5 and blank[record.time == record.time.max()].all()
    )


def _tells_more(record: Record, j: int) -> bool:
    """Whether a column calls rows left-censored, intervals or survivors that were read otherwise."""
    roles, values = record.roles, record.table.values[j]
    if roles.strength(j, "nondetect", "detect") and is_flag(values):
        return len(values.codes) > 1
    if values.column.dtype.kind != "O" or not (known := meaning_of(values.codes)):
        return False
    # Left and right may be sides, and OK may be about anything.
    names_censoring = any(re.search("cens|^interval|susp|^[<>]", code) for code in known)
    if not (names_censoring or (roles.strength(j, *STATUS_ROLES) > Strength.WEAK and is_worded(values))):
        return False
    said = values.each(lambda cell: known.get(code_of(cell), 0), int)
    between = (record.lower < record.upper) & ~record.survived
    return bool(np.any((said == RIGHT) & ~record.survived) or np.any(np.isin(said, (LEFT, INTERVAL)) & ~between))


def check_ties_at_end(record: Record) -> None:
    """Leave a doubt if several failures tie at the last time and few tie before it, as if the test had stopped then."""
    roles, last = record.roles, record.time.max()
    at_end = record.time == last
    tied = int(at_end.sum())
    if "time" not in roles or "count" in roles or record.survived[at_end].any():
        return
    if not _TIED_AT_END <= tied < len(at_end):
        return
    if tied <= 2 * np.unique(record.time[~at_end], return_counts=True)[1].max():
        return
    problem = f"{tied:,} units count as failed at the very last time. They may be survivors of a stopped test."
    if not record.shows_survivors:
        otherwise = f"Otherwise add a status column, or type their times as {last:g}+."
        roles.doubt(roles["time"], problem, [naming("if they did fail", status=None)], otherwise)
    elif len(roles.status_roles) == 1 and roles.status_roles[0] not in roles.named and roles.options.status is None:
        j = roles[roles.status_roles[0]]
        if record.table.values[j].codes == {"0", "1"}:
            roles.doubt(
                j, f"{problem} The status codes 0 and 1 may be the other way round.", _flag_choices(roles, j)[:2]
            )
