"""Which columns hold the times."""

from __future__ import annotations

from itertools import permutations

import numpy as np

from ..._util.arguments import Array
from ...errors import DataError, listed
from ..cells.cell import FAILED, INTERVAL, LEFT
from ..cells.dates import holds_dates
from ..cells.status import is_flag, meaning_of
from ..names import Strength, has_word, is_covariate, is_identifier, is_pair, names_a_role, parts, unit_of
from ..options import DROP_MISSING, Choice, naming
from ..table import LAYOUTS
from ..values import ordered
from .cast import Roles
from .start_stop import find_start_and_stop, is_constant_within

_MOST_OFFERED = 6
READINGS = "If the two columns are readings of a clock or a meter, use their difference as the time."
ROWS_ARE_UNITS = "each row is a period from entry to exit, and counts as one unit"
_YEARS = (1800, 2200)  # of the calendar, not of a life


def settle_times(roles: Roles) -> None:
    """Assign the role `time`, or the roles `lower` and `upper`, or refuse the table."""
    if not (roles.status_roles and _has_kinds(roles)) and (ends := find_start_and_stop(roles)):
        _read_as_spells(roles, *ends)
        roles.closed |= {"time", "lower", "upper"}
    if "unit" in roles and roles.has_dates("entry") and roles.has_dates("time"):
        roles.recast(roles["time"], "upper")
        if "lower" not in roles:
            roles.recast(roles["entry"], "lower")
    if "time" not in roles.closed and len(sure := roles.candidates("time", Strength.SURE)) > 1:
        raise roles.which("time", sure, _joint_readings(roles, sure))
    for role in ("time", "lower", "upper"):
        roles.take(role, Strength.SURE)
    if "time" in roles and not roles.fits("time", roles["time"]) and "time" not in roles.named:
        _prefer_durations(roles)
    if not {"time", "lower", "upper"} & roles.closed and not {"lower", "upper"} <= set(roles):
        _find_pair(roles)
    if "last_inspected" in roles or ("lower" not in roles and roles.take("last_inspected")):
        _upper_is_time(roles)
    if "time" not in roles and not {"lower", "upper"} <= set(roles):
        if {"entry", "failures"} & set(roles) and "lower" not in roles:
            roles.take("upper")
            _upper_is_time(roles)
        if "time" not in roles and not _find_dates(roles):
            _choose_time(roles)
    _check_one_layout(roles)
    _find_last_seen(roles)
    if "entry" in roles:
        _check_entry(roles)


def _upper_is_time(roles: Roles) -> None:
    if "upper" in roles and "time" not in roles:
        roles["time"] = roles.pop("upper")


def _prefer_durations(roles: Roles) -> None:
    """Move the role to a clearly named column of durations, since a column named Time may hold the time of day."""
    if len(clear := roles.candidates("time", Strength.CLEAR)) == 1:
        roles.explained.add(roles["time"])
        roles["time"] = clear[0]


def _find_pair(roles: Roles) -> None:
    """Assign roles to two columns that are named as the ends of an interval, if their values are in that order."""
    table, taken = roles.table, [roles[role] for role in ("time", "lower", "upper") if role in roles]
    pairs = [
        (j, k)
        for j, k in permutations([*taken, *roles.free[: 10 * _MOST_OFFERED]], 2)
        if set(taken) <= {j, k} and _named_as_ends(roles, j, k)
        if ordered(table.values[j], table.values[k]) or all(holds_dates(table.columns[i]) for i in (j, k))
    ]
    if len(pairs) != 1 or (not taken and any(j not in pairs[0] for j in roles.candidates("time", Strength.CLEAR))):
        return
    ((first, second),) = pairs
    numbered = parts(table.names[second])[-1:] in (("1",), ("2",))
    for role in ("time", "lower", "upper"):
        roles.pop(role, None)
    if not numbered:
        roles.update(lower=first, upper=second)
    elif roles.status_roles and _has_kinds(roles):  # as in R's Surv(type = "interval") and in brms
        roles.update(time=first, upper=second)
        roles.named |= {"time", "upper"}
    elif roles.status_roles and _are_spells(roles, first, second):
        _read_as_spells(roles, first, second)
    else:
        names = table.handle(first), table.handle(second)
        raise roles.options.ask(
            f"The columns {names[0]!r} and {names[1]!r} are ambiguous: both seem to hold times.",
            [
                *_joint_readings(roles, [first, second]),
                *(
                    naming(f"if only {name!r} matters", time=name, ignore=[other])
                    for name, other in (names, names[::-1])
                ),
            ],
        )


def _named_as_ends(roles: Roles, j: int, k: int) -> bool:
    firm = min(roles.strength(j, "lower"), roles.strength(k, "upper")) >= Strength.CLEAR
    return firm or is_pair(roles.table.names[j], roles.table.names[k])


def _find_dates(roles: Roles) -> bool:
    """In a table with no column of times, take the dates of two events such as a sale and a failure."""
    if {"lower", "upper"} & roles.declined or any(
        roles.strength(j, "time") and could_be_time(roles, j) for j in roles.free
    ):
        return False
    found = {}
    for end in ("lower", "upper"):
        named = [roles[end]] if end in roles else [j for j in roles.free if roles.strength(j, end)]
        found[end] = [j for j in named if holds_dates(roles.table.columns[j])]
    if not all(found.values()) or set(found["lower"]) & set(found["upper"]):
        return False
    for end, columns in found.items():
        if len(columns) > 1:
            raise roles.which(end, columns)
        roles[end] = columns[0]
    return True


def _has_kinds(roles: Roles) -> bool:
    """Whether the status also marks left- or interval-censored rows."""
    values = roles.of(roles.status_roles[0])
    meanings = {*meaning_of(values.codes).values(), *(roles.options.status or {}).values()}
    return bool(meanings & {LEFT, INTERVAL, "left", "interval"} or values.codes & {"-1", "3", "none"})


def _are_spells(roles: Roles, start: int, stop: int) -> bool:
    """Whether each row is a period from entry to exit, with a binary status for how it ended."""
    first, last = (roles.table.values[j].numbers for j in (start, stop))
    status = roles.of(roles.status_roles[0])
    flags = is_flag(status) or status.codes == {"1", "2"}
    return first is not None and last is not None and flags and "entry" not in roles and bool(np.all(first < last))


def _read_as_spells(roles: Roles, start: int, stop: int) -> None:
    roles.update(entry=start, time=stop)
    roles.named |= {"entry", "time"}
    roles.table.notes.append(ROWS_ARE_UNITS)


def _joint_readings(roles: Roles, positions: list[int]) -> list[Choice]:
    """The ways in which several columns of times may all be needed."""
    table, choices = roles.table, []
    pairs = [pair for pair in permutations(positions[:3], 2) if ordered(*(table.values[j] for j in pair))]
    for first, second in (map(table.handle, pair) for pair in pairs[:1]):
        choices.append(naming(f"if {first!r} and {second!r} bound the failure time", lower=first, upper=second))
        choices.append(naming("if they are the ages at entry and exit", entry=first, time=second))
    others = [j for j in table.filled if j not in positions and not table.values[j].serial]
    if len(positions) > 1 and not others:
        names = [table.handle(j) for j in sorted(positions)]
        choices.append(naming("if each holds a group's times", time=names))
        if len(names) == 2:
            choices.append(
                naming("if they list failures and suspensions", failure_times=names[0], suspension_times=names[1])
            )
    return choices


def could_be_time(roles: Roles, j: int) -> bool:
    """Whether a column holds numbers that are neither codes nor row numbers, under a name that allows times."""
    values, name, firmness = roles.table.values[j], roles.table.names[j], roles.strength(j, "time")
    if (is_covariate(name) and not firmness) or j in roles.explained or values.numbers is None:
        return False
    negative = (values.numbers < 0) & (values.numbers != -1)
    if negative.any() and not (firmness and values.are_few(negative)):
        return False
    if unit_of(name) == "years" and _YEARS[0] <= np.nanmin(values.numbers) and np.nanmax(values.numbers) <= _YEARS[1]:
        return False
    if firmness:
        return firmness > Strength.WEAK or not is_flag(values)
    if values.serial or values.small_codes or names_a_role(name):
        return False
    return values.whole is None or not (is_identifier(name) or roles.strength(j, "count", "failures"))


def _choose_time(roles: Roles) -> None:
    """Take the best-named column as the times, or refuse the table if that name is too weak to rule out another."""
    if "upper" not in roles.named:
        roles.pop("upper", None)  # an end without a start may be the time itself
    possible = [j for j in roles.free if could_be_time(roles, j)]
    firmness = {j: Strength.CLEAR if _is_measurement(roles, j) else roles.strength(j, "time") for j in possible}
    if Strength.SYMBOL in firmness.values():  # beside t, a bare "month" is more likely the calendar's
        firmness |= {j: Strength.WEAK for j in possible if roles.is_called(j, "words", "calendar")}
    firmest = max(firmness.values(), default=Strength.NONE)
    if not firmest or "time" in roles.declined:
        raise _no_time_column(roles)
    # The name t is seldom anything else, so a rival to it only leaves a doubt.
    beats_the_rest = firmest >= Strength.CLEAR or firmest == Strength.SYMBOL
    rivals = [j for j in possible if firmness[j] == firmest or not beats_the_rest]
    if len(rivals) > 1:
        raise roles.which("time", sorted(rivals, key=lambda j: -firmness[j]), _joint_readings(roles, rivals))
    if roles.strength(rivals[0], "lower", "entry"):  # a start is no lifetime
        raise _no_time_column(roles)
    if _is_measurement(roles, rivals[0]):  # the others repeat it, or give its limits
        roles.explained |= set(possible)
    roles["time"] = rivals[0]


def _is_measurement(roles: Roles, j: int) -> bool:
    """Whether a column holds measurements of which some were below a limit."""
    name = roles.table.names[j]
    if not (has_word(name, "concentration") or has_word(name, "measurement")):
        return False
    if any(roles.table.values[k].less_than.any() for k in roles.free):
        return bool(roles.table.values[j].less_than.any())
    qualifiers = (set(meaning_of(values.codes).values()) for values in roles.table.values)
    return bool({"nondetect", "detect"} & set(roles)) or {LEFT, FAILED} in qualifiers


def _no_time_column(roles: Roles) -> DataError:
    table = roles.table
    if "lower" not in roles.named:
        roles.pop("lower", None)
    numeric = [j for j in roles.free if table.values[j].numbers is not None]
    offered = [j for j in numeric if could_be_time(roles, j) or roles.strength(j, "lower", "upper")]
    # What breaks a unit may be a voltage or a load, and a fatigue life may be named N.
    offered += [j for j in numeric if j not in offered and not (table.values[j].small_codes or table.values[j].serial)]
    offered = offered or numeric
    choices = [naming(f"if it is {table.handle(j)!r}", time=table.handle(j)) for j in offered[:_MOST_OFFERED]]
    choices += _joint_readings(roles, offered)
    if len(dated := [table.handle(j) for j in roles.free if holds_dates(table.columns[j])]) == 2:
        choices.append(naming("if life runs from the first date to the second", lower=dated[0], upper=dated[1]))
    shown = listed((repr(name[:40]) for name in table.names if name), 12)
    otherwise = "" if choices else 'Name that column with columns={"time": "..."}.'
    return roles.options.ask(
        f"No column of times was found among {shown}.",
        choices,
        " ".join(filter(None, [otherwise, table.doubtful_encoding or f"The usual layouts are: {LAYOUTS}."])),
    )


def _check_one_layout(roles: Roles) -> None:
    bounds = [role for role in ("lower", "upper") if role in roles]
    if "time" not in roles:
        _check_for_spells(roles)
    elif roles.has_dates("time"):
        raise DataError(
            f"{roles.name('time')!r} holds dates, not durations. "
            "Give two date columns with columns={'lower': ..., 'upper': ...}."
        )
    elif len(bounds) == 2:
        time, lower, upper = map(roles.name, ("time", "lower", "upper"))
        raise roles.options.ask(
            f"Both {time!r} and the pair {lower!r}, {upper!r} could hold the times.",
            [naming("to use the single column", time=time), naming("to use the pair", lower=lower, upper=upper)],
        )
    elif bounds and not ({"time", "upper"} <= roles.named and roles.status_roles):
        other = roles.pop(bounds[0])
        if bounds == ["upper"] and "unit" in roles and is_constant_within(roles, other, roles["unit"]):
            roles.setdefault("last_seen", other)  # the end of observation, in a repair log
        elif not holds_dates(roles.table.columns[other]):
            raise beside_time(roles, other, bounds[0])


def _find_last_seen(roles: Roles) -> None:
    """Where a survivor's time of failure is blank, find the column that says how long it was seen to work."""
    dated = roles.has_dates("lower")
    if "last_seen" in roles and not (dated or "time" in roles):
        raise DataError(
            "A 'last_seen' column needs a time column or columns of dates. In a table of lower and upper bounds, give "
            "a survivor's time as 'lower'."
        )
    if roles.tool or "last_seen" in roles.closed or not (dated or "time" in roles) or not roles.spare:
        return
    if not (blank := roles.of(roles.time_role).blank).any() or roles.options.end_date is not None:
        return
    table = roles.table
    if dated:
        filling = [j for j in roles.spare if holds_dates(table.columns[j])]
    else:
        filling = [j for j in roles.spare if roles.strength(j, "time", "last_seen") > Strength.WEAK]
        filling = [j for j in filling if roles.fits("time", j)]
    filling = [j for j in filling if not table.values[j].blank[blank].any()]
    if named := [j for j in filling if roles.strength(j, "last_seen")]:
        roles["last_seen"] = named[0]
    elif filling and roles.options.missing is None:
        raise roles.options.ask(
            f"{table.row_name(int(blank.argmax()))}: the time is missing, as {roles.name(roles.time_role)} is blank.",
            [
                *(
                    naming(f"if such a unit still worked at {name!r}", last_seen=name)
                    for name in map(table.handle, filling[:3])
                ),
                *([] if dated else [DROP_MISSING]),
            ],
            "Or give end_date=, if the same date applies to all such units." if dated else "",
        )


def _check_for_spells(roles: Roles) -> None:
    """With a binary status, read columns named start and stop as the ages at entry and exit."""
    if not roles.status_roles or {"lower", "upper"} & roles.named or not has_word(roles.name("upper"), "stop"):
        return
    if _are_spells(roles, roles["lower"], roles["upper"]):
        _read_as_spells(roles, roles.pop("lower"), roles.pop("upper"))


def _check_entry(roles: Roles) -> None:
    name, values = roles.name("entry"), roles.of("entry")
    is_dated = roles.has_dates("lower")
    if holds_dates(values.column) and not (is_dated and "entry" in roles.named):
        problem = f"{name!r} holds dates, but entry is an age."
        choices = [naming("if it is the date on which observation began", entry=name)] if is_dated else []
        raise roles.options.ask(
            problem, [*choices, naming("to leave it out", entry=None)], "Or convert the dates to ages."
        )
    if "entry" in roles.named:
        return
    time = roles.of(roles.time_role).numbers
    if values.numbers is not None and time is not None and np.sum(values.numbers > time) > max(2, len(time) / 2):
        _settle_late_entry(roles, values.numbers)
    elif len(roles.table) > 3 and values.serial:
        problem = (
            f"The column {name!r} is read as the age at which each unit was first seen, but it looks like row numbers."
        )
        roles.doubt(roles["entry"], problem, [naming("if that is right", entry=name), roles.ignoring(roles["entry"])])


def _settle_late_entry(roles: Roles, entry: Array) -> None:
    """An entry after the time means that times run from entry. Drop the role, or refuse if the name is sure."""
    j, table = roles.pop("entry"), roles.table
    if roles.strength(j, "entry") < Strength.SURE:
        return
    numeric = {k: numbers for k in roles.free if k != j and (numbers := table.values[k].numbers) is not None}
    exits = [k for k, numbers in numeric.items() if table.values[k].are_few(numbers < entry)]
    problem, choices = f"In most rows {table.handle(j)!r} is later than {roles.name(roles.time_role)!r}.", []
    for k in exits[:3]:
        choice = naming(f"if {table.handle(k)!r} is the age at exit", entry=table.handle(j), time=table.handle(k))
        if slips := np.flatnonzero(numeric[k] < entry).tolist():
            rows = listed(table.row_name(i).lower() for i in slips)
            problem += f" {table.handle(k)!r} could be the age at exit, but it is before the entry in {rows}."
            if lines := [line for i in slips if (line := table.line(i))]:
                skipped = {"skip_lines": [*roles.options.skip_lines, *lines]}
                choice = Choice(
                    f"{choice.when}, to leave out the rows that you cannot correct", choice.arguments | skipped
                )
        choices.append(choice)
    raise roles.options.ask(problem, [*choices, naming("if it is a covariate", entry=None)])


def second_time_choices(roles: Roles, j: int, end: str) -> list[Choice]:
    """The readings of a column that lies always below the time (`end` is "lower") or always above it."""
    time, other = roles.name("time"), roles.table.handle(j)
    if end == "upper":
        spell = naming("if they are the ages at entry and exit", entry=time, time=other)
        return [naming("if the two bound the failure time", lower=time, upper=other), spell]
    interval = naming("if a failure came between the two", last_inspected=other, time=time)
    return [naming("if it is the age at entry", entry=other), interval]


def beside_time(roles: Roles, j: int, end: str) -> DataError:
    return roles.options.ask(
        f"The column {roles.table.handle(j)!r} is ambiguous: it may be a second time, beside {roles.name('time')!r}.",
        [*second_time_choices(roles, j, end), roles.ignoring(j)],
        READINGS,
    )
