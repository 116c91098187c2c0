"""A `LifeData` as output: the lines that start every printed result, its counts by group, and its rows as a frame."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from .._util.arguments import Array
from .._util.display import plural
from ..errors import listed
from .units import WEIGHT_COLUMN, overlaps, successive_rows

type Data = Any  # a LifeData, whose module imports this one


def described(data: Data, in_formula: Collection[str]) -> list[str]:
    groups = f"{plural(len(data.groups), 'group')} ({listed(data.groups)})" if data.groups else "1 group"
    failures = plural(data.failures, "failure")
    if between := int(data.count[np.isfinite(data.upper) & (data.lower < data.upper)].sum()):
        failures += f" ({between:,} within intervals)"
    title = f"Data ({data.name})" if data.name else "Data"
    tallies = f"{plural(data.units, 'unit')}, {failures}, {data.censored:,} censored"
    if data.is_repaired.any():
        tallies = f"a repair log of {plural(data.units, 'unit')}, {plural(data.failures, 'repair')}"
    lines = [f"{title}: {tallies}, {groups}"]
    lines += data.columns.describe(in_formula, data.unused(in_formula))
    lines += [] if data.is_repaired.any() else [f"Scheme: {data.scheme or 'unknown'}"]
    if data.stress is not None:
        lines.append(f"Stress: {data.stress}")
    lines += data.field.describe(data.time_unit) if data.field else []
    lines += _entries(data) + _weights(data)
    if data.truncated_at is not None:
        lines.append(f"Right truncation: {plural(int(data.count[np.isfinite(data.truncated_at)].sum()), 'unit')}")
    if data.causes:
        by_cause = (f"{cause} ({data.count[data.cause == cause].sum():,})" for cause in data.causes)
        lines.append(f"Causes: {listed(by_cause)}")
    if data.resolution:
        lines.append(f"Failure times are read as rounded to the nearest {data.resolution:g}")
    return lines + [f"Note: {note}" for note in data.notes]


def _entries(data: Data) -> list[str]:
    if data.entry is None:
        return []
    lines, is_late = [], data.entry > 0
    if data.unit is not None and data.is_followed.any():
        lower, upper = data.recorded_bounds
        earlier, later = successive_rows(data.unit, data.entry, lower, upper, data.count)
        is_late[later] = False

        def units_where(of_pair: Array) -> int:
            rows = earlier[of_pair]
            return int(data.count[rows][np.unique(data.unit[rows], return_index=True)[1]].sum())

        tallies = {
            "with more than one row": units_where(np.ones(len(earlier), bool)),
            "with a gap between rows": units_where(overlaps(data.entry[later], data.last_seen[earlier])),
            "in more than one group": units_where(data.group[earlier] != data.group[later]),
        }
        details = ", ".join(f"{plural(n, 'unit')} {kind}" for kind, n in tallies.items() if n)
        lines.append(f"Start-stop rows: {plural(len(data), 'row')}; {details}")
    if late := int(data.count[is_late].sum()):
        lines.append(f"Late entry: {plural(late, 'unit')}")
    return lines


def _weights(data: Data) -> list[str]:
    if data.weight is None:
        return []
    weight = data.weight[data.count > 0]
    line = f"Case weights: {weight.min():.4g} to {weight.max():.4g}"
    if zeros := int(np.sum(weight == 0)):
        line += f"; {plural(zeros, 'row')} of weight 0, counted above but without influence on a fit"
    return [line]


def counts_by_group(data: Data) -> pd.DataFrame:
    survived, exact = np.isinf(data.upper), data.lower == data.upper
    left = (data.lower == 0) & ~survived & ~exact
    kinds = {
        "units": ~data.is_followed,
        "exact": exact,
        "interval": ~(survived | exact | left),
        "left": left,
        "right": survived & ~data.is_continued,
    }
    if data.is_continued.any():
        kinds["continued"] = data.is_continued
    totals = {
        kind: np.bincount(data.group, data.count * rows, len(data.groups) or 1).astype(np.int64)
        for kind, rows in kinds.items()
    }
    return pd.DataFrame(totals, index=pd.Index(data.groups or ["all"], name="group"))


def rows_as_frame(data: Data) -> pd.DataFrame:
    columns = {"lower": data.lower, "upper": data.upper, "count": data.count}
    optional = {"group": data.labels, "entry": data.entry, "truncated_at": data.truncated_at, "cause": data.cause}
    optional |= {"unit": data.arguments()["unit"], WEIGHT_COLUMN: data.weight}
    if data.field and data.field.has_random_exposure:  # the survivors' typical ages must not be read back as known
        columns |= {name: np.where(np.isinf(data.upper), np.nan, columns[name]) for name in ("lower", "upper")}
        columns["time_in_field"] = data.time_in_field
    frame = pd.DataFrame(columns | {key: value for key, value in optional.items() if value is not None})
    if data._covariates is None:
        return frame
    copied = [name for name in frame if name in ("cause", "unit") and data.columns.roles.get(name) == name]
    copied += [str(data.columns.roles[role]) for role in ("status", "censored") if role in data.columns.roles]
    others = data._covariates.drop(columns=copied, errors="ignore")
    return frame.join(others.rename(columns={name: f"{name} 2" for name in (*frame, WEIGHT_COLUMN)}))
