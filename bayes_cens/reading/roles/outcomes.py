"""Which columns say what became of each unit: its status, and its cause of failure."""

from __future__ import annotations

import numpy as np

from ...errors import DataError, listed
from ..cells.cell import FAILED, INTERVAL, LEFT, RIGHT, spelled
from ..cells.status import STATUS_ROLES, is_flag, is_true, is_worded, legend_of, meaning_of
from ..cells.status_advice import flag_choice
from ..names import Strength, has_word, parts, plain
from ..options import Choice, naming
from ..vocabulary import words
from .cast import COUNT_ROLES, Roles

_ONE_MEANS_FAILED = ("outcome", "observed")  # weak names, but with one usual coding
_LOW = 0.25  # values below a detection limit lie mostly under this quantile of the others


def find_status(roles: Roles) -> None:
    """Assign the status columns that their names and values show, before the rest of the layout is known."""
    for weakest in (Strength.SURE, Strength.CLEAR):
        if not roles.status_roles:
            for role in STATUS_ROLES:
                roles.take(role, weakest)
    if roles.status_roles or "status" in roles.closed:
        return
    if len(found := [j for j in roles.free if _speaks_for_itself(roles, j)]) > 1:
        found = [j for j in found if RIGHT in meaning_of(roles.table.values[j].codes).values()]
    if len(found) == 1:
        roles["status"] = found[0]


def _speaks_for_itself(roles: Roles, j: int) -> bool:
    """Whether the name hints at a status, and the values need no coding."""
    name, values = roles.table.names[j], roles.table.values[j]
    if "=" in name and values.codes and values.codes <= legend_of(name).keys():
        return True
    if not (roles.strength(j, "status") and is_worded(values)) or values.codes <= {"left", "right"}:  # or two sides
        return False
    initials_only = all(len(code) == 1 and code.isalpha() and code.isascii() for code in values.codes)
    return not initials_only or (parts(name)[-1] in words("words", "status") and values.codes == {"f", "s"})


def settle_outcomes(roles: Roles) -> None:
    tallied = any(role in roles for role in COUNT_ROLES if role not in ("count", "removed"))
    if not roles.status_roles and "status" not in roles.closed and not tallied and "time" in roles:
        _find_coded_status(roles)
    if roles.options.status is not None and not roles.status_roles and (tallied or not _maps_causes(roles)):
        _find_by_mapping(roles)
    if "censor" in roles and len(roles.status_roles) > 1:
        _drop_redundant_censor(roles)
    if roles.options.status is None and "time" in roles:
        for role in {"censored", "censor"} & set(roles):
            _check_for_nondetects(roles, role)
        if "status" in roles:
            _check_for_one_inspection(roles)
    _find_cause(roles)


def _find_coded_status(roles: Roles) -> None:
    found = [j for j in roles.free if plain(roles.table.names[j]) in _ONE_MEANS_FAILED]
    if len(found) > 1:
        raise roles.which("status", found)
    if found:
        roles["status"] = found[0]


def _maps_causes(roles: Roles) -> bool:
    """Whether `status=` is about the column that the user named as the causes, and not about another column."""
    if "cause" not in roles or roles.removal_roles:
        return False
    mapped = {spelled(code) for code in roles.options.status or ()}
    rivals = [j for j in roles.spare if roles.table.values[j].codes == mapped]
    if rivals and not roles.strength(roles["cause"], *STATUS_ROLES):
        return False
    return not mapped.isdisjoint(map(spelled, roles.of("cause").distinct[1]))


def _find_by_mapping(roles: Roles) -> None:
    """Take as the status the one column whose codes are all in `status=`."""
    table, mapped = roles.table, {spelled(code) for code in roles.options.status or ()}
    found = [j for j in roles.spare if table.values[j].codes and table.values[j].codes <= mapped]
    if len(found) > 1:
        raise roles.which("status", found)
    if not found or "status" in roles.closed:
        raise DataError(
            f"status= was given, but none of {listed(map(repr, filter(None, table.names)))} is a status column. "
            "Name the status column, as in columns={'status': 'State'}."
        )
    roles["status"] = found[0]


def _drop_redundant_censor(roles: Roles) -> None:
    """Drop a censor flag that matches, row by row, a status column whose coding is known: it adds nothing."""
    censor, other = (roles.of(role).distinct[0] for role in ("censor", roles.status_roles[0]))
    if is_flag(roles.of("censor")) and np.array_equal(censor, other):  # codes are numbered as they first appear
        roles.explained.add(roles.pop("censor"))


def _check_for_nondetects(roles: Roles, role: str) -> None:
    """Check whether a column such as Censored marks values below a detection limit, and not survivors as usual."""
    table, j, time = roles.table, roles[role], roles.of("time")
    if not is_flag(values := roles.of(role)) or legend_of(table.names[j]) or not (flagged := is_true(values)).any():
        return
    if np.array_equal(time.less_than, flagged):
        roles.recast(j, "nondetect")
        return
    problem = f"The column {table.handle(j)!r} may mark values below a detection limit."
    choices = [
        Choice("if it does", {"status": flag_choice(values, LEFT, FAILED)}),
        Choice("if it marks right-censored values, such as survivors", {"status": flag_choice(values, RIGHT, FAILED)}),
    ]
    is_marked = any(np.array_equal(table.values[k].less_than, flagged) for k in roles.free)
    if role == "censored" and (is_marked or has_word(roles.name("time"), "concentration")):
        raise roles.options.ask(problem, choices)
    if roles.strength(roles["time"], "time") or time.numbers is None or flagged.all():
        return
    if np.median(time.numbers[flagged]) <= np.quantile(time.numbers[~flagged], _LOW):
        roles.doubt(j, f"{problem} It is read as marking survivors.", choices)


def _check_for_one_inspection(roles: Roles) -> None:
    """Leave a doubt if the times are named as inspections: a failure was probably found then, and came earlier."""
    values, time = roles.of("status"), roles.name("time")
    if not has_word(time, "inspection") or roles.named & {"time", "status"} or "last_inspected" in roles:
        return
    meanings = meaning_of(values.codes)
    if {LEFT, INTERVAL} & set(meanings.values()):
        return
    by_word: dict[int | str, str] = {code: "left" if kind == FAILED else "censored" for code, kind in meanings.items()}
    found = flag_choice(values, LEFT, RIGHT) if is_flag(values) else by_word
    roles.doubt(
        roles["status"],
        f"The failure times are read as exact, but the name {time!r} suggests that failures were only found then.",
        [Choice("if each unit was inspected once", {"status": found}), naming("if the times are exact", time=time)],
    )


def _find_cause(roles: Roles) -> None:
    """Find the cause column. A clear name is enough; a weak one needs a status, and blanks at just the survivors."""
    if "cause" in roles.closed:
        return
    found = roles.candidates("cause", Strength.CLEAR)
    if not found and not roles.status_roles:  # a table of survivors only
        found = [j for j in roles.free if roles.strength(j, "cause") == Strength.CLEAR]
    if not found and roles.status_roles:
        for j in roles.candidates("cause", Strength.WEAK):
            status, blank = roles.of(roles.status_roles[0]).distinct[0], roles.table.values[j].blank
            if blank.any() and not set(status[blank]) & set(status[~blank]):
                found.append(j)
    found = [j for j in found if roles.table.names[j] == "cause"] or found  # as `to_csv` writes it
    if len(found) > 1 and not roles.status_roles:
        raise roles.which("cause", found)
    if found:
        roles["cause"] = found[0]
