"""The units that go on test, counted by cohort: those of one group with the same covariates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from .._util import labels as _labels
from .._util.arguments import Array, whole
from ..data.causes import decode
from ..data.life_data import LifeData, whole_counts
from ..data.records import Records
from ..errors import InputError, listed
from ..model.layout import Layout
from ..model.model import Model
from ..model.regression.covariates import Design, with_groups
from ..schemes import Scheme


@dataclass(frozen=True, eq=False)
class Cohorts:
    """The units that go on test, counted by group and covariates."""

    units: Array
    group: Array
    groups: tuple[str, ...]
    covariates: pd.DataFrame | None = None

    @classmethod
    def of(cls, units: Any) -> Cohorts:
        """From a number, a dict by group, or a data frame of covariates with optional `count` and `group`."""
        if isinstance(units, pd.DataFrame):
            name = "units, row {}".format
            count = whole_counts("count", units.get("count", np.ones(len(units))), len(units), lambda i: name(i + 1))
            coded = _labels.encode(units["group"], None, lambda i: name(i + 1)) if "group" in units else None
            table = units.drop(columns=["count", "group"], errors="ignore").reset_index(drop=True)
            cohorts = cls(count, *(coded or (np.zeros(len(units), np.intp), ())), table if table.shape[1] else None)
        elif isinstance(units, Mapping) and units:
            group, labels = _labels.encode(list(units), list(units), lambda i: f"units, entry {i + 1}")
            cohorts = cls(np.array([whole(f"units[{k!r}]", n, 1) for k, n in units.items()]), group, labels)
        else:
            cohorts = cls(
                np.array([whole("units", units, 1)]),
                np.zeros(1, np.intp),
                (),
            )
        limits.check("units", cohorts.units.sum(dtype=float), limits.UNITS)
        return cohorts

    def checked(self, scheme: Scheme) -> Cohorts:
        scheme.check_units(int(self.units.sum()))
        if np.any(self.units % scheme.set_size):
            raise InputError(
                f"{scheme} runs sets of like units, so each of {listed(self.units)} must be a multiple of its size."
            )
        return self

    def under(self, model: Model) -> Cohorts:
        """With the groups as a covariate, if the model's formula names them."""
        if not (self.groups and model.formula):
            return self
        table = with_groups(model.formula, self.covariates, self.group, self.groups)
        return self if table is None else Cohorts(self.units, np.zeros_like(self.group), (), table)

    def layout(self, model: Model) -> Layout:
        return Layout(model, self.groups, Design(model.formula, self.covariates, self.units) if model.formula else None)


def life_data(rows: Records, cohorts: Cohorts, scheme: Scheme | None, in_order: bool = False) -> LifeData:
    """One simulated test as validated data."""
    assert rows.cohort is not None
    order = np.arange(len(rows)) if in_order else np.lexsort((rows.cohort, rows.upper, rows.lower))
    cohort, rows = rows.cohort[order], rows.take(order)
    labels = np.array(cohorts.groups, object)[cohorts.group[cohort]] if cohorts.groups else None
    covariates = None if cohorts.covariates is None else cohorts.covariates.iloc[cohort]
    return LifeData(
        rows.lower,
        rows.upper,
        rows.count,
        labels,
        groups=cohorts.groups or None,
        covariates=covariates,
        entry=rows.entry,
        cause=None if rows.cause is None else decode(rows.cause, rows.modes),
        scheme=scheme,
    )
