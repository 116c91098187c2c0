"""Runs tests under a model: planned ones, or replays of an observed one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._util.arguments import Array
from ..data.life_data import widen
from ..data.records import Records
from ..errors import DataWarning, InputError, warn
from ..lifetimes import Composed
from ..model.keys import split_key
from ..model.layout import Layout
from ..model.model import Model, as_model
from ..model.problem import Problem
from ..schemes import Scheme, parse_scheme
from .cohorts import Cohorts
from .masking import Masking
from .observed import replay_observed
from .random_rig import RandomRig

BATCH_ROWS = 50_000  # rows simulated at a time; small enough to stay in cache
_FARTHEST = 690  # of a log time; a vague prior can reach past floating point
_ALL_HAVE_FAILED = np.log(25)  # a log cumulative hazard


class ModelLifetimes:
    """The `Lifetimes` of some cohorts, under one `theta` for all tests or one for each."""

    def __init__(self, layout: Layout, theta: Array, group: Array, x: Array | None):
        self.lifetime = layout.lifetime
        self.u = layout.predictor.at(np.atleast_2d(theta), group, x)

    def _pick(self, test: Array, cohort: Array) -> list[Array]:
        return [value[0, cohort] if len(value) == 1 else value[test, cohort] for value in self.u]

    def cumulative_hazard(self, time: Array, test: Array, cohort: Array) -> Array:
        u = self._pick(test, cohort)
        log_sf = self.lifetime.log_survival(time, u)
        return (
            -np.where(time == np.inf, self.lifetime.log_never(u), log_sf) if self.lifetime.may_never_fail else -log_sf
        )

    def time_at(self, hazard: Array, test: Array, cohort: Array) -> Array:
        with np.errstate(divide="ignore"):
            log_time = self.lifetime.log_time_at(np.log(hazard), self._pick(test, cohort))
        if np.isnan(log_time).any():
            raise InputError(
                f"The {self.lifetime.name} quantile is not a number at these parameters; try bc.check_family."
            )
        time = np.exp(np.clip(log_time, -_FARTHEST, _FARTHEST))
        return np.where(log_time == np.inf, np.inf, time) if self.lifetime.may_never_fail else time

    def horizon(self, test: Array, cohort: Array) -> Array:
        if not (isinstance(self.lifetime, Composed) and self.lifetime.may_never_fail):
            return np.array(np.inf)
        ends = [leaf.log_time_at(_ALL_HAVE_FAILED, self._pick(test, cohort)) for leaf in self.lifetime.leaves]
        return np.exp(np.clip(np.max(ends, axis=0), -_FARTHEST, _FARTHEST))


@dataclass(frozen=True, eq=False)
class Simulator:
    """Runs tests under a layout's model: by a scheme, or else conditionally on an observed test's censoring."""

    layout: Layout
    cohorts: Cohorts
    x: Array | None  # each cohort's design row
    scheme: Scheme | None
    observed: Records | None = None
    resolution: float | None = None
    masking: Masking | None = None  # without it, no cause is recorded

    @classmethod
    def planned(cls, model: Model, cohorts: Cohorts, scheme: Scheme, masking: Any = None) -> Simulator:
        cohorts = cohorts.under(model)
        layout = cohorts.layout(model)
        x = layout.design.x if layout.design else None
        return cls(layout, cohorts, x, scheme, masking=Masking.of(masking, model.family))

    @classmethod
    def replaying(cls, problem: Problem) -> Simulator:
        rows, data, layout = problem.rows, problem.data, problem.layout
        if data.scheme is None:
            first, units = np.arange(len(rows)), rows.count.astype(np.int64)
        else:
            keys = rows.group[:, None] if rows.x is None else np.column_stack([rows.group, rows.x])
            _, first, cohort = np.unique(keys, axis=0, return_index=True, return_inverse=True)
            units = np.bincount(cohort.ravel(), rows.count).astype(np.int64)
        table = data.covariates if layout.design else None
        covariates = None if table is None else table.iloc[np.flatnonzero(data.count)[first]]
        cohorts = Cohorts(units, rows.group[first], data.groups, covariates)
        x = None if rows.x is None else rows.x[first]
        if data.scheme is None:
            return cls(layout, cohorts, x, None, rows, masking=Masking.seen_in(rows))
        return cls(layout, cohorts.checked(data.scheme), x, data.scheme, None, data.resolution, Masking.seen_in(rows))

    @property
    def method(self) -> str:
        if self.scheme is None:
            return "conditioning on the observed censoring, as the scheme is unknown"
        return f"replaying {self.scheme}"

    def __call__(self, theta: Array, n_tests: int, rng: np.random.Generator) -> Records:
        """New tests. `theta` is one vector, or one for each test."""
        lifetimes = ModelLifetimes(self.layout, theta, self.cohorts.group, self.x)
        if self.scheme is None:
            assert self.observed is not None
            return self._recorded(replay_observed(self.observed, lifetimes, n_tests, rng), theta, rng)
        rig = RandomRig(lifetimes, self.cohorts.units, n_tests, rng, self.scheme.set_size)
        self.scheme.run(rig)
        rows = self._recorded(rig.finish(self.cohorts.group), theta, rng)
        if step := self.resolution:
            exact = rows.exact
            rounded = [np.where(exact, np.round(time / step) * step, time) for time in (rows.lower, rows.upper)]
            lower, upper = widen(rounded[0], rounded[1], None, step)
            rows = replace(rows, lower=lower, upper=upper)
        return rows

    def _recorded(self, rows: Records, theta: Array, rng: np.random.Generator) -> Records:
        rows = self.adopt(rows)
        return rows if self.masking is None else self.masking.applied(self.layout, rows, theta, rng)

    def adopt(self, rows: Records) -> Records:
        """Simulated rows of these cohorts, with the groups and the design rows that this model gives them."""
        assert rows.cohort is not None
        rows = rows if rows.cause is None else rows.with_modes(self.layout.lifetime.modes)
        return replace(rows, group=self.cohorts.group[rows.cohort], x=None if self.x is None else self.x[rows.cohort])

    def batches(self, theta: Array, n_tests: int, rng: np.random.Generator) -> Iterator[tuple[slice, Records]]:
        """New tests in batches of bounded size, each with its range of tests."""
        start, size = 0, 1
        while start < n_tests:
            span = slice(start, min(start + size, n_tests))
            rows = self(theta if theta.ndim == 1 else theta[span], span.stop - start, rng)
            yield span, rows
            per_test = max(len(rows) / rows.n_tests, len(self.cohorts.units), 10)
            start, size = span.stop, int(np.clip(BATCH_ROWS / per_test, 1, 100 * size))


def as_scheme(scheme: Any) -> Scheme:
    if not isinstance(scheme, Scheme | str):
        raise InputError(f'scheme must be a scheme such as bc.ProgressiveTypeII("19*0,25"), not {scheme!r}.')
    return scheme if isinstance(scheme, Scheme) else parse_scheme(scheme)


def planned_test(model: Any, truth: Any, scheme: Any, units: Any, masking: Any = None) -> tuple[Simulator, Array]:
    """Check a design: its simulator and the true `theta`."""
    model, scheme = as_model(model).with_causes_in(truth.keys() if hasattr(truth, "keys") else ()), as_scheme(scheme)
    if units is None and scheme.units is None:
        raise InputError(
            f"{scheme} does not fix the number of units. Give units=, as one number or one for each group."
        )
    cohorts = Cohorts.of(scheme.units if units is None else units).checked(scheme)
    if not cohorts.groups and isinstance(truth, Mapping):
        for name, label in map(split_key, truth):
            if label is not None and name in model.family.parameters:
                raise InputError(f"The truth names the group {label!r}, so units= must be a dict of units by group.")
    simulator = Simulator.planned(model, cohorts, scheme, masking)
    for message in simulator.layout.design.doubts if simulator.layout.design else ():
        warn(message, DataWarning)
    return simulator, simulator.layout.pack(truth)
