"""The constructor arguments that rebuild a `LifeData`: unchanged, with changes, or with only some of its rows."""

from __future__ import annotations

from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from .._util.arguments import Array
from ..errors import InputError
from .columns import Columns
from .description import Data
from .field import RANDOM_EXPOSURE, Field
from .stress import ByGroup


def arguments_of(data: Data) -> dict[str, Any]:
    kept = ["count", "entry", "truncated_at", "cause", "covariates", "stress", "scheme", "resolution"]
    kept += ["name", "source", "notes", "columns", "started", "weight"]
    return {
        "lower": data._recorded[0],
        "upper": data._recorded[1],
        "group": data.labels,
        "groups": data.groups or None,
        "unit": None if data.unit is None else np.array(data.unit_labels, object)[data.unit],
        **{key: getattr(data, key) for key in kept},
        **({"field": data.field, "warranty": data.field.warranty} if data.field else {}),
        **{key: copy(given) for key, given in data._before_field.items()},
    }


def with_changes(data: Data, changes: dict[str, Any]) -> dict[str, Any]:
    arguments, changes = arguments_of(data), _checked_changes(data.field, changes)
    if np.size(changes.get("lower", data.lower)) != len(data):
        arguments["started"] = None  # these are other rows
    return arguments | {"columns": _columns_after(data, changes)} | changes


def of_rows(data: Data, rows: Array, changes: dict[str, Any]) -> dict[str, Any]:
    arguments, changes = arguments_of(data), _checked_changes(data.field, changes)
    arguments |= {name: column[rows] for name, column in arguments.items() if isinstance(column, np.ndarray)}
    arguments |= {"covariates": None if data._covariates is None else data._covariates.iloc[rows], "scheme": None}
    arguments["columns"] = data.columns.retimed(changes)
    if data.groups:
        arguments["groups"] = kept = [data.groups[k] for k in np.unique(data.group[rows])]
        if isinstance(data.stress, ByGroup) and data.stress.column is None:
            arguments["stress"] = {label: data.stress[label] for label in kept}
    return arguments | changes


def _columns_after(data: Data, changes: dict[str, Any]) -> Columns:
    """`data.columns` without the replaced roles, and without the doubts about columns dropped or given a role."""
    if data._covariates is None:
        return data.columns.without(changes, ())
    kept = pd.DataFrame(changes["covariates"]) if "covariates" in changes else data._covariates
    roles = ("count", "group", "entry", "truncated_at", "cause", "unit", "weight")
    new = [changes[role] for role in roles if role in changes]
    settled = [
        name
        for name, _ in data.columns.doubts
        if name in data._covariates
        and (name not in kept or any(np.array_equal(data._covariates[name], values) for values in new))
    ]
    return data.columns.without(changes, settled)


def _checked_changes(field: Field | None, changes: dict[str, Any]) -> dict[str, Any]:
    """The changes and what they imply. A new `group` resets `groups`, and `field=None` resets `time_in_field`."""
    changes = {"groups": None} | changes if "group" in changes else changes
    if not (field and field.has_random_exposure) or "time_in_field" in changes:
        return changes
    if changes.get("field", field) is None:
        return changes | {"time_in_field": None}
    if "lower" in changes or "upper" in changes:
        raise InputError(
            f"In data with {RANDOM_EXPOSURE}, new values of lower= or upper= need time_in_field= too, because a "
            "survivor's age is derived from its time in the field."
        )
    return changes
