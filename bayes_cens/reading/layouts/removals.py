"""Progressive tests: a row for each failure, with the units removed at it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ... import limits
from ..._util import labels as _labels
from ..._util.arguments import Array
from ...data.checks import check_times
from ...errors import DataError, listed
from ...schemes import ProgressiveTypeII
from ..names import PER_GROUP
from ..options import naming
from .reader import Reader, Rows


def with_removals(reader: Reader, rows: Rows) -> Rows:
    roles, n, group = reader.roles, len(reader.table), rows.group
    if "lower" in roles and not reader.dated:
        raise reader.options.ask(
            "A column of removed units needs a column of times or of failure counts, and the table has only bounds.",
            [naming("to leave the removals out", removed=None)],
        )
    check_times(rows.lower, rows.upper, reader.row_name)  # so that a bad time is reported before a bad plan
    failed = np.ones(n, np.int64) if rows.count is None else rows.count
    per_group = [role for role in roles if role.startswith(PER_GROUP)]
    removed = [reader.counts(role) for role in per_group or ["removed"]]
    total = np.sum(removed, axis=0)
    if per_group:
        if group is None:
            raise DataError(
                f"The columns {listed(per_group)} need a group column that says which group each failure belongs to."
            )
        if "removed" in roles:
            reader.refuse(reader.counts("removed") != total, "removed is not the sum of the groups' removals.")
        seen = _labels.encode(group, None, reader.row_name)[1]
        owners = _match_labels([role.removeprefix(PER_GROUP) for role in per_group], seen)
        group = np.concatenate([group.map(_labels.label_of).to_numpy(object), np.repeat(np.array(owners, object), n)])
    elif group is not None:
        if group.nunique() > 1:
            reader.table.notes.append(
                "the units removed in a row are taken to belong to that row's group; if they came from several groups, "
                "give a removed_<group> column for each"
            )
        group = pd.concat([group, group], ignore_index=True)
    _check_not_a_flag(reader, rows, total)
    one_test = bool(per_group) or group is None or group.nunique() == 1
    scheme = _plan(rows, failed, total) if one_test and not {"entry", "truncated_at"} & set(roles) else None
    count, origin = np.concatenate([failed, *removed]), np.tile(np.arange(n), len(removed) + 1)
    last_seen = np.where(np.isinf(rows.upper), rows.lower, rows.upper)
    lower = np.concatenate([rows.lower, *[last_seen] * len(removed)])
    upper = np.concatenate([rows.upper, np.full(n * len(removed), np.inf)])
    return Rows(lower, upper, count, group, origin, scheme).compact()


def _plan(rows: Rows, failed: Array, removed: Array) -> ProgressiveTypeII | None:
    """The progressive Type-II scheme that the rows follow; None unless all are exact failures, and not too many."""
    if not (np.all(rows.lower == rows.upper) and failed.all() and failed.sum() <= limits.STAGES):
        return None
    in_order = np.all(np.diff(rows.lower) >= 0)
    order = np.arange(len(failed)) if in_order else np.lexsort((removed, rows.lower))
    plan = np.zeros(failed.sum(), np.int64)
    plan[np.cumsum(failed[order]) - 1] = removed[order]
    return ProgressiveTypeII(plan.tolist())


def _check_not_a_flag(reader: Reader, rows: Rows, removed: Array) -> None:
    """Leave a doubt if removals of 0 and 1 may flag withdrawn units. A progressive test lists its failures in order."""
    roles = reader.roles
    if roles.removal_roles != ["removed"] or "removed" in roles.named or removed.max() != 1:
        return
    steps = np.diff(rows.lower)[np.diff(roles.group_codes()) == 0]
    if roles.status_roles or (np.any(steps < 0) and np.any(steps > 0)):
        name = roles.name("removed")
        instead = (
            roles.ignoring(roles["removed"])
            if roles.status_roles
            else naming("if 1 means that the row's unit still worked", censored=name)
        )
        problem = f"The column {name!r} is read as counting further units, removed from the test at each row's time."
        roles.doubt(roles["removed"], problem, [naming("if that is right", removed=name), instead])


def _match_labels(suffixes: list[str], seen: tuple[str, ...]) -> list[str]:
    """The group that each removed_<group> column is for. A group without failures is known by its column alone."""
    by_case = {label.casefold(): label for label in seen if label not in suffixes}
    owners = [suffix if suffix in seen else by_case.get(suffix.casefold(), suffix) for suffix in suffixes]
    if missing := [label for label in seen if label not in owners]:
        raise DataError(
            f"The group {missing[0]!r} has no column {PER_GROUP}{missing[0]}; there are columns for {listed(owners)}."
        )
    if len(set(owners)) < len(owners):
        raise DataError(
            f"Two of the columns {listed(PER_GROUP + suffix for suffix in suffixes)} are for the same group. "
            "Rename one, or add the two together."
        )
    return owners
