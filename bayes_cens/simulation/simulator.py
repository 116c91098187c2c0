"""Simulates tests under a model: planned ones, or repetitions of an observed one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._util.arguments import Array
from ..data.records import Records
from ..data.stress import names_in
from ..data.time_zero import with_negative_lives_censored
from ..data.virtual_age import under_repair
from ..errors import DataWarning, InputError, listed, warn
from ..lifetimes.keys import split_key
from ..likelihood.effects.selection import Selection
from ..likelihood.problem import Problem
from ..model.layout import Layout
from ..model.model import Model, ModelLike, as_model
from ..schemes import ByGroup, Scheme, as_scheme
from ..schemes.by_group import Block, blocks_of, fixed_units, with_groups_in
from ..schemes.rig import Rig
from .cohorts import WINDOW, Cohorts
from .field import FieldReplay
from .lifetimes import ModelLifetimes
from .masking import Masking
from .observed import replay_observed
from .paths import Paths
from .random_rig import RandomRig
from .repairs import Observation
from .rounding import Rounding
from .stepping_rig import SteppingRig

STACK_ROWS = 50_000  # rows simulated at a time; small enough to stay in cache


@dataclass(frozen=True, eq=False)
class Simulator:
    """Runs tests under a layout's model: by a scheme, or else conditionally on an observed test's censoring."""

    layout: Layout
    cohorts: Cohorts
    x: Array | None  # each cohort's design row
    scheme: Scheme | None
    observed: Records | None = None
    rounding: Rounding | None = None
    masking: Masking | None = None  # without it, no cause is recorded
    paths: Paths | None = None  # of observed units that have several rows
    in_field: FieldReplay | None = None  # for observed units whose censoring ages are random
    observation: Observation | None = None  # of repaired systems

    @classmethod
    def planned(cls, model: Model, cohorts: Cohorts, scheme: Scheme, masking: Any = None) -> Simulator:
        had_groups, cohorts = bool(cohorts.groups), cohorts.under(model)
        scheme = with_groups_in("group", scheme) if had_groups and not cohorts.groups else scheme
        layout = cohorts.layout(model)
        x = layout.design.x if layout.design else None
        simulator = cls(layout, cohorts, x, scheme, masking=Masking.of(masking, model.family))
        if model.family.repair is None:
            return simulator
        observation = Observation.planned(cohorts, scheme)
        return replace(simulator, cohorts=replace(cohorts, entry=None), observation=observation)

    @classmethod
    def replaying(cls, problem: Problem) -> Simulator:
        """The simulator that repeats ("replays") the observed test, with its units, conditions and censoring."""
        problem.refuse_weights(
            "Simulating the test",
            "It would need the sampling design behind the weights. Judge the fit by bc.plots.residuals and "
            "bc.plots.probability, which use the weights.",
        )
        rows, data, layout = problem.rows, problem.data, problem.layout
        table, sources = data.covariates if layout.design else None, problem.sources
        if data.scheme is None:
            if not rows.fields and rows.unit is None and not layout.lifetime.repair:
                fewer, kept = rows.merged(~rows.failed)  # a fleet may have many survivors of each age
                rows, sources = (fewer, sources[kept]) if 2 * len(fewer) < len(rows) else (rows, sources)
            first, units = np.arange(len(rows)), rows.count.astype(np.int64)
        else:
            keys = rows.group[:, None] if rows.x is None else np.column_stack([rows.group, rows.x])
            if isinstance(data.scheme, ByGroup) and data.scheme.column is not None:  # the formula may not separate them
                block = np.zeros(len(data))
                for k, (_, _, members) in enumerate(blocks_of(data.scheme, data.group, data.groups, data.covariates)):
                    block[members] = k
                keys, table = np.column_stack([keys, block[sources]]), data.covariates
            _, first, cohort = np.unique(keys, axis=0, return_index=True, return_inverse=True)
            units = np.bincount(cohort.ravel(), rows.count).astype(np.int64)
        covariates = None if table is None else table.iloc[sources[first]]
        window = {name: getattr(rows, name) for name in WINDOW if data.scheme is None}
        window |= {} if rows.is_continued is None else {"entry": None}  # a simulated path has its own entry times
        stress = data.stress if layout.time_scales else None
        cohorts = Cohorts(units, rows.group[first], data.groups, covariates, stress, **window)
        x = None if rows.x is None else rows.x[first]
        rounding, masking = Rounding.of(problem), Masking.seen_in(rows)
        if layout.lifetime.repair:
            observation = Observation.of(problem)
            return cls(layout, replace(cohorts, entry=None), x, None, masking=masking, observation=observation)
        if data.scheme is not None:
            return cls(layout, cohorts.checked(data.scheme), x, data.scheme, None, rounding, masking)
        lower, upper = (times[sources] for times in data.recorded_bounds)
        observed = replace(rows, lower=lower, upper=upper)
        if rows.is_continued is not None and rows.truncated_at is not None:
            raise InputError("A test with both start-stop rows and right truncation cannot be simulated.")
        paths = None if rows.is_continued is None else Paths.of(layout, observed)
        return cls(layout, cohorts, x, None, observed, rounding, masking, paths, FieldReplay.of(problem, observed))

    @property
    def method(self) -> str:
        rounded = f", with failures rounded to steps of {self.rounding.step:.4g}" if self.rounding else ""
        if self.observation is not None:
            return "repairing each system until its recorded end of observation"
        if self.paths is not None:
            return f"following each unit's recorded conditions, and after its failure those of a similar unit{rounded}"
        if self.in_field is not None:
            return f"keeping each unit's time in the field, with a random censoring age{rounded}"
        if self.scheme is None:
            return f"conditioning on the observed censoring, as the scheme is unknown{rounded}"
        return f"simulating {self.scheme}{rounded}"

    def __call__(self, theta: Array, n_tests: int, rng: np.random.Generator) -> Records:
        """New tests. `theta` is one vector, or one for each test."""
        layout, theta = self.layout.with_effects, self._with_effects(theta, n_tests, rng)
        lifetimes = ModelLifetimes.of(layout, theta, self.cohorts.group, self.x)
        rows = self.adopt(self.cohorts.on_record(self._run(lifetimes, n_tests, rng)))
        if self.masking is not None:
            rows = self.masking.applied(layout, rows, theta, rng)
        rows = self.rounding.as_fitted(self.adopt(self.rounding.rounded(rows))) if self.rounding else rows
        return with_negative_lives_censored(rows) if layout.lifetime.may_be_negative else rows

    def _with_effects(self, theta: Array, n_tests: int, rng: np.random.Generator) -> Array:
        """`theta` followed by new random effects for each test, unless it holds the effects already."""
        if not self.layout.integrates:
            return theta
        theta, distribution = np.broadcast_to(theta, (n_tests, self.layout.size)), self.layout.effect_distribution
        if selection := Selection.of(self.layout, self._as_rows()):
            return np.hstack([theta, selection.random_effects(theta, rng)])
        shape, given = (n_tests, sum(distribution.sizes)), theta[:, self.layout.dispersion].T
        return np.hstack([theta, distribution.sample(rng, shape, False, *given)])

    def _as_rows(self) -> Records:
        """The units as the rows of one test. Only their numbers, conditions and entry times mean anything."""
        if self.observed is not None:
            return self.observed
        cohorts, zeros = self.cohorts, np.zeros(len(self.cohorts.units))
        test = zeros.astype(np.intp)
        return Records(1, test, cohorts.group, zeros, zeros, 1.0 * cohorts.units, cohorts.entry, self.x)

    def _run(self, lifetimes: ModelLifetimes, n_tests: int, rng: np.random.Generator) -> Records:
        cohorts, time_scales = self.cohorts, self.layout.time_scales
        if self.observation is not None:
            return self.observation.logs(lifetimes, str(self.layout.lifetime.repair), n_tests, rng)
        if self.paths is not None:
            return self.paths.replay(lifetimes, n_tests, rng)
        if self.in_field is not None:
            return self.in_field.replay(lifetimes, n_tests, rng)
        if self.scheme is None:  # `replay_observed` allows for late entry itself
            assert self.observed is not None
            step = self.rounding.step if self.rounding else 0.0
            return replay_observed(self.observed, cohorts.truncating(lifetimes, at_entry=False), n_tests, rng, step)

        def run_block(block: Block) -> Records:
            _, scheme, members = block
            arguments = cohorts.units[members], cohorts.group[members], n_tests, rng, scheme.set_size
            if time_scales and time_scales.histories.n_waits and self.x is not None:
                histories, x = time_scales.histories, self.x[members]
                rig: Rig = SteppingRig(lifetimes.of_cohorts(members), histories, x, *arguments)
            else:
                rig = RandomRig(cohorts.truncating(lifetimes).of_cohorts(members), *arguments)
            scheme.run(rig)
            return rig.finish()

        return cohorts.run(self.scheme, run_block)

    def adopt(self, rows: Records) -> Records:
        """Simulated rows of these cohorts, with the groups and the design rows that this model gives them."""
        if (repair := self.layout.lifetime.repair) or rows.system is not None:
            if repair is None or rows.system is None:
                raise InputError("The simulated model and the fitted one must both be bc.Repairable, or neither.")
            rows = under_repair(rows, repair)
        assert rows.cohort is not None
        rows = rows if rows.cause is None else rows.with_modes(self.layout.lifetime.modes)
        x = None if self.x is None else self.x[rows.cohort]
        if x is not None and self.layout.time_scales and self.scheme is not None:
            x = self.layout.time_scales.histories.with_waits(x, rows)
        return replace(rows, group=self.cohorts.group[rows.cohort], x=x)

    def stacks(self, theta: Array, n_tests: int, rng: np.random.Generator) -> Iterator[tuple[slice, Records]]:
        """Yield new tests in stacks of bounded size, each with its slice of the `n_tests`."""
        start, size = 0, 1
        while start < n_tests:
            tests = slice(start, min(start + size, n_tests))
            rows = self(theta if theta.ndim == 1 else theta[tests], tests.stop - start, rng)
            yield tests, rows
            per_test = max(len(rows) / rows.n_tests, len(self.cohorts.units), 10)
            start, size = tests.stop, int(np.clip(STACK_ROWS / per_test, 1, 100 * size))


def planned_test(
    model: ModelLike, params: Any, scheme: Any, units: Any, masking: Any = None, stress: Any = None
) -> tuple[Simulator, Array]:
    """The simulator of a planned test and the true `theta`, from checked arguments."""
    model, scheme = as_model(model).with_causes_in(params.keys() if hasattr(params, "keys") else ()), as_scheme(scheme)
    if units is None and (units := fixed_units(scheme)) is None:
        raise InputError(
            f"{scheme} does not fix the number of units. Give units=, as one number or one for each group."
        )
    cohorts = Cohorts.of(units, model, stress)
    cohorts = cohorts if model.family.repair else cohorts.checked(scheme)
    if not cohorts.groups and isinstance(params, Mapping):
        for name, label in map(split_key, params):
            if label is not None and name in model.family.parameters:
                raise InputError(f"params= names the group {label!r}, so units= must be a dict of units by group.")
    simulator = Simulator.planned(model, cohorts, scheme, masking)
    if cohorts.stress is not None and simulator.layout.time_scales is None:
        stresses = listed(names_in(cohorts.stress))
        raise InputError(f"stress= changes {stresses}, but the model's formula does not use that. Add it to formula=.")
    for message in simulator.layout.design.doubts if simulator.layout.design else ():
        warn(message, DataWarning)
    return simulator, simulator.layout.pack(params)
