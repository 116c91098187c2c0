"""The times of further failures, and of the failures of a future test. Each is simulated under many draws."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from .._util.arguments import Array, choice, whole
from .._util.display import plural
from .._util.progress import clocked
from ..data.records import Records
from ..data.time_zero import as_reported
from ..draws import Draws
from ..errors import InputError
from ..formulas import log1mexp
from ..likelihood.problem import Problem
from ..model.life import Life
from ..schemes import Scheme
from ..schemes.by_group import Block, fixed_units
from ..simulation.cohorts import Cohorts
from ..simulation.lifetimes import ModelLifetimes
from ..simulation.random_rig import RandomRig
from .units import COLUMNS, survivors, unfailed

_DRAWS, _FEWEST_DRAWS = 20_000, 4000  # the chance beyond a 95% limit then has an error of 0.11%, or 0.25%
_WORK = 20_000_000  # the budget of simulated times, which the number of draws is reduced to meet
_AT_ONCE, _MOST_FOR_A_DRAW = 400_000, 50_000
_MOST_LISTED = 1000  # failures in a table
_TRIAL_DRAWS, _WORTH_LISTING = 200, 0.05  # to find how many failures a test may have; the least chance of one


def _in_chunks(draws: Draws, times_per_draw: float, rng: np.random.Generator) -> Iterator[Array]:
    """Random values of `theta` in chunks, for a simulation of `times_per_draw` failure times at each value."""
    limits.check(
        "failures to simulate for each draw", times_per_draw, _MOST_FOR_A_DRAW, "Give a smaller k, or fewer units."
    )
    theta = draws.at_random(int(np.clip(_WORK / times_per_draw, _FEWEST_DRAWS, _DRAWS)), rng)
    return iter(np.array_split(theta, min(1 + int(len(theta) * times_per_draw / _AT_ONCE), len(theta))))


def _limits(times: Array, prob: float) -> Array:
    return as_reported(np.quantile(times, [0.5, (1 - prob) / 2, (1 + prob) / 2], method="inverted_cdf"))


def _numbers(k: Any) -> list[int]:
    numbers = [whole("k", number, 1) for number in (k if np.ndim(k) else [k])]
    if not 0 < len(numbers) <= _MOST_LISTED:
        raise InputError(
            f"k must be a failure's rank, such as 1 for the first, or a list of 1 to {_MOST_LISTED:,} ranks."
        )
    return numbers


def _alike(rows: Records) -> Records:
    """One row for all the units of one group, age and conditions."""
    key = np.column_stack([column for column in (rows.lower, rows.group, rows.x) if column is not None])
    _, first, same_as = np.unique(key, axis=0, return_index=True, return_inverse=True)
    return replace(rows.take(first), count=np.bincount(same_as.ravel(), rows.count))


def _from_their_ages(problem: Problem, rows: Records, theta: Array) -> ModelLifetimes:
    whole_lives = ModelLifetimes.of(problem.layout, theta, rows.group, rows.x)
    return whole_lives.truncated(rows.lower, np.full(len(rows), np.inf))


def _kth_times(problem: Problem, draws: Draws, rows: Records, k: int, rng: np.random.Generator) -> Array:
    """Simulated times of the k-th failure, shape (draws,).

    Only each row's first k failures can be the k-th overall; or, counting from the end, its last n + 1 - k.
    """
    from_the_end = int(rows.count.sum()) + 1 - k
    depth = 1 if len(rows) == 1 else min(k, from_the_end)
    row = np.repeat(np.arange(len(rows)), np.minimum(rows.count, depth).astype(np.int64))
    first_of_row, found = np.searchsorted(row, row), []
    left = rows.count[row] - (np.arange(len(row)) - first_of_row)
    for theta in _in_chunks(draws, len(row), rng):
        if len(rows) == 1:  # the share that has failed by then has a beta distribution
            hazard = np.log1p(rng.gamma(k, size=(len(theta), 1)) / rng.gamma(from_the_end, size=(len(theta), 1)))
        else:
            gaps = rng.standard_exponential((len(theta), len(row))) / left
            total = np.cumsum(gaps, axis=1)
            hazard = total - (total - gaps)[:, first_of_row]
            hazard = hazard if k <= from_the_end else -log1mexp(-hazard)
        times = _from_their_ages(problem, rows, theta).time_at(hazard, np.arange(len(theta))[:, None], row)
        found.append(np.sort(times, axis=1)[:, depth - 1 if k <= from_the_end else -depth])
    return np.concatenate(found)


@clocked("Predicting")
def next_failures(
    problem: Problem, draws: Draws, k: Any, prob: float, among: str, rng: np.random.Generator
) -> pd.DataFrame:
    by_stage = choice("among", among, ("all", "survivors", "stage")) == "stage"
    rows, numbers = _alike(survivors(problem) if among == "survivors" else unfailed(problem)), _numbers(k)
    stages, stage = np.unique(np.column_stack([rows.lower, rows.group]) * by_stage, axis=0, return_inverse=True)
    units = np.bincount(stage.ravel(), rows.count).astype(np.int64)
    if max(numbers) > units.max():
        where = " among those removed at any one time" if by_stage else ""
        raise InputError(f"k is {max(numbers):,}, but no more than {units.max():,} units are left to fail{where}.")
    limits.check("failures to predict", len(stages) * len(numbers), _MOST_LISTED, "Use among='all'.")
    table = []
    for i, (time, group) in enumerate(stages):
        labels = {"group": problem.layout.groups[int(group)]} if problem.layout.groups else {}
        for number in (number for number in numbers if number <= units[i]):
            ends = _limits(_kth_times(problem, draws, rows.take(stage.ravel() == i), number, rng), prob)
            head = labels | {"removed_at": time} if by_stage else {}
            table.append(head | {"k": number, "units": units[i]} | dict(zip(COLUMNS, ends, strict=True)))
    return pd.DataFrame(table) if by_stage else pd.DataFrame(table).set_index("k")


def _run(
    scheme: Scheme, lifetimes: ModelLifetimes, cohorts: Cohorts, n_tests: int, rng: Any, now: float = 0
) -> Records:
    def run_block(block: Block) -> Records:
        _, plan, i = block
        rig = RandomRig(lifetimes.of_cohorts(i), cohorts.units[i], cohorts.group[i], n_tests, rng, plan.set_size)
        rig.now[:] = now
        plan.run(rig)
        return rig.finish()

    return cohorts.run(scheme, run_block)


def _ends(rows: Records, lifetimes: ModelLifetimes, n_cohorts: int) -> Array:
    """Each test's last time; infinite if it was still waiting when every unit that can fail had done so."""
    ends, times = np.zeros(rows.n_tests), rows.exit_time
    horizons = lifetimes.horizon(np.arange(rows.n_tests)[:, None], np.arange(n_cohorts))
    np.maximum.at(ends, rows.test, np.where(np.isin(times, horizons), np.inf, times))
    return ends


@clocked("Predicting")
def end_of_test(
    problem: Problem, draws: Draws, rest: Scheme | None, prob: float, rng: np.random.Generator
) -> pd.Series:
    rows = _alike(survivors(problem))
    if rows.lower.min() < rows.lower.max():
        raise InputError(
            f"The survivors' ages run from {rows.lower.min():g} to {rows.lower.max():g}, so they did not start one "
            "test together, and the end of the test is not defined. predict_next gives the ages of further failures."
        )
    if rest is None:
        times = _kth_times(problem, draws, rows, int(rows.count.sum()), rng)
    else:
        cohorts = Cohorts(rows.count.astype(np.int64), rows.group, problem.layout.groups).checked(rest)

        def run(theta: Array) -> tuple[Records, ModelLifetimes]:
            lifetimes = _from_their_ages(problem, rows, theta)
            return _run(rest, lifetimes, cohorts, len(theta), rng, now=rows.lower[0]), lifetimes

        ends = [_ends(*run(theta), len(rows)) for theta in _in_chunks(draws, len(run(draws.at_random(1, rng))[0]), rng)]
        times = np.maximum(np.concatenate(ends), rows.lower[0])
    name = f"end of the test, for the {plural(int(rows.count.sum()), 'unit')} still working at time {rows.lower[0]:g}"
    return pd.Series(_limits(times, prob), COLUMNS, name=name)


@clocked("Predicting")
def future_test(
    problem: Problem, draws: Draws, scheme: Scheme, units: Any, k: Any, prob: float, at: Any, rng: np.random.Generator
) -> pd.DataFrame:
    layout, life = problem.layout, Life.at_conditions(problem.layout, at)
    if life.unknown_terms:
        raise InputError(
            "A test of a new batch cannot be predicted, as its random effect is unknown. In at=, name a fitted batch."
        )
    cohorts = _future_cohorts(problem, scheme, units)
    groups = np.array([layout.group_position(label) for label in cohorts.groups] or [0])
    by_cohort = life if life.x is None else replace(life, x=np.tile(life.x, (len(groups), 1)))

    def run(theta: Array) -> tuple[Records, ModelLifetimes]:
        lifetimes = ModelLifetimes(by_cohort.at(theta, groups))
        return _run(scheme, lifetimes, cohorts, len(theta), rng), lifetimes

    trial = run(draws.at_random(_TRIAL_DRAWS, rng))[0]
    most = int(np.bincount(trial.test, trial.count * trial.failed).max())
    if k is None:
        limits.check("failures to list", most, _MOST_LISTED, "Choose some with k=.")
    numbers, found = np.array(list(range(1, most + 1)) if k is None else _numbers(k), int), []
    for theta in _in_chunks(draws, len(trial) / _TRIAL_DRAWS + len(numbers), rng):
        rows, lifetimes = run(theta)
        found.append(np.column_stack([_failure_times(rows, numbers), _ends(rows, lifetimes, len(groups))]))
    reached = [times[~np.isnan(times)] for times in np.concatenate(found).T]
    table = pd.DataFrame(
        [[len(t) / len(reached[-1]), *(_limits(t, prob) if len(t) else [np.nan] * 3)] for t in reached],
        pd.Index([*numbers.tolist(), "end"], name="failure"),
        ["chance", *COLUMNS],
    )
    return table[table.chance >= _WORTH_LISTING] if k is None else table


def _future_cohorts(problem: Problem, scheme: Scheme, units: Any) -> Cohorts:
    """The future test's units: by default as many as the scheme fixes, or else as each group of the fitted test had."""
    labels = problem.layout.groups
    if units is None and isinstance(by_block := fixed_units(scheme), dict):
        units = by_block
    elif units is None:
        tested = np.bincount(problem.rows.last.group, problem.rows.last.units, problem.layout.n_groups)
        units = dict(zip(labels, tested, strict=True)) if len(labels) > 1 else scheme.units or tested[0]
    if isinstance(units, pd.DataFrame) or (len(labels) > 1 and not isinstance(units, dict)):
        raise InputError("units must be a number or, if the fit has groups, a dict by group. Give conditions in at=.")
    return Cohorts.of(units).checked(scheme)


def _failure_times(rows: Records, numbers: Array) -> Array:
    """When each test finds the failures with these numbers; NaN where it ends first."""
    failed = rows.take(rows.failed)
    failed = failed.take(np.lexsort((failed.upper, failed.test)))
    failures = np.bincount(failed.test, failed.count, rows.n_tests)[:, None]
    place = np.searchsorted(np.cumsum(failed.count), np.cumsum(failures)[:, None] - failures + numbers)
    return np.where(numbers <= failures, np.append(failed.upper, np.nan)[place], np.nan)
