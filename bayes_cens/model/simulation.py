"""Simulated tests: from a model, from a complete real sample, or as replays of an observed test."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .. import _labels, limits
from .._arguments import Array, Seed, generator, whole
from .._display import Card, Shown, plural
from ..data import LifeData, whole_counts, widen
from ..errors import DataError, InputError, listed
from ..records import Records
from ..schemes import Scheme, parse_scheme
from ..schemes.observed import replay_observed
from ..schemes.rig import EXPANDING, RandomRig
from ..schemes.sample_rig import SampleRig
from .covariates import Design
from .layout import Layout
from .model import Model, as_model, split_key
from .problem import Problem

BATCH_ROWS = 50_000  # rows simulated at a time; small enough to stay in cache


class ModelLifetimes:
    """The `Lifetimes` of some cells, under one `theta` for all tests or one for each."""

    def __init__(self, layout: Layout, theta: Array, group: Array, x: Array | None):
        self.family = layout.family
        self.u = layout.cells(np.atleast_2d(theta), group, x)

    def _pick(self, test: Array, cell: Array) -> list[Array]:
        return [value[0, cell] if len(value) == 1 else value[test, cell] for value in self.u]

    def hazard(self, time: Array, test: Array, cell: Array) -> Array:
        with np.errstate(divide="ignore"):
            hazard = -self.family.value("right", np.log(time), self._pick(test, cell))
        return np.where(time == 0, 0.0, np.where(time == np.inf, np.inf, hazard))

    def time_at(self, hazard: Array, test: Array, cell: Array) -> Array:
        with np.errstate(divide="ignore"):
            log_time = self.family.log_time_at(np.log(hazard), self._pick(test, cell))
        if np.isnan(log_time).any():
            raise InputError(
                f"The {self.family.name} quantile is not a number at these parameters; try bc.check_family."
            )
        return np.exp(np.clip(log_time, -690, 690))  # a vague prior can reach past floating point


@dataclass(frozen=True, eq=False)
class Cells:
    """The units that go on test, counted by group and covariates."""

    units: Array
    group: Array
    groups: tuple[str, ...]
    covariates: pd.DataFrame | None = None

    @classmethod
    def of(cls, units: Any, scheme: Scheme) -> Cells:
        """From a number, a dict by group, or a data frame of covariates with optional `count` and `group`."""
        if isinstance(units, pd.DataFrame):
            name = "units, row {}".format
            count = whole_counts(
                "count", units.get("count", np.ones(len(units))), len(units), lambda i: name(i + 1)
            )
            group = _labels.encode(units["group"], None, lambda i: name(i + 1)) if "group" in units else None
            table = units.drop(columns=["count", "group"], errors="ignore").reset_index(drop=True)
            cells = cls(
                count, *(group or (np.zeros(len(units), np.intp), ())), table if table.shape[1] else None
            )
        elif isinstance(units, Mapping) and units:
            group, labels = _labels.encode(list(units), list(units), lambda i: f"units, entry {i + 1}")
            cells = cls(np.array([whole(f"units[{k!r}]", n, 1) for k, n in units.items()]), group, labels)
        elif units is None and scheme.units is None:
            raise InputError(
                f"{scheme} does not fix the number of units. Give units=, as a number or a dict by group."
            )
        else:
            cells = cls(
                np.array([whole("units", scheme.units if units is None else units, 1)]),
                np.zeros(1, np.intp),
                (),
            )
        limits.check("units", cells.units.sum(dtype=float), limits.UNITS)
        return cells.checked(scheme)

    def checked(self, scheme: Scheme) -> Cells:
        scheme.check_units(int(self.units.sum()))
        if np.any(self.units % scheme.set_size):
            raise InputError(
                f"{scheme} runs sets of like units, so each of {listed(self.units)} must be a multiple of its size."
            )
        return self

    def layout(self, model: Model) -> Layout:
        return Layout(
            model, self.groups, Design(model.formula, self.covariates, self.units) if model.formula else None
        )


@dataclass(frozen=True, eq=False)
class Simulator:
    """Runs tests under a layout's model: by a scheme, or else conditionally on an observed test's censoring."""

    layout: Layout
    group: Array  # of each cell
    x: Array | None
    scheme: Scheme | None
    units: Array
    observed: Records | None = None
    resolution: float | None = None

    @classmethod
    def planned(cls, model: Model, cells: Cells, scheme: Scheme) -> Simulator:
        layout = cells.layout(model)
        return cls(layout, cells.group, layout.design.x if layout.design else None, scheme, cells.units)

    @classmethod
    def replaying(cls, problem: Problem) -> Simulator:
        rows, data = problem.rows, problem.data
        if data.scheme is None:
            return cls(problem.layout, rows.group, rows.x, None, rows.count, rows)
        keys = rows.group[:, None] if rows.x is None else np.column_stack([rows.group, rows.x])
        _, first, cell = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        units = np.bincount(cell.ravel(), rows.count).astype(np.int64)
        Cells(units, rows.group[first], data.groups).checked(data.scheme)
        x = None if rows.x is None else rows.x[first]
        return cls(problem.layout, rows.group[first], x, data.scheme, units, resolution=data.resolution)

    @property
    def method(self) -> str:
        if self.scheme is None:
            return "conditioning on the observed censoring, as the scheme is unknown"
        return f"replaying {self.scheme}"

    def by_cell(self, theta: Array, n_tests: int, rng: np.random.Generator) -> Records:
        """New tests, with the cell in `group`. `theta` is one vector, or one for each test."""
        lifetimes = ModelLifetimes(self.layout, theta, self.group, self.x)
        if self.scheme is None:
            assert self.observed is not None
            return replay_observed(self.observed, lifetimes, n_tests, rng)
        rig = RandomRig(lifetimes, self.units, n_tests, rng, self.scheme.set_size)
        self.scheme.run(rig)
        rows = rig.finish()
        if step := self.resolution:
            exact = rows.lower == rows.upper
            rounded = [
                np.where(exact, np.round(time / step) * step, time) for time in (rows.lower, rows.upper)
            ]
            lower, upper = widen(rounded[0], rounded[1], None, step)
            rows = replace(rows, lower=lower, upper=upper)
        return rows

    def __call__(self, theta: Array, n_tests: int, rng: np.random.Generator) -> Records:
        """New tests, ready for the likelihood."""
        return self.resolve(self.by_cell(theta, n_tests, rng))

    def resolve(self, rows: Records) -> Records:
        return replace(rows, group=self.group[rows.group], x=None if self.x is None else self.x[rows.group])

    def batches(
        self, theta: Array, n_tests: int, rng: np.random.Generator
    ) -> Iterator[tuple[slice, Records]]:
        """`by_cell` in batches of bounded size, each with its range of tests."""
        start, size = 0, 1
        while start < n_tests:
            span = slice(start, min(start + size, n_tests))
            rows = self.by_cell(theta if theta.ndim == 1 else theta[span], span.stop - start, rng)
            yield span, rows
            per_test = max(len(rows) / rows.n_tests, len(self.units), 10)
            start, size = span.stop, int(np.clip(BATCH_ROWS / per_test, 1, 100 * size))


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedTests(Shown, Sequence[LifeData]):
    """Many tests of one plan. Index it for a `LifeData`, or pass it whole to `fit_many`."""

    scheme: Scheme
    cells: Cells
    batches: list[Records]  # with the cell in `group`

    @cached_property
    def starts(self) -> Array:
        return np.cumsum([0, *(batch.n_tests for batch in self.batches)])

    def __len__(self) -> int:
        return int(self.starts[-1])

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        index = range(len(self))[index]
        b = int(np.searchsorted(self.starts, index, side="right")) - 1
        rows = self.batches[b].take(self.batches[b].test == index - self.starts[b])
        return life_data(rows, self.cells, self.scheme)

    def to_frame(self) -> pd.DataFrame:
        """The rows of every test, numbered from 0 in the column `test`."""
        moved = [replace(b, test=b.test + start) for b, start in zip(self.batches, self.starts, strict=False)]
        rows = Records.join(len(self), moved)
        rows = rows.take(np.lexsort((rows.upper, rows.lower, rows.test)))
        frame = life_data(rows, self.cells, None, in_order=True).to_frame()
        frame.insert(0, "test", rows.test)
        return frame

    def failures(self) -> pd.DataFrame:
        """The number of failures in each test and group."""
        k = len(self.cells.groups) or 1
        counts = [
            np.bincount(b.test * k + self.cells.group[b.group], b.count * np.isfinite(b.upper), b.n_tests * k)
            for b in self.batches
        ]
        return pd.DataFrame(
            np.concatenate(counts).reshape(-1, k).astype(np.int64), columns=list(self.cells.groups) or ["all"]
        )

    def _card(self) -> Card:
        title = f"{plural(len(self), 'simulated test')} of {plural(int(self.cells.units.sum()), 'unit')}: {self.scheme}"
        return Card([title, self.failures().mean().to_frame("mean failures")])


def life_data(rows: Records, cells: Cells, scheme: Scheme | None, in_order: bool = False) -> LifeData:
    """One simulated test, with the cell in `group`, as validated data."""
    rows = rows if in_order else rows.take(np.lexsort((rows.group, rows.upper, rows.lower)))
    labels = np.array(cells.groups, object)[cells.group[rows.group]] if cells.groups else None
    covariates = None if cells.covariates is None else cells.covariates.iloc[rows.group]
    return LifeData(
        rows.lower,
        rows.upper,
        rows.count,
        labels,
        groups=cells.groups or None,
        covariates=covariates,
        scheme=scheme,
    )


def as_scheme(scheme: Any) -> Scheme:
    if not isinstance(scheme, Scheme | str):
        raise InputError(f'scheme must be a scheme such as bc.ProgressiveTypeII("19*0,25"), not {scheme!r}.')
    return scheme if isinstance(scheme, Scheme) else parse_scheme(scheme)


def planned_test(model: Any, truth: Any, scheme: Any, units: Any) -> tuple[Simulator, Cells, Array]:
    """Check a design: its simulator, its cells and the true `theta`."""
    model, scheme = as_model(model), as_scheme(scheme)
    cells = Cells.of(units, scheme)
    if not cells.groups and isinstance(truth, Mapping):
        for name, label in map(split_key, truth):
            if label is not None and name in model.family.parameters:
                raise InputError(
                    f"The truth names the group {label!r}, so units= must be a dict of units by group."
                )
    simulator = Simulator.planned(model, cells, scheme)
    return simulator, cells, simulator.layout.pack(truth)


def simulate(
    model: Model | str,
    truth: Mapping[str, float],
    scheme: Scheme | str,
    units: Any = None,
    *,
    tests: int | None = None,
    seed: Seed = None,
) -> Any:
    """Simulate a life test, or many at once.

    Parameters
    ----------
    model, truth
        The model, and values for its free parameters, keyed like its priors.
    scheme
        The plan.
    units
        A number; a dict by group; or, for a model with a formula, a data frame of covariates with optional
        `count` and `group` columns. It may be left out if the plan fixes it.
    tests
        With this many, a `SimulatedTests` is returned in place of one `LifeData`.

    Examples
    --------
    >>> simulate("weibull", {"shape": 2, "scale": 10}, "TypeII(20)", units=45, seed=1).failures
    20
    """
    simulator, cells, theta = planned_test(model, truth, scheme, units)
    n_tests = 1 if tests is None else whole("tests", tests, 1, limits.REPLICATIONS)
    batches = []
    for _, rows in simulator.batches(theta, n_tests, generator(seed)):
        limits.check("simulated rows", len(rows) / rows.n_tests * n_tests, limits.EXPANDED, EXPANDING)
        batches.append(rows)
    result = SimulatedTests(as_scheme(scheme), cells, batches)
    return result[0] if tests is None else result


def apply_scheme(data: LifeData, scheme: Scheme | str, *, tests: int | None = None, seed: Seed = None) -> Any:
    """Censor a complete sample as a plan would have. Only the choice of units to remove is random.

    With `tests`, a `SimulatedTests` is returned in place of one `LifeData`.

    >>> apply_scheme(LifeData.from_times([4, 1, 3, 2]), "TypeII(2)").to_frame().values.tolist()
    [[1.0, 1.0, 1.0], [2.0, 2.0, 1.0], [2.0, inf, 2.0]]
    """
    scheme = as_scheme(scheme)
    if (
        not isinstance(data, LifeData)
        or np.any((data.lower < data.upper) & (data.count > 0))
        or data.entry is not None
    ):
        raise DataError(
            "apply_scheme needs a complete sample: a LifeData in which every unit has an exact failure time."
        )
    n_tests = 1 if tests is None else whole("tests", tests, 1, limits.REPLICATIONS)
    limits.check("units to follow one by one", float(data.units) * n_tests, limits.EXPANDED)
    table = data.covariates
    keys = (
        data.group
        if table is None
        else table.groupby([data.group, *table], dropna=False, sort=False).ngroup()
    )
    row = np.repeat(np.arange(len(data)), data.count)
    _, first, cell = np.unique(np.asarray(keys)[row], return_index=True, return_inverse=True)
    covariates = None if table is None else table.iloc[row[first]].reset_index(drop=True)
    cells = Cells(np.bincount(cell), data.group[row[first]], data.groups, covariates).checked(scheme)
    rig = SampleRig(data.lower[row], cell, n_tests, generator(seed), scheme.set_size)
    scheme.run(rig)
    result = SimulatedTests(scheme, cells, [rig.finish()])
    return result[0] if tests is None else result
