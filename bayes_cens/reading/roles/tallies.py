"""Tables that count units by time: which column holds the failures, and which the units that did not fail."""

from __future__ import annotations

import numpy as np

from ..._util.arguments import Array
from ...errors import DataError
from ..cells.cell import FAILED, RIGHT
from ..cells.status import meaning_of
from ..names import PER_GROUP, Strength, has_word, is_covariate, negates, plain
from ..options import naming
from ..series import Series
from .cast import Roles
from .tally_advice import PARTNERS, about_failures

_FAILURES = ("failures", "failed_so_far", "found_failed")
_SHORT = 3  # rows. So few may fall by the next row's failures by chance
_MOSTLY_SINGLE = 0.7  # the share of failure times with one failure each, above which the times look exact


def settle_tally(roles: Roles) -> bool:
    """Assign the roles of a table that counts units by time, and return whether the table is one."""
    _refuse_running_totals(roles)
    if set(PARTNERS) & roles.named and "count" in roles.named:
        return True
    if not set(_FAILURES) & set(roles):
        _find_failures(roles)
    if set(_FAILURES) & set(roles):
        _complete(roles)
        return True
    if partners := [role for role in PARTNERS if role in roles]:
        raise DataError(f"columns= names {partners[0]!r}, so it must also name 'failures', 'found_failed' or 'count'.")
    return False


def series_key(roles: Roles) -> Array:
    """Each row's set of units, as a number. Sets are the groups, split by condition if the times start again."""
    key, time = roles.group_codes(), roles.of(roles.time_role).numbers
    if time is None or _rises(time, key):
        return key
    conditions = (roles.table.values[j] for j in roles.spare if not roles.strength(j, *PARTNERS, *_FAILURES, "count"))
    levels = [values.distinct[0] for values in conditions if values.codes and np.bincount(values.distinct[0]).min() > 1]
    for chosen in (*([level] for level in levels), levels):
        finer = np.unique(np.column_stack([key, *chosen]), axis=0, return_inverse=True)[1].ravel()
        if _rises(time, finer) and np.bincount(finer).min() > 1:
            return finer
    return key


def _rises(time: Array, key: Array) -> bool:
    """Whether each set's times rise down the table."""
    return not np.any(Series(np.arange(len(time)), key).before(time, -1) >= time)


def _series(roles: Roles) -> Series:
    time = roles.of(roles.time_role).numbers
    return Series(np.zeros(len(roles.table)) if time is None else np.nan_to_num(time, nan=np.inf), series_key(roles))


def _counting(roles: Roles) -> dict[int, Array]:
    """The columns that could count the units beside the failures, with their values."""
    guessed = [roles[role] for role in ("count", "censored", "censor") if role in roles and role not in roles.named]
    possible = (j for j in (*guessed, *roles.spare) if not is_covariate(roles.table.names[j]))
    return {j: units for j in possible if (units := roles.table.values[j].whole) is not None}


def _refuse_running_totals(roles: Roles) -> None:
    table, role_of = roles.table, {j: role for role, j in roles.items()}
    is_counted = roles.status_roles or {"count", *_FAILURES} & set(roles) or {"count", "removed"} & roles.declined
    for j, name in enumerate(table.names):
        if roles.tool or not has_word(name, "cumulative") or table.values[j].whole is None:
            continue
        role = role_of.get(j)
        of_failures = has_word(name, "failure") or role == "failures"
        so_far = (
            [naming("if it is the cumulative number of failures", failed_so_far=table.handle(j))] if of_failures else []
        )
        if role in ("count", "failures", *roles.removal_roles, *roles.status_roles):
            raise roles.options.ask(
                f"The column {name!r} holds running totals, but a count must cover only its row.",
                so_far,
                "" if so_far else "Replace the totals by the differences between rows, and rename the column.",
            )
        if role is None and of_failures and not is_counted and ("removed" not in roles or not table.values[j].serial):
            raise roles.options.ask(
                f"The column {name!r} seems to be a running count of failures.", [*so_far, roles.ignoring(j)]
            )


def _find_failures(roles: Roles) -> None:
    """Find a column that counts failures although it is named like a status, as Failed and Cracked are."""
    table = roles.table
    if "failures" in roles.closed or "status" in roles.named or roles.options.status:
        return
    for j in [roles["status"]] if "status" in roles else roles.spare:
        twin = next((k for k in roles.free if negates(table.names[k], table.names[j])), None)
        if not (twin is not None or roles.strength(j, "failures")) or (failed := table.values[j].whole) is None:
            continue
        if twin in (counting := _counting(roles)) and twin is not None and np.any(failed + counting[twin] > 1):
            j = _failing_twin(roles, j, twin)
        elif not (roles.strength(j, "failures") and _counts_failures(roles, j, failed)):
            continue
        roles.recast(j, "failures")
        roles.pop("status", None)
        return


def _failing_twin(roles: Roles, j: int, twin: int) -> int:
    """Of two columns named X and Not X, the one that counts the failures."""
    meaning = next(iter(meaning_of([plain(roles.table.names[j])]).values()), None)
    if meaning == RIGHT:
        return twin
    if meaning == FAILED or roles.strength(j, "failures"):
        return j
    names = roles.table.handle(j), roles.table.handle(twin)
    raise roles.options.ask(
        f"The columns {names[0]!r} and {names[1]!r} seem to count the units seen at each time.",
        [naming(f"if {a!r} counts the failed units", found_failed=a, found_working=b) for a, b in (names, names[::-1])],
    )


def _counts_failures(roles: Roles, j: int, failed: Array) -> bool:
    others = {k: units for k, units in _counting(roles).items() if k != j}
    if set(PARTNERS) & set(roles) or ("removed" in roles and plain(roles.table.names[j]) != "failure"):
        return True
    if failed.max() > 1:  # 1 and 2 alone may be codes
        is_partnered = any(roles.strength(k, *PARTNERS, "count", "censored") for k in others)
        return is_partnered or "removed" in roles or failed.max() > 2
    # Noughts and ones are a status, unless another column shows more units than there are rows.
    for k, units in others.items():
        if roles.strength(k, "censored", "inspected") and units.max() > 1:
            return True
        if units.max() > len(failed) and roles.strength(k, "at_risk", "survivors"):
            return True
        is_sample_size = units.max() > len(failed) > 2 and roles.strength(k, "count") == Strength.WEAK
        if is_sample_size and _series(roles).exact(units, failed):
            return True
    return False


def _complete(roles: Roles) -> None:
    """Find the column that counts the units that did not fail, or refuse the table if it needs one and has none."""
    if not set(PARTNERS) & set(roles):
        if "failures" in roles and (failed := roles.of("failures").whole) is not None:
            _find_partner(roles, failed)
        elif "failed_so_far" in roles and not roles.take("at_risk"):
            roles.take("survivors")
    role = next(role for role in _FAILURES if role in roles)
    has_rival = bool(roles.status_roles) or "count" in roles or any(other.startswith(PER_GROUP) for other in roles)
    if role == "found_failed":
        is_complete = bool({"inspected", "found_working"} & set(roles))
    else:
        is_complete = bool({"removed", "at_risk", "survivors", "inspected"} & set(roles)) or "removed" in roles.declined
    if role == "failures" and "lower" in roles and not (has_rival or is_complete):
        roles.recast(roles[role], "count")  # the open intervals hold the survivors
    elif has_rival or not is_complete:
        raise about_failures(roles, role, _counting(roles), _series(roles))
    elif role == "failures" and "time" in roles and "failures" not in roles.named:
        _check_not_exact(roles)


def _find_partner(roles: Roles, failed: Array) -> None:
    names, series = roles.table.names, _series(roles)
    open_roles = [role for role in PARTNERS if role not in roles.closed]
    counting = _counting(roles) if open_roles and "removed" not in roles.declined else {}
    for j in sorted(counting, key=lambda j: -roles.strength(j, *open_roles)):
        named = next((role for role in open_roles if roles.strength(j, role)), None)
        if negates(names[j], names[roles["failures"]]) or negates(names[roles["failures"]], names[j]):
            named = "found_working"
        if "removed" in roles:
            role = named if named in ("at_risk", "survivors") else None
        else:
            role = _partner_role(roles, j, named, counting[j], failed, series)
        if role in ("inspected", "found_working"):
            roles.recast(roles["failures"], "found_failed")
        if role:
            roles.recast(j, role)
            return
        if named and "removed" not in roles:
            raise about_failures(roles, "failures", {j: counting[j]}, series)


def _partner_role(roles: Roles, j: int, named: str | None, units: Array, failed: Array, series: Series) -> str | None:
    """The role of column j among `PARTNERS`, if its name and the changes in its counts agree; otherwise None."""
    counts_all = named in ("at_risk", "inspected") or roles.strength(j, "count")
    counts_working = named in ("survivors", "found_working") or roles.strength(j, "censored")
    if counts_all and series.exact(units, failed):
        return "at_risk"
    if series.exact(units + failed, failed) and (named != "at_risk" or len(units) > _SHORT):
        return "survivors" if counts_working else None
    if named == "at_risk":
        return named
    if named in ("inspected", "found_working"):
        seen = units if named == "inspected" else units + failed
        may_be_running_totals = np.ptp(seen) == 0 and np.all(series.before(failed, 0) <= failed)
        return None if series.possible(seen, failed) or may_be_running_totals else named
    return None


def _check_not_exact(roles: Roles) -> None:
    """Refuse or doubt a table of inspections that may be a Kaplan-Meier table: the same columns, but exact times."""
    table, failed, time = roles.table, roles.of("failures").whole, roles.of("time").numbers
    if failed is None or time is None or not failed.any():
        return
    has_estimate = any(has_word(table.names[j], "estimate") and table.values[j].whole is None for j in roles.spare)
    is_irregular = len(np.unique(np.diff(np.unique(time)))) > len(time) / 2
    one_at_a_time = len(time) > 3 and is_irregular and np.mean(failed[failed > 0] == 1) >= _MOSTLY_SINGLE
    name = roles.name("failures")
    others = {role: roles.name(role) for role in ("removed", *PARTNERS) if role in roles}
    problem = f"The column {name!r} may count the failures since the previous row, or at exactly each time."
    choices = [naming("for inspection data", failures=name, **others), naming("for exact times", count=name, **others)]
    if "removed" not in roles and (has_estimate or one_at_a_time):
        raise roles.options.ask(problem, choices)
    if has_estimate or (one_at_a_time and len(others) > 1):
        roles.doubt(roles["failures"], f"{problem} It is read as failures since the previous row.", choices)
