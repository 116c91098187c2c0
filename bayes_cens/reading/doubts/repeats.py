"""Columns that could label the units, in a table where a unit stands on several rows.

The evidence is in the values. A column's name only decides how much evidence is needed.
"""

from __future__ import annotations

from collections.abc import Callable
from math import lgamma, log
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._util.arguments import Array
from ..._util.labels import label_of, natural_order
from ..cells.dates import holds_dates
from ..names import has_word, is_covariate, is_identifier, is_named_as_units, may_label_units
from ..options import naming
from ..series import Series
from . import logs
from .record import Record

# The largest probability that a pattern arose by chance, by what the column's name suggests.
_IF_IDENTIFIER, _IF_EQUIPMENT, _IF_UNKNOWN, _IF_COVARIATE = 1.0, 0.2, 0.01, 1e-4
_ENOUGH = 10_000  # rows. Of a longer table, only some of the units are examined
_LEAST_LABELS = 5  # fewer labels than this are more likely kinds of unit
_MOST_LIVES = 10  # of a unit, on average. With more rows, a label such as Unit 3 is more likely a site's
_UNSORTED = 0.25  # time falls from one label to the next less often than this in a table that is sorted by time
_ONE_ROW_EACH = "Otherwise keep only the last row of each unit, with its age then and whether it had failed."
_AS_START_STOP = (
    "If a unit's covariates change, keep the rows instead: add a column 'entry' with the time of the unit's previous "
    "row, or 0, and name the column of labels as 'unit' in columns=."
)
_FROM_READINGS = (
    "Otherwise give each unit one row, with the time at which it failed or passed its limit, or was last seen."
)


class _Kind(NamedTuple):
    """A kind of log of events: the test for its pattern, and the words of the doubt that it leaves."""

    log_chance: Callable[[logs.Log], float]
    evidence: str
    remedy: str
    largest_chance: float = 1.0  # a weak pattern needs evidence under any name
    rows_are_lives: bool = False  # each row is a lifetime, so a model with the column in its formula is right


_COPIES = _Kind(logs.copies, "all the rows of each unit have the same time and status", _ONE_ROW_EACH)
_KINDS = (
    _COPIES,
    _Kind(
        logs.repairs,
        "the rows of each unit are failures and then an end of observation, as in a log of repairs",
        "Otherwise name the column as 'unit' in columns= and fit bc.Repairable, for the rate of repairs; or keep only "
        "the first row of each unit, to fit the time to its first failure.",
    ),
    _Kind(
        logs.times_between_repairs,
        "only the last row of each unit is censored, as in a log of times between repairs",
        "The fit is right if a repair makes a unit as new. If the units differ, add a random effect of the column.",
        rows_are_lives=True,
    ),
    _Kind(
        logs.inspections,
        "each unit is seen working until its last row, as in a log of inspections",
        f"{_ONE_ROW_EACH} {_AS_START_STOP}",
    ),
    _Kind(
        logs.scheduled_readings,
        "the times of each unit follow a schedule, as in a log of readings",
        _FROM_READINGS,
        0.05,
    ),
    _Kind(
        logs.degradation,
        "a measurement drifts over the rows of each unit, as in a log of degradation",
        _FROM_READINGS,
        0.01,
    ),
)


def find_repeated_units(record: Record, spare: list[int]) -> list[int]:
    """Leave a doubt if the rows are a log, and return the columns that show it."""
    roles, table = record.roles, record.table
    if record.units != len(table) or roles.removal_roles or record.has_units:
        return []
    group = [roles["group"]] if "group" in roles and "group" not in roles.named else []
    found = {j: kind for j in (*spare, *group) if (kind := _kind_of_log(record, j))}
    if not found:
        return []
    # A unit's own covariates, such as its owner, may show the pattern too. The units' column has the most labels.
    j = max(found, key=lambda k: (_n_units(record, k), _largest_chance(table.names[k])))
    settling = naming("if each row is a separate unit", ignore=[table.handle(k) for k in found if k not in group])
    if group and group[0] in found:
        settling = naming(settling.when, group=roles.name("group"), **settling.arguments["columns"])
    problem = f"{_several_rows(record, j)}: {found[j].evidence}. But each row is read as one unit's life."
    roles.doubt(j if found[j].rows_are_lives else roles[roles.time_role], problem, [settling], found[j].remedy)
    return list(found)


def as_repeated_label(record: Record, j: int) -> bool:
    """Leave a doubt on weak evidence, which batches may show too: a repeated serial number, or ages rising by label."""
    name = record.table.names[j]
    if record.has_units:
        return False
    if "entry" in record.roles or record.units != len(record.table) or _largest_chance(name) == _IF_COVARIATE:
        return False
    if (label := _labels(record, j)) is None or label.max() + 1 < _LEAST_LABELS:
        return False
    has_few_rows = len(label) <= _MOST_LIVES * (label.max() + 1)
    is_serial_number = has_few_rows and is_named_as_units(name) and has_word(name, "individual")
    if not (is_serial_number or _are_ages_at_repair(record, name, label)) or _is_numbered_anew(record, j, label):
        return False
    record.roles.doubt(
        j,
        f"{_several_rows(record, j)}, but each row is read as the life of a separate unit.",
        [naming("if that is right", ignore=[record.table.handle(j)])],
        "If a unit has several lives, add a random effect of the column. Otherwise give each unit one row."
        + (f" {_AS_START_STOP}" if _fail_at_most_once(record, label) else ""),
    )
    return True


def _fail_at_most_once(record: Record, label: Array) -> bool:
    return bool(np.bincount(label[(label >= 0) & ~record.survived]).max(initial=0) <= 1)


def _are_ages_at_repair(record: Record, name: str, label: Array) -> bool:
    """Whether failures are in order of time under each label, in numbers as uneven as those of repairs are.

    Batches may be listed in that order too, but they are of like sizes, and seldom hold just one unit.
    """
    if record.survived.any() or label.min() < 0:
        return False
    size, label, time = np.bincount(label), label[:_ENOUGH], record.time[:_ENOUGH]
    is_named = is_named_as_units(name) and not is_covariate(name)
    if np.ptp(size) < 2 or not (is_named or size.min() == 1):
        return False
    falls_between_labels = (np.diff(time) < 0)[np.diff(label) != 0]
    if not falls_between_labels.sum() > _UNSORTED * len(falls_between_labels):
        return False
    in_table_order = Series(np.arange(len(label)), label)
    log_chance = -sum(lgamma(rows + 1) for rows in np.bincount(label))  # of that order
    return log_chance < log(_IF_UNKNOWN) and bool(np.all(time >= in_table_order.before(time, 0)))


def _several_rows(record: Record, j: int) -> str:
    name, rows = record.table.handle(j), len(record.table)
    return f"The column {name!r} seems to label {_n_units(record, j):,} units in {rows:,} rows"


def _n_units(record: Record, j: int) -> int:
    label = np.asarray(_labels(record, j))
    return int(label.max() + 1 + np.sum(label < 0))


def _labels(record: Record, j: int) -> Array | None:
    """Each row's label within its group, from 0, and -1 for a blank. None unless there are labels that repeat."""
    values = record.table.values[j]
    if (values.numeric_type and values.whole is None) or values.serial:
        return None
    if not values.has_repeats or holds_dates(values.column) or values.blank.mean() > 0.5:
        return None
    position = values.distinct[0]
    if "group" not in record.roles and not values.blank.any():
        return position
    group = record.roles.group_codes()
    label = np.full(len(position), -1)
    label[~values.blank] = pd.factorize((position * (1 + group.max()) + group)[~values.blank])[0]
    return label if label.max() + 1 < np.sum(label >= 0) else None


def _kind_of_log(record: Record, j: int) -> _Kind | None:
    if (label := _labels(record, j)) is None:
        return None
    largest, stride = _largest_chance(record.table.names[j]), 1 + len(label) // _ENOUGH
    is_examined = np.append(np.arange(label.max() + 1) % stride == 0, False)  # for each label, and last for a blank
    rows = np.flatnonzero(is_examined[label])[: 3 * _ENOUGH]
    if len(rows) - (label[rows].max() // stride + 1) < 2 or (largest < _IF_EQUIPMENT and label.max() == 0):
        return None
    measurements = [numbers[rows] for numbers in record.measurements]
    candidate = logs.Log(label[rows] // stride, record.time[rows], record.survived[rows], measurements)
    kinds = (_COPIES,) if "entry" in record.roles else _KINDS  # start-stop rows are the right form for a log
    kind = next((kind for kind in kinds if kind.log_chance(candidate) <= log(min(largest, kind.largest_chance))), None)
    return None if kind and largest < _IF_EQUIPMENT and _follows_time(record, j) else kind


def _largest_chance(name: str) -> float:
    """The significance level for a column of this name: a pattern is believed if its chance is no larger."""
    if is_identifier(name) and may_label_units(name):
        return _IF_IDENTIFIER
    if is_named_as_units(name):
        return _IF_EQUIPMENT
    return _IF_COVARIATE if is_covariate(name) else _IF_UNKNOWN


def _follows_time(record: Record, j: int) -> bool:
    """Whether a column is the failures' time in another form, such as the number of a readout."""
    values, failed = record.table.values[j], np.flatnonzero(~record.survived)[:_ENOUGH]
    labels = [label_of(cell) for cell in values.column.iloc[failed]]
    rank = {label: k for k, label in enumerate(natural_order(set(labels)))}
    ranks = np.array([rank[label] for label in labels])
    steps = np.diff(ranks[np.argsort(record.time[failed], kind="stable")])
    is_one_to_one = len(rank) == len(np.unique(record.time[failed]))
    return len(failed) > 0 and is_one_to_one and bool(np.all(steps >= 0) or np.all(steps <= 0))


def _is_numbered_anew(record: Record, j: int, label: Array) -> bool:
    """Whether the labels start again for each level of another column, as specimens 1 to 5 of each lot do."""
    label = label[:_ENOUGH]
    for k in (k for k in record.roles.spare if k != j):
        level = pd.factorize(record.table.values[k].distinct[0][:_ENOUGH])[0]
        pairs = (label * (level.max() + 1) + level)[label >= 0]
        if 2 * (level.max() + 1) <= len(level) and len(np.unique(pairs)) == len(pairs):
            return True
    return False
