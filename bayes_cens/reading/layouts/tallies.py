"""Layouts in which a row counts, for one time, the units that failed and those that did not."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._util import labels as _labels
from ..._util.arguments import Array
from ...data.checks import check_times, refuse
from ...errors import DataError
from ...schemes import Inspections, Scheme
from ..options import naming
from ..roles.tallies import series_key
from ..series import Series
from .reader import Reader, Rows


def current_status(reader: Reader) -> Rows:
    """Rows of current-status data. Each unit was seen once: it had failed by then, or it lasted longer."""
    time, failed = _times(reader), reader.counts("found_failed")
    if "found_working" in reader.roles:
        working = reader.counts("found_working")
    else:
        working = reader.counts("inspected") - failed
        reader.refuse(working < 0, "more units failed than were inspected.")
    reader.table.notes.append("each unit was seen once, so a failure is known only to lie before its time")
    return _rows(reader, np.zeros(len(time)), time, failed, working)


def inspections(reader: Reader) -> Rows:
    """Rows from a table with one inspection a row: failures since the last one of the same units, then removals."""
    roles, time = reader.roles, _times(reader)
    series = _series(reader, time)
    if "failed_so_far" in roles:
        so_far = reader.counts("failed_so_far")
        failed = so_far - series.before(so_far, 0).astype(np.int64)
        reader.refuse(failed < 0, f"{roles.name('failed_so_far')} decreases, so it cannot be a running total.")
    else:
        failed = reader.counts("failures")
    removed = _removed(reader, series, failed)
    reader.refuse(
        (time == 0) & (failed + removed > 0), "units fail or leave at an inspection at time 0, before the test."
    )
    start = next((role for role in ("lower", "last_inspected") if role in roles), None)
    lower = np.nan_to_num(reader.times(start)) if start else series.before(time, 0)
    times, stage = np.unique(time, return_inverse=True)
    scheme = None
    if np.array_equal(lower, np.append(0, times)[stage]) and times[-1] > 0:  # all groups were inspected together
        scheme = Inspections(times[times > 0].tolist(), np.bincount(stage, removed)[times > 0].tolist())
    if "removed" not in roles:
        reader.table.notes.append("each row counts the failures since the previous inspection")
    return _rows(reader, lower, time, failed, removed, scheme)


def exact_tally(reader: Reader) -> Rows:
    """Rows from a Kaplan-Meier table, which gives the failures at exactly each time, and the units at risk."""
    roles, time, failed = reader.roles, _times(reader), reader.counts("count")
    series = _series(reader, time)
    removed = _removed(reader, series, failed)
    if "removed" not in roles and "removed" not in roles.declined and removed[~series.is_last].any():
        roles.doubt(
            roles["time"],
            "Some units were removed between two rows, at times not given. They are taken to be censored at the time "
            "of the earlier row.",
            [naming("to accept that", removed=None)],
            "It is better to export the table again with its censoring times.",
        )
    return _rows(reader, time, time, failed, removed)


def _times(reader: Reader) -> Array:
    time = reader.times(reader.roles.time_role)
    check_times(time, time, reader.row_name)
    if "entry" in reader.roles:
        raise DataError(
            "A table of counts cannot say which units entered late. Use the columns lower, upper and entry."
        )
    if "truncated_at" in reader.roles:
        raise DataError(
            "A table of failures and removals at each time cannot have truncation times. Give a row for each "
            "interval instead, with the columns lower, upper, count and truncated_at."
        )
    return time


def _series(reader: Reader, time: Array) -> Series:
    key = series_key(reader.roles)
    if (group := reader.group()) is not None:
        codes = _labels.encode(group, None, reader.row_name)[0]
        key = codes if key.max() == reader.roles.group_codes().max() else key
    if key.max() > reader.roles.group_codes().max():
        reader.table.notes.append(
            "the times start again where a covariate changes, so each condition is read as a separate set of units"
        )
    series = Series(time, key)
    refuse(
        series.before(time, -1) == time,
        reader.row_name,
        lambda i: f"there are two inspections at time {time[i]:g}. Merge them, or add a group column.",
    )
    return series


def _removed(reader: Reader, series: Series, failed: Array) -> Array:
    """The units that leave at each time: as stated, or as a running count implies. All leave at the last."""
    roles = reader.roles
    stated = reader.counts("removed") if "removed" in roles else None
    role = next((role for role in ("at_risk", "survivors", "inspected") if role in roles), None)
    if role is None:
        return np.zeros(len(failed), np.int64) if stated is None else stated
    running = reader.counts(role)
    if role == "inspected":  # the units that started, beside a running total of failures
        running = running - series.before(reader.counts("failed_so_far"), 0) if "failed_so_far" in roles else running
    # The column may count the units before the failures or after them; a column of removals tells which.
    readings = [running + failed if role == "survivors" else running]
    readings += [] if stated is None else [running + failed + stated, running + failed, running]
    misfits = []
    for at_risk in readings:
        leaving = series.leaving(at_risk, failed)
        misfit = leaving < 0 if stated is None else np.where(series.is_last, leaving < stated, leaving != stated)
        if not misfit.any():
            return leaving.astype(np.int64)
        misfits.append(misfit)
    name = roles.name(role)
    if stated is None:
        choices = []
        problem = "falls by less than the number of failures, so it cannot count the same units throughout"
        if "failures" in roles and np.all(failed <= running):
            when = "if each row counts different units, inspected once"
            choices = [naming(when, found_failed=roles.name("failures"), inspected=name)]
    else:
        problem = "does not fall by exactly the number of failures plus removals"
        choices = [naming("to rely on the removals", ignore=[name])]
        if series.possible(readings[0], failed):
            choices.append(naming(f"to rely on {name!r}", ignore=[roles.name("removed")]))
    where = reader.row_name(int(misfits[0].argmax()))
    raise reader.options.ask(
        f"{where}: {name} {problem}.",
        choices,
        "Units that enter late need a row each, and an entry column with their age at entry.",
    )


def _rows(
    reader: Reader, lower: Array, time: Array, failed: Array, working: Array, scheme: Scheme | None = None
) -> Rows:
    """For each row of the table, its failures in (lower, time] and its survivors at that time."""
    group = reader.group()
    return Rows(
        np.concatenate([lower, time]),
        np.concatenate([time, np.full(len(time), np.inf)]),
        np.concatenate([failed, working]),
        None if group is None else pd.concat([group, group], ignore_index=True),
        np.tile(np.arange(len(time)), 2),
        scheme,
    ).compact()
