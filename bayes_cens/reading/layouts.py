"""Columns with roles to the rows of a `LifeData`, for each of the layouts."""

from __future__ import annotations

import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import _labels, limits
from .._arguments import Array
from .._export import unguard
from ..data import LifeData, refuse, whole_counts
from ..errors import DataError, listed
from ..schemes import Inspections, ProgressiveTypeII, Scheme
from .dates import durations, holds_dates
from .names import PER_GROUP, plain
from .numbers import LEFT, RIGHT, Numbers
from .options import Options
from .status import FAILED, read_status
from .table import Table

STATUS_ROLES = ("status", "censored", "censor")


@dataclass
class Rows:
    """Rows of a record. `origin` gives the table row behind each, where the two are not one to one."""

    lower: Array
    upper: Array
    count: Array | None
    group: Any
    origin: Array | None = None
    scheme: Scheme | None = None


class Reader:
    """Reads the columns that have roles."""

    def __init__(self, table: Table, roles: dict[str, int], options: Options):
        self.table, self.roles, self.options, self.name = table, roles, options, table.row_name
        self.dated = "lower" in roles and holds_dates(table.columns[roles["lower"]])
        measured = [
            roles[role] for role in ("time", "entry", *(() if self.dated else ("lower", "upper"))) if role in roles
        ]
        counted = [j for role, j in roles.items() if role in ("count", "failures") or role.startswith("removed")]
        self.numbers = Numbers(table, options, measured, counted)

    def rows(self) -> Rows:
        if "failures" in self.roles:
            return self._inspections()
        rows = self._bounds() if "lower" in self.roles and not self.dated else self._times()
        return self._with_removals(rows) if any(role.startswith("removed") for role in self.roles) else rows

    def _counts(self, role: str) -> Array:
        j = self.roles[role]
        return whole_counts(self.table.names[j], self.numbers(j), len(self.table), self.name)

    def _count(self) -> Array | None:
        return self._counts("count") if "count" in self.roles else None

    def _group(self) -> pd.Series | None:
        if "group" not in self.roles:
            return None
        column = self.table.columns[self.roles["group"]]
        if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
            return column
        codes, distinct = pd.factorize(column.map(_labels.label_of, na_action="ignore"))
        limits.check(
            "groups",
            len(distinct),
            limits.GROUPS,
            "If the column holds no groups, give columns={'group': None}.",
        )
        # An accent may be stored with its letter or after it. The label is the same, and keeps its first spelling.
        spelling: dict[str, str] = {}
        typed = (unguard(label.strip()) for label in distinct)
        labels = [spelling.setdefault(unicodedata.normalize("NFC", label), label) for label in typed]
        if self.table.doubtful_encoding and not "".join(labels).isascii():
            raise DataError(self.table.doubtful_encoding)
        if len({unicodedata.normalize("NFKC", label).casefold() for label in labels}) < len(set(labels)):
            self.table.notes.append("some group labels differ only in letter case or form, and are kept apart")
        return pd.Series(np.array([*labels, None], object)[codes], dtype=object)

    def _status(self) -> Array | None:
        present = [role for role in STATUS_ROLES if role in self.roles]
        read = [read_status(self.table, self.roles[role], role, self.options) for role in present]
        names = listed(self.table.names[self.roles[role]] for role in present)
        for other in read[1:]:
            refuse(
                other != read[0],
                self.name,
                lambda i: f"the columns {names} disagree. Choose one with columns=.",
            )
        if "censored" in present and self.options.status is None and "=" not in names:
            self.table.notes.append(
                f"in the column {self.table.names[self.roles['censored']]!r}, 1 or true means still working"
            )
        return read[0] if read else None

    def _times(self) -> Rows:
        status = self._status()
        if self.dated:
            time, still_open = durations(self.table, self.roles["lower"], self.roles["upper"], self.options)
            marks: Array | None = np.where(still_open, RIGHT, FAILED) if still_open.any() else None
            self.table.notes.append(f"times are the {self.options.time_unit or 'days'} between the two dates")
        else:
            time, marks = self.numbers.marked(self.roles["time"])
        if status is not None and marks is not None:
            clash = (marks == RIGHT) & (status != RIGHT)
            refuse(
                clash,
                self.name,
                lambda i: "the time says that the unit still worked, but the status says that it failed.",
            )
            status = np.where(marks == FAILED, status, marks)
        status = marks if status is None else status
        if status is None:
            if not any(role.startswith("removed") for role in self.roles):
                self.table.notes.append("there is no status column, so every time is a failure")
            return Rows(time, time, self._count(), self._group())
        lower = np.where((status == LEFT) & ~np.isnan(time), 0.0, time)
        return Rows(lower, np.where(status == RIGHT, np.inf, time), self._count(), self._group())

    def _bounds(self) -> Rows:
        lower, upper = self.numbers(self.roles["lower"]), self.numbers(self.roles["upper"])
        refuse(
            np.isnan(lower) & np.isnan(upper),
            self.name,
            lambda i: "the time is missing: both bounds are blank.",
        )
        lower, upper = (
            np.where(np.isnan(lower) | (lower == -np.inf), 0.0, lower),
            np.where(np.isnan(upper), np.inf, upper),
        )
        if (status := self._status()) is not None:
            start, end = (self.table.names[self.roles[role]] for role in ("lower", "upper"))
            named = "lower" in (self.options.columns or ()) or {"lower", "left"} & set(plain(start).split())
            if np.any((status == RIGHT) != np.isinf(upper)) or not (named or np.isinf(upper).any()):
                raise DataError(
                    f"With a status column, {start!r} and {end!r} are ambiguous. If they are ages at entry and exit, "
                    "give "
                    f"columns={{'entry': {start!r}, 'time': {end!r}}}. If they bound the failure time, leave the upper "
                    "one blank for survivors and give columns={'status': None}."
                )
        return Rows(lower, upper, self._count(), self._group())

    def _with_removals(self, rows: Rows) -> Rows:
        """One failure a row, and the units removed at it."""
        n, time = len(self.table), rows.lower
        if "lower" in self.roles and not self.dated:
            raise DataError(
                "A removed column needs a time or a failures column. To ignore it, give columns={'removed': None}."
            )
        LifeData(rows.lower, rows.upper, row_name=self.name)  # so that a bad time is reported before a bad plan
        failed = np.ones(n, np.int64) if rows.count is None else rows.count
        per_group = [role for role in self.roles if role.startswith(PER_GROUP)]
        removed = [self._counts(role) for role in per_group or ["removed"]]
        total, group = np.sum(removed, axis=0), rows.group
        if per_group:
            if group is None:
                raise DataError(f"The columns {listed(per_group)} need a group column that says whose each failure is.")
            if "removed" in self.roles:
                refuse(
                    self._counts("removed") != total,
                    self.name,
                    lambda i: "removed is not the sum of the groups' removals.",
                )
            seen = _labels.encode(group, None, self.name)[1]
            owners = _match_labels([role.removeprefix(PER_GROUP) for role in per_group], seen)
            group = np.concatenate(
                [group.map(_labels.label_of).to_numpy(object), np.repeat(np.array(owners, object), n)]
            )
        elif group is not None:
            if group.nunique() > 1:
                self.table.notes.append(
                    "each row's removed units are of its own group; a joint test needs removed_<group> columns"
                )
            group = pd.concat([group, group], ignore_index=True)
        scheme = None
        joint = per_group or group is None or group.nunique() == 1
        if (
            joint
            and np.all(rows.lower == rows.upper)
            and failed.all()
            and failed.sum() <= limits.STAGES
            and "entry" not in self.roles
        ):
            order = np.arange(n) if np.all(np.diff(time) >= 0) else np.lexsort((total, time))
            plan = np.zeros(failed.sum(), np.int64)
            plan[np.cumsum(failed[order]) - 1] = total[order]
            scheme = ProgressiveTypeII(plan.tolist())
        count, origin = np.concatenate([failed, *removed]), np.tile(np.arange(n), len(removed) + 1)
        last_seen = np.where(np.isinf(rows.upper), rows.lower, rows.upper)
        lower = np.concatenate([rows.lower, *[last_seen] * len(removed)])
        upper = np.concatenate([rows.upper, np.full(n * len(removed), np.inf)])
        return _compact(Rows(lower, upper, count, group, origin, scheme))

    def _inspections(self) -> Rows:
        """One inspection a row: failures since the group's last one, then removals."""
        n, group = len(self.table), self._group()
        failed, removed = self._counts("failures"), self._counts("removed")
        codes = np.zeros(n, int) if group is None else _labels.encode(group, None, self.name)[0]
        time = self.numbers(self.roles.get("time", self.roles.get("upper", 0)))
        LifeData(time, time, row_name=self.name)
        order = np.lexsort((time, codes))
        previous, repeated = np.zeros(n), np.zeros(n, bool)
        same_group = codes[order][1:] == codes[order][:-1]
        previous[order[1:]] = np.where(same_group, time[order][:-1], 0)
        repeated[order[1:]] = same_group & (np.diff(time[order]) == 0)
        refuse(
            repeated,
            self.name,
            lambda i: f"there are two inspections at time {time[i]:g}. Merge them, or add a group column.",
        )
        refuse(
            (time == 0) & (failed + removed > 0),
            self.name,
            lambda i: "units fail or leave at an inspection at time 0, before the test.",
        )
        if "entry" in self.roles:
            raise DataError(
                "An inspection table cannot say which units entered late. Use the lower,upper layout with entry."
            )
        lower = np.nan_to_num(self.numbers(self.roles["lower"])) if "lower" in self.roles else previous
        times, stage = np.unique(time, return_inverse=True)
        scheme = None
        if np.array_equal(lower, np.append(0, times)[stage]) and times[-1] > 0:  # all groups were inspected together
            scheme = Inspections(times[times > 0].tolist(), np.bincount(stage, removed)[times > 0].tolist())
        group = None if group is None else pd.concat([group, group], ignore_index=True)
        upper = np.concatenate([time, np.full(n, np.inf)])
        return _compact(
            Rows(
                np.concatenate([lower, time]),
                upper,
                np.concatenate([failed, removed]),
                group,
                np.tile(np.arange(n), 2),
                scheme,
            )
        )


def _compact(rows: Rows) -> Rows:
    """Without the rows of no units that a layout implies, and in the table's order."""
    assert rows.count is not None and rows.origin is not None
    if not rows.count.any():
        raise DataError("The table is empty: every count is 0.")
    kept = np.flatnonzero(rows.count > 0)
    kept = kept[np.argsort(rows.origin[kept], kind="stable")]
    group = None if rows.group is None else pd.Series(rows.group).iloc[kept]
    return Rows(rows.lower[kept], rows.upper[kept], rows.count[kept], group, rows.origin[kept], rows.scheme)


def _match_labels(suffixes: list[str], seen: tuple[str, ...]) -> list[str]:
    """The group that each removed_<group> column is for. A group without failures is known by its column alone."""
    by_case = {label.casefold(): label for label in seen if label not in suffixes}
    owners = [suffix if suffix in seen else by_case.get(suffix.casefold(), suffix) for suffix in suffixes]
    if missing := [label for label in seen if label not in owners]:
        raise DataError(
            f"The group {missing[0]!r} has no column {PER_GROUP}{missing[0]}; there are columns for {listed(owners)}."
        )
    if len(set(owners)) < len(owners):
        raise DataError("Two removed_<group> columns are for the same group.")
    return owners
