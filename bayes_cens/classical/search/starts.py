"""Starting values from the data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..._util.arguments import Array
from ...data.records import Records
from ...data.time_zero import AT_ONCE
from ...lifetimes import Clues, Lifetime
from ...lifetimes.location_scale import has_location_and_scale
from ...lifetimes.placing import through
from ...likelihood.likelihood import Likelihood
from ...model.layout import Layout
from ...model.life import Life
from ...model.model import Model
from ...numerics.newton import Status, maximise

_MEDIAN_HAZARD = 0.7  # the cumulative hazard at the median
_FEW_STEPS = 6
_ROOM = 0.3  # between the data and an end of the support, in spreads
_SHARE_BETWEEN_BATCHES = 0.4  # of the spread, as a start for a random term's sd


class _Strata(NamedTuple):
    """Some rows, summarised for each of `size` strata. A lone stratum's summaries are scalars, which are quicker."""

    size: int
    stratum: Array
    units: Array

    @classmethod
    def of(cls, rows: Records, n_groups: int) -> _Strata:
        size = rows.n_tests * n_groups
        return cls(size, rows.test if size == 1 else rows.strata(n_groups), rows.count)

    def take(self, some: Array | slice) -> _Strata:
        return _Strata(self.size, self.stratum if self.size == 1 else self.stratum[some], self.units[some])

    def total(self, values: Array | None = None) -> Any:
        """The sum of `values` over each stratum's units; without values, the number of units."""
        if self.size == 1:
            return self.units.sum() if values is None else self.units @ values
        return np.bincount(self.stratum, self.units if values is None else self.units * values, self.size)

    def has(self, condition: Array) -> Any:
        return condition.any() if self.size == 1 else np.bincount(self.stratum, condition, self.size) > 0

    def extreme(self, pick: np.ufunc, values: Array, empty: float) -> Any:
        if self.size == 1:
            return pick.reduce(values, initial=empty)
        result = np.full(self.size, empty)
        pick.at(result, self.stratum, values)
        return result

    def by_row(self, summary: Array) -> Array:
        return summary if self.size == 1 else summary[self.stratum]


@dataclass(frozen=True)
class SampleSummary:
    """A few summaries of each group of each test. Every array has shape (tests, groups)."""

    failures: Array
    log_time: Array  # of the typical failure
    clues: Clues
    latest_alive: Array  # the largest lower bound
    earliest_dead: Array  # the smallest upper bound
    exact: Array  # whether any failure time is exact
    bracketed: Array  # whether any failure has a positive lower bound

    @classmethod
    def of(cls, rows: Records, n_groups: int) -> SampleSummary:
        with np.errstate(all="ignore"):
            everyone, failing = _Strata.of(rows, n_groups), np.flatnonzero(rows.failed)
            failed, lower, upper = everyone.take(failing), rows.lower[failing], rows.upper[failing]
            time = rows.lower.copy()
            time[failing] = failure_time = lower / 2 + upper / 2
            is_timed = slice(None) if (failure_time > AT_ONCE).all() else failure_time > AT_ONCE
            timed, log_time = failed.take(is_timed), np.log(failure_time[is_timed])
            failures, units, dated = failed.total(), everyone.total(), timed.total()
            last = everyone.extreme(np.maximum, time, 0.0)
            log_last = np.log(last + (last == 0))
            mean = np.where(dated > 0, timed.total(log_time) / dated, log_last)
            sd = np.sqrt(timed.total((log_time - timed.by_row(mean)) ** 2) / np.maximum(dated, 1))
            spread = np.maximum(sd, (log_last - mean) / 2.5)
            spread = np.where(spread > 1e-9, spread, 1.0)
            # The hazard so far: an exponential's estimate of it, or for heavy tails the share that has failed.
            seen = np.maximum(failures, 0.5)
            hazard = np.fmax(
                seen * np.exp(mean) / np.maximum(everyone.total(time), np.exp(mean)),
                0.4 * seen / np.maximum(units, 1),
            )
            reach = np.maximum(mean - timed.extreme(np.minimum, log_time, np.inf), 0)

        def by_group(values: Array) -> Array:
            return np.asarray(values).reshape(rows.n_tests, n_groups)

        return cls(
            failures=by_group(failures),
            log_time=by_group(mean),
            clues=Clues(by_group(spread), by_group(np.minimum(hazard, _MEDIAN_HAZARD)), by_group(reach)),
            latest_alive=by_group(everyone.extreme(np.maximum, rows.lower, 0.0)),
            earliest_dead=by_group(failed.extreme(np.minimum, upper, np.inf)),
            exact=by_group(failed.has(lower == upper)),
            bracketed=by_group(failed.has(lower > 0)),
        )

    @cached_property
    def all_spread(self) -> bool:
        """Whether in every group some unit is known to have outlived another, as in nearly all data."""
        return bool((self.latest_alive > self.earliest_dead).all())

    def as_one_sample(self) -> SampleSummary:
        """The summary, with every group given the pattern of failures that the groups show together."""
        together = {"failures": np.sum, "latest_alive": np.max, "earliest_dead": np.min, "exact": np.any}
        patterns: dict[str, Any] = {
            name: np.broadcast_to(combine(getattr(self, name), axis=1, keepdims=True), self.failures.shape)  # type: ignore[operator]
            for name, combine in together.items()
        }
        return replace(self, **patterns)

    def narrowed(self, group: int) -> SampleSummary:
        """The summary if one group's lives were concentrated at one time, and that group outweighed the others."""
        is_narrowed = np.arange(self.failures.shape[1]) == group
        with np.errstate(divide="ignore"):
            log_time = np.where(is_narrowed, np.log(self.latest_alive / 2 + self.earliest_dead / 2), self.log_time)
        clues = self.clues._replace(
            spread=np.where(is_narrowed, 0.01, self.clues.spread),
            hazard=np.where(is_narrowed, _MEDIAN_HAZARD, self.clues.hazard),
        )
        return replace(self, failures=np.where(is_narrowed, 1e12, self.failures), log_time=log_time, clues=clues)


def starting_points(layout: Layout, summary: SampleSummary, neutral: bool = False) -> list[Array]:
    """Starts of shape (tests, positions), one for each guess; with `neutral`, one with unit-free parameters of 1."""
    with np.errstate(all="ignore"):
        guesses = [np.zeros(len(layout.lifetime.parameters))] if neutral else layout.lifetime.guesses(summary.clues)
        return [_calibrated(layout, summary, list(map(np.asarray, guess))) for guess in guesses]


def _calibrated(layout: Layout, summary: SampleSummary, u: list[Array]) -> Array:
    """Keep the guessed shapes, and set the time scale so that the hazard at the typical failure is the one seen."""
    lifetime = layout.lifetime
    if layout.model.shared or not layout.predictor.all_free:
        projected = layout.predictor.by_group(_projected(layout, summary, u))
        # A guessed location and scale are not yet in the data's unit, so they cannot be mixed with a fixed one.
        u = [*u[:2], *projected[2:]] if has_location_and_scale(lifetime) else projected
    if lifetime.time_power.any():
        guessed = lifetime.log_time_at(np.log(summary.clues.hazard), u)
        u = lifetime.stretched(u, summary.log_time - np.where(guessed == -np.inf, 0.0, guessed))
    else:
        u = through(lifetime, u, layout.predictor.free, summary.log_time, summary.clues)
    for j, side in lifetime.time_support.parameters.items():  # an end of the support must leave every unit inside
        extreme = (
            side * np.log(summary.latest_alive if side > 0 else summary.earliest_dead) + _ROOM * summary.clues.spread
        )
        is_shared = lifetime.parameters[j] in layout.model.shared
        u[j] = side * np.fmax(side * u[j], extreme.max(axis=1, keepdims=True) if is_shared else extreme)
    theta = _projected(layout, summary, u)
    return np.where(np.isfinite(theta), theta, 0.0)


def _projected(layout: Layout, summary: SampleSummary, u: list[Array]) -> Array:
    """`theta` from each group's own parameters. A shared one is their mean, weighted by the failures."""
    weights = summary.failures + 0.01
    theta = np.zeros((len(weights), layout.size))
    for j, (value, column) in enumerate(zip(u, layout.predictor.index.T, strict=True)):
        free = layout.predictor.free[:, j]
        if layout.lifetime.parameters[j] in layout.model.shared and free[0]:
            theta[:, column[0]] = (value * weights).sum(axis=1) / weights.sum(axis=1)
        elif layout.predictor.all_free:
            theta[:, column] = value
        else:
            theta[:, column[free]] = value[..., free] if np.shape(value)[-1:] == free.shape else value
    for i, term in enumerate(layout.design.random if layout.design else (), layout.sds.start):
        spread = 1.0 if term.target.stretch is None else summary.clues.spread.mean(axis=1)
        theta[:, i] = np.log(_SHARE_BETWEEN_BATCHES * spread / term.size)
    return theta


def composed_starts(layout: Layout, rows: Records) -> list[Array]:
    """Starts of shape (tests, positions), one for each way that the lifetime has of sharing rows among its parts."""
    coefficients, rows = _without_covariates(layout, rows)
    summary, starts = SampleSummary.of(rows, layout.n_groups), []
    with np.errstate(all="ignore"):
        for u in layout.lifetime.starts(rows.by_group(layout.n_groups), _guess):
            starts.append(_projected(layout, summary, [value.reshape(summary.failures.shape) for value in u]))
            starts[-1][:, layout.predictor.coefficients] = coefficients
    return starts


def _guess(lifetime: Lifetime, rows: Records, optima: bool = False) -> list[Array]:
    layout = _alone(lifetime)
    theta = starting_points(layout, SampleSummary.of(rows, 1))[0]
    return list((maximise(Likelihood.of(layout, rows), theta, layout.scale, _FEW_STEPS).theta if optima else theta).T)


@lru_cache(maxsize=64)
def _alone(lifetime: Lifetime) -> Layout:
    return Layout(Model(lifetime))


def _without_covariates(layout: Layout, rows: Records) -> tuple[Array, Records]:
    """Coefficients from a Weibull regression, and the rows with their equivalent times at the covariates' mean."""
    design = layout.design
    coefficients = np.zeros((rows.n_tests, layout.predictor.loadings.shape[1]))
    if design is None or rows.x is None or not design.stretching:
        return coefficients, replace(rows, x=None)
    weibull = Model("weibull", "shape", formula=design.stretching[0].terms.formula)
    plain, rows = Layout(weibull, layout.groups, design.under(weibull.family)), replace(rows, x=design.narrowed(rows.x))
    summary = SampleSummary.of(rows, plain.n_groups)
    fits = maximise(
        Likelihood.of(plain, rows),
        starting_points(plain, summary, plain.time_scales is not None)[0],
        plain.scale,
    )
    theta = np.where((fits.status == Status.MAXIMUM)[:, None], fits.theta, 0.0)
    for target, terms, columns in design.stretching:
        if terms.formula == weibull.formula and target.stretch is not None:
            log_acceleration = target.stretch[np.abs(target.stretch).argmax()]
            coefficients[:, columns[: len(terms.names)]] = theta[:, plain.predictor.coefficients] / log_acceleration
    life, stratum = Life.of(plain, rows.x), rows.strata(plain.n_groups)
    as_tested, at_the_mean = life.by_row(theta, stratum), plain.predictor.by_row(theta, stratum, None)

    def carried(time: Array) -> Array:
        with np.errstate(all="ignore"):
            level = as_tested.value("log_cumulative_hazard", np.log(time))
            return np.where((time > 0) & (time < np.inf), np.exp(plain.lifetime.log_time_at(level, at_the_mean)), time)

    return coefficients, replace(rows.with_times(carried), x=None)
