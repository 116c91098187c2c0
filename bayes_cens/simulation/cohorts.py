"""The units that go on test, counted by cohort: those of one group with the same covariates."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from .._util import labels as _labels
from .._util.arguments import Array, whole
from ..data.causes import decode
from ..data.checks import whole_counts
from ..data.life_data import LifeData
from ..data.records import Records
from ..data.stress import Stress, as_stress, assigned
from ..data.virtual_age import at_real_ages
from ..errors import InputError, listed
from ..model.layout import Layout
from ..model.model import Model
from ..model.regression.design import Design
from ..model.regression.parsing.formula import columns_in
from ..model.regression.tested import Tested, with_groups
from ..schemes import Scheme
from ..schemes.by_group import Block, blocks_of
from .lifetimes import ModelLifetimes

WINDOW = {"entry": 0.0, "truncated_at": np.inf}  # each role, and its value where there is no limit


@dataclass(frozen=True, eq=False)
class Cohorts:
    """The units that go on test, counted by group and covariates."""

    units: Array
    group: Array
    groups: tuple[str, ...]
    covariates: pd.DataFrame | None = None
    stress: Stress | None = None
    entry: Array | None = None
    truncated_at: Array | None = None

    @classmethod
    def of(cls, units: Any, model: Model | None = None, stress: Any = None) -> Cohorts:
        """From a number, a dict by group, or a data frame of covariates with optional `count` and `group`.

        Its columns `entry` and `truncated_at` give truncation times, unless the model takes them as covariates.
        """
        if isinstance(units, pd.DataFrame):
            count = whole_counts("count", units.get("count", np.ones(len(units))), len(units), _row_name)
            coded = _labels.encode(units["group"], None, _row_name) if "group" in units else None
            in_formula = {column for text in (model.formulas.values() if model else ()) for column in columns_in(text)}
            window = [role for role in WINDOW if role in units and role not in in_formula]
            table = units.drop(columns=["count", "group", *window], errors="ignore").reset_index(drop=True)
            cohorts = cls(count, *(coded or (np.zeros(len(units), np.intp), ())), table if table.shape[1] else None)
            cohorts = replace(cohorts, **_window(units[window])) if window else cohorts
        elif isinstance(units, Mapping) and units:
            group, labels = _labels.encode(list(units), list(units), lambda i: f"units, entry {i + 1}")
            cohorts = cls(np.array([whole(f"units[{k!r}]", n, 1) for k, n in units.items()]), group, labels)
        else:
            cohorts = cls(np.array([whole("units", units, 1)]), np.zeros(1, np.intp), ())
        limits.check("units", cohorts.units.sum(dtype=float), limits.UNITS)
        if stress is not None:
            cohorts = replace(cohorts, stress=as_stress(stress))
            if any(profile.failures for profile in cohorts._tested.profiles) and cohorts.is_truncated:
                raise InputError(
                    "Stress steps that are triggered by failures need every failure to be observed, so they cannot "
                    "be combined with truncation."
                )
        return cohorts

    @property
    def is_truncated(self) -> bool:
        return self.entry is not None or self.truncated_at is not None

    @property
    def _tested(self) -> Tested:
        profiles = () if self.stress is None else assigned(self.stress, self.group, self.groups, self.covariates)
        return Tested(self.covariates, self.units, {}, *profiles)

    def truncating(self, lifetimes: ModelLifetimes, at_entry: bool = True) -> ModelLifetimes:
        """The lifetimes, truncated to each cohort's window. Without `at_entry`, only right truncation applies."""
        entry, end = self.entry if at_entry else None, self.truncated_at
        if entry is None and end is None:
            return lifetimes
        n = len(self.units)
        return lifetimes.truncated(np.zeros(n) if entry is None else entry, np.full(n, np.inf) if end is None else end)

    def on_record(self, rows: Records) -> Records:
        """The simulated rows with their cohorts' entry and truncation times, and their intervals cut to those times."""
        if self.entry is not None:
            rows = replace(rows, entry=self.entry[rows.cohort], lower=np.maximum(rows.lower, self.entry[rows.cohort]))
        if self.truncated_at is not None:
            end = self.truncated_at[rows.cohort]
            rows = replace(rows, truncated_at=end, upper=np.minimum(rows.upper, end))
        return rows

    def checked(self, scheme: Scheme) -> Cohorts:
        for label, plan, members in blocks_of(scheme, self.group, self.groups, self.covariates, self.stress):
            units, group = self.units[members], np.unique(self.group[members], return_inverse=True)[1]
            try:
                plan.check_groups(np.bincount(group, units).astype(np.int64).tolist())
                if np.any(units % plan.set_size):
                    raise InputError(
                        f"{plan} tests identical units in sets, so each number of units ({listed(units)}) must be a "
                        "multiple of the size of a set."
                    )
            except InputError as error:
                raise error if label is None else InputError(f"In group {label!r}: {error}") from None
        return self

    def run(self, scheme: Scheme, run_block: Callable[[Block], Records]) -> Records:
        """The rows of all the scheme's independent tests. `run_block` numbers the cohorts within its block."""
        parts = []
        for block in blocks_of(scheme, self.group, self.groups, self.covariates):
            rows = run_block(block)
            parts.append(rows if block.label is None else replace(rows, cohort=block.members[rows.cohort]))
        return parts[0] if len(parts) == 1 else Records.join(parts[0].n_tests, parts)

    def under(self, model: Model) -> Cohorts:
        """The cohorts, with the groups turned into a covariate if the model's formula names them."""
        if not (self.groups and model.formula):
            return self
        found = with_groups(model.formulas.values(), self.covariates, self.stress, self.group, self.groups)
        if found is None:
            return self
        return replace(self, group=np.zeros_like(self.group), groups=(), covariates=found[0], stress=found[1])

    def layout(self, model: Model) -> Layout:
        design = Design(model.formulas, model.lifetime, self._tested) if model.formula else None
        return Layout(model, self.groups, design)


def _row_name(i: int) -> str:
    return f"units, row {i + 1}"


def _window(table: pd.DataFrame) -> dict[str, Any]:
    """The `entry` and `truncated_at` columns, checked as `LifeData` checks them. A blank sets no limit."""
    given = {role: table[role].fillna(WINDOW[role]) for role in table}
    start = np.asarray(given.get("entry", np.zeros(len(table))))
    end = np.asarray(given.get("truncated_at", np.full(len(table), np.inf)))
    checked = LifeData(start, np.maximum(start, end), row_name=_row_name, **given)
    return {role: getattr(checked, role) for role in WINDOW}


def life_data(rows: Records, cohorts: Cohorts, scheme: Scheme | None, in_order: bool = False) -> LifeData:
    """One simulated test as validated data."""
    assert rows.cohort is not None
    keys = [rows.cohort, rows.upper, rows.lower]
    if rows.system is not None:
        rows = at_real_ages(replace(rows, unit=rows.test * (rows.system.max() + 1) + rows.system + 1))
        keys, scheme = [rows.upper, rows.lower, np.asarray(rows.unit)], None
    order = np.arange(len(rows)) if in_order else np.lexsort(keys)
    assert rows.cohort is not None
    cohort, rows = rows.cohort[order], rows.take(order)
    labels = np.array(cohorts.groups, object)[cohorts.group[cohort]] if cohorts.groups else None
    covariates = None if cohorts.covariates is None else cohorts.covariates.iloc[cohort]
    field = rows.fields[0] if rows.fields else None
    return LifeData(
        rows.lower,
        rows.upper,
        rows.count,
        labels,
        groups=cohorts.groups or None,
        covariates=covariates,
        entry=rows.entry,
        unit=rows.unit,
        truncated_at=rows.truncated_at,
        stress=cohorts.stress,
        cause=None if rows.cause is None else decode(rows.cause, rows.modes),
        scheme=None if rows.is_truncated else scheme,
        field=field,
        warranty=field and field.warranty,
        time_in_field=rows.time_in_field,
    )
