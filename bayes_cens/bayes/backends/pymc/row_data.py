"""The conditions of each row as `pm.Data`, so that `pm.set_data` can ask for predictions at new ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise

from ...._util.arguments import Array
from ...._util.labels import label_of
from ....distributions import Truncated
from ....errors import InputError, listed, unknown
from ....likelihood.problem import Problem
from ....model.effects.random_terms import NEW
from ....model.life import Life
from ....model.regression.rows import design_rows
from ...idata import OBSERVED, ROW, ROW_GROUP, covariate_names

ONLY_ITS_OWN_DATA = (
    "A censored likelihood can be evaluated only for the LifeData that it was built with. pm.observe and pm.logp "
    "cannot give it other times, and after pm.set_data it can be used only to predict. Build the model again with the "
    "new data, or use bc.pymc_dist."
)


@dataclass
class Column:
    """A value for each row. PyMC holds only numbers, so a label is held as its index in `labels`."""

    name: str
    labels: list[str | None] | None = None
    takes_new_labels: bool = False  # true of a random term's batches

    @property
    def variable(self) -> str:
        """The name of its `pm.Data`."""
        return self.name if self.labels is None else f"{self.name}_index"

    def encoded(self, given: Any) -> Array:
        values = np.asarray(given, None if self.labels is None else object)
        if values.ndim != 1 or not len(values):
            raise InputError(f"{self.name} needs a list with one value for each row; got {given!r}.")
        if self.labels is None:
            if np.isnan(numbers := np.asarray(pd.to_numeric(values, errors="coerce"), float)).any():
                raise InputError(f"Row {np.isnan(numbers).argmax() + 1}: {self.name} is missing, or is not a number.")
            return numbers
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        labels = [None if pd.isna(value) else label_of(value) for value in distinct]
        if (new := [label for label in labels if label not in self.labels]) and not self.takes_new_labels:
            raise InputError(unknown(f"level of {self.name}:", new[0], map(str, self.labels)))
        self.labels += new
        return np.array([self.labels.index(label) for label in labels], float)[codes]

    def decoded(self, values: Array) -> Array:
        if self.labels is None:
            return values
        if not np.isin(values, np.arange(len(self.labels))).all():
            raise InputError(f"{self.variable} must hold indices, from 0, into {listed(self.labels)}.")
        return np.array(self.labels, object)[values.astype(np.intp)]


class ModelWithRows(pm.Model):  # type: ignore[misc]
    """A PyMC model whose `set_data` also takes labels, numbers the new rows, and leaves them without observed times."""

    row_data: RowData | None = None

    def set_data(self, name: str, values: Any, coords: dict[str, Any] | None = None) -> None:
        rows = self.row_data
        column = next((c for c in rows.columns if name in (c.name, c.variable)), None) if rows else None
        if rows is None or column is None:
            super().set_data(name, values, coords)
            return
        values = (column if name == column.name else Column(name)).encoded(values)
        numbered = {} if len(values) == self.dim_lengths[ROW].eval() else {ROW: range(len(values))}
        super().set_data(column.variable, values, numbered | (coords or {}))
        held = (self[each.variable].get_value() for each in rows.columns)
        is_original = all(map(np.array_equal, held, rows.original))
        times = pt.constant(rows.times if is_original else np.full(len(values), np.nan), OBSERVED)
        lifetime = self.values_to_rvs.pop(self.rvs_to_values[self[OBSERVED]])
        self.rvs_to_values[lifetime], self.values_to_rvs[times] = times, lifetime


class _Units(NamedTuple):
    """The units to predict. The effects of new batches follow `theta`; `n_new` counts them for each random term."""

    life: Life
    group: Any
    window: tuple[Any, Any]
    n_new: list[int]


@dataclass
class RowData:
    """The rows' covariates, groups and truncation windows. Under a stress that changes, none can be set."""

    problem: Problem
    covariates: dict[str, str]  # the name of each one's `Column`
    columns: list[Column] = field(default_factory=list)
    original: list[Array] = field(default_factory=list)
    _latest: tuple[list[bytes], _Units] | None = None

    @classmethod
    def of(cls, problem: Problem, model: ModelWithRows) -> RowData:
        """Add the variables to the model, which must be in context."""
        data, design = problem.data, problem.layout.design
        if problem.layout.time_scales:
            return cls(problem, {})
        rows = cls(problem, covariate_names(problem, [*model.named_vars, *model.coords]))
        # A row of no units may lack covariates, so it takes those of a row that has units.
        units = problem.units
        source = np.where(np.isin(units.row, problem.sources), units.row, problem.sources[0])
        for covariate, name in rows.covariates.items():
            assert design is not None
            assert data.covariates is not None
            values, is_batch = data.covariates[covariate].iloc[source], covariate not in design.covariates
            is_number = values.dtype.kind in "biuf" and not is_batch
            labels = None if is_number else list[str | None](map(label_of, values.unique()))
            rows._add(Column(name, labels, is_batch), values)
        if problem.layout.n_groups > 1:
            rows._add(Column(ROW_GROUP, list(data.groups)), np.asarray(data.labels)[units.row])
        for name, ages in zip(("entry", "truncated_at"), rows.window, strict=True):
            if np.ndim(ages):
                rows._add(Column(name), ages)
        model.row_data = rows
        return rows

    @property
    def times(self) -> Array:
        """The observed value of each of the problem's `units`."""
        return np.asarray(self.problem.data.lower[self.problem.units.row])

    @property
    def window(self) -> tuple[Any, Any]:
        """Their entry and truncation times."""
        data, units = self.problem.data, self.problem.units
        end = np.inf if data.truncated_at is None else data.truncated_at[units.row]
        return 0.0 if units.entry_time is None else units.entry_time, end

    def _add(self, column: Column, values: Any) -> None:
        self.columns.append(column)
        self.original.append(column.encoded(values))
        pm.Data(column.variable, self.original[-1].copy(), dims=ROW)

    def only_if_unchanged(self, logp: Any, variables: Sequence[Any]) -> Any:
        """`logp`, which raises an error whenever it runs while the variables do not hold the data's own values."""
        conditions, n = [], len(self.times)
        for variable, original in zip(variables, self.original, strict=True):
            first_n = pt.concatenate([variable, np.zeros(n)])[:n]  # padded, since the lengths may differ
            conditions.append(pt.eq(variable.shape[0], n) & pt.all(pt.eq(first_n, original)))
        return CheckAndRaise(InputError, ONLY_ITS_OWN_DATA)(logp, *conditions) if conditions else logp

    def random(self, theta: Array, *values: Array, rng: np.random.Generator, size: Any) -> Array:
        """An uncensored lifetime for each row that `values` describe. Rows of one new batch share its effect."""
        self.problem.refuse_repairs("A draw of each row's lifetime", "Use bc.predictive_check or bc.simulate.")
        theta, key = np.ravel(theta), [np.asarray(column).tobytes() for column in values]
        if self._latest is None or self._latest[0] != key:  # design rows take far longer than a draw does
            self._latest = key, self._units([np.ravel(column) for column in values], size[-1])
        life, group, window, n_new = self._latest[1]
        if any(n_new):
            theta = np.concatenate([theta, *life.layout.effects_at(theta, [rng.standard_normal(n) for n in n_new])])
        with np.errstate(over="ignore"):
            return np.exp(Truncated(life.at(theta, group), *window).random_log_times(tuple(size), rng))

    def _units(self, values: list[Array], n_rows: int) -> _Units:
        layout, design, data = self.problem.layout, self.problem.layout.design, self.problem.data
        given = {column.name: column.decoded(held) for column, held in zip(self.columns, values, strict=True)}
        if any(len(column) != n_rows for column in values):
            lengths = listed((f"{name} has {len(column)}" for name, column in given.items()), len(given))
            raise InputError(
                f"Give pm.set_data one value for each new row in every per-row variable. The lengths differ: {lengths}."
            )
        group: Any = np.array(list(map(layout.group_position, given[ROW_GROUP]))) if ROW_GROUP in given else 0
        window = given.get("entry", 0.0), given.get("truncated_at", np.inf)
        if np.any(window[0] < 0) or np.any(window[0] >= window[1]):
            raise InputError("Each row's entry time must be at least 0, and before its truncated_at.")
        if design is None:
            return _Units(Life.of(layout, None), group, window, [])
        if layout.time_scales:
            row = self.problem.units.row
            return _Units(Life.given_effects(layout, design_rows(data, design)[row]), data.group[row], self.window, [])
        table = pd.DataFrame({covariate: given[name] for covariate, name in self.covariates.items()})
        x, n_new = design.at_rows(table), list[int]()
        for term, effects in zip(design.random, layout.predictor.effects, strict=True):
            is_new = x[:, effects.column] == NEW
            is_unnamed = table[list(term.columns)].isna().any(axis=1)  # such a row is a batch of its own
            batch, distinct = pd.factorize(np.where(is_unnamed, table.index, term.labels(table))[is_new])
            x[is_new, effects.column] = layout.size + sum(n_new) + batch - effects.first
            n_new.append(len(distinct))
        return _Units(Life.given_effects(layout, x), group, window, n_new)
