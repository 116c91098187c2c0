"""A history is a stress profile together with a unit's constant covariates. It gives the unit's terms at any time."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ... import limits
from ..._util.arguments import Array
from ...data.records import Records
from ...data.stress import Profile, Steps
from ...numerics.logs import log_sum
from ...numerics.quadrature import gauss_legendre, tanh_sinh
from ..regression.terms import Terms
from ..regression.tested import Tested
from .past import Completed, Past, numbered

NEVER = 1e300  # the start of a stage that does not come
_ROUNDING = 1e-12  # a time this near a step is at the step, whatever a change of unit or a log has done to it
_EARLIEST, _LATEST = 1e-200, 1e290
_CONSTANT = Steps(none=[0])  # the profile of history 0, whose terms are in the design row itself
_TOLERANCE, _STEEPEST = 1e-9, 60.0  # a rule's relative error, where log life changes by so much for one sd of a term


def _rules() -> tuple[Array, Array]:
    """Places in (0, 1) and log weights, shape (rules, nodes), from the smallest rule up. The padding has no weight.

    The last is tanh-sinh, since a power of a stress that starts from 0 is not smooth there. It is good to 1e-9 for
    powers up to 60.
    """
    log_places, _, weights = tanh_sinh(1 / 9, 3.0)
    rules = [((1 + points) / 2, weights / 2) for points, weights in map(gauss_legendre, (1, 2, 4, 8, 16, 32))]
    table = np.array([np.pad(rule, ((0, 0), (0, len(weights) - len(rule[0])))) for rule in rules])
    with np.errstate(divide="ignore"):
        return np.vstack([table[:, 0], np.exp(log_places)]), np.log(np.vstack([table[:, 1], weights]))


_PLACES, _LOG_WEIGHTS = _rules()
_IS_NODE = np.isfinite(_LOG_WEIGHTS)
_N_NODES = _IS_NODE.sum(axis=1)


class Histories:
    """The histories so far, numbered from 1. `blocks` are the formulas that rescale time, with their columns."""

    def __init__(self, blocks: Sequence[tuple[Terms, list[int]]], width: int, n_waits: int):
        self.blocks, self.width = list(blocks), width
        self.n_waits = n_waits  # the most steps of one profile that wait for a failure
        self.profiles: list[Profile] = [_CONSTANT]
        self.profile = np.zeros(1, np.intp)  # by history. Equal profiles of two groups count failures separately
        self._covariates: list[pd.DataFrame] = [pd.DataFrame(index=[0])]  # for each profile, by history
        self._numbers: dict[tuple[Any, ...], int] = {}
        self._starts = np.zeros((1, 1))  # (profiles, stages)
        self._rule = np.zeros((1, 1), np.intp)  # (profiles, stages): each stage's quadrature rule
        # The nodes of the stages, in order. A step has one node.
        self._stage, self._log_weight = np.zeros((1, 1), np.intp), np.zeros((1, 1))  # (profiles, nodes)
        self._x = np.zeros((1, 1, width))  # (histories, nodes, columns)

    def add(self, tested: Tested) -> Array:
        """Register the histories, and return each row's history number, shape (rows,); 0 for a row of no units."""
        table = pd.DataFrame(index=range(len(tested.count))) if tested.table is None else tested.table
        history = np.zeros(len(table), np.intp)
        for k, profile in enumerate(tested.profiles):
            if not len(rows := np.flatnonzero((tested.profile == k) & (tested.count > 0))):
                continue
            needed = {name for terms, _ in self.blocks for name in terms.columns}.difference(profile.stresses)
            fixed = table[sorted(needed)].iloc[rows]
            same_as = (
                fixed.groupby(list(fixed), sort=False).ngroup().to_numpy() if needed else np.zeros(len(rows), np.intp)
            )
            distinct = fixed.iloc[np.unique(same_as, return_index=True)[1]]
            key = (k, profile, *distinct.itertuples(index=False, name=None))
            if key not in self._numbers:
                self._numbers[key] = self._append(profile, distinct)
            history[rows] = self._numbers[key] + same_as
        return history

    def _append(self, profile: Profile, covariates: pd.DataFrame) -> int:
        first, starts = len(self.profile), np.minimum(profile.starts, NEVER)
        # A ramp's last stage is never completed, and its terms need not be finite unless a unit gets there.
        rule = self._rules_along(profile, covariates) if profile.slopes else np.zeros(len(starts), np.intp)
        stage, node = np.nonzero(_IS_NODE[rule])
        n_cells = (first + len(covariates)) * max(len(stage), self._x.shape[1]) * self.width
        limits.check("histories times stages", n_cells, limits.CELLS)
        self._x = _stacked(self._x, self._at_nodes(profile, covariates, stage, _PLACES[rule[stage], node]))
        self.profile = np.append(self.profile, np.full(len(covariates), len(self.profiles)))
        self.profiles.append(profile)
        self._covariates.append(covariates.set_axis(first + np.arange(len(covariates))))
        self._starts = _stacked(self._starts, starts[None], NEVER)
        self._rule = _stacked(self._rule, np.pad(rule, (0, len(starts) - len(rule)))[None])
        self._stage = _stacked(self._stage, stage[None])
        self._log_weight = _stacked(self._log_weight, _LOG_WEIGHTS[rule[stage], node][None])
        return first

    def _rules_along(self, ramp: Profile, covariates: pd.DataFrame) -> Array:
        """For each slope of a ramp, the smallest rule that agrees with the next at steep coefficients."""
        steepest = np.ones(self.width)  # an offset's coefficient is 1
        for terms, columns in self.blocks:
            steepest[columns[: len(terms.spread)]] = _STEEPEST / terms.spread

        def log_integrals(stages: Array, rule: int) -> Array:
            places, log_weights = _PLACES[rule, _IS_NODE[rule]], _LOG_WEIGHTS[rule, _IS_NODE[rule]]
            x = self._at_nodes(ramp, covariates, np.repeat(stages, len(places)), np.tile(places, len(stages)))
            exponents = (x * steepest).reshape(len(x), len(stages), len(places), -1).transpose(1, 0, 3, 2)
            return np.hstack([log_sum(log_weights + sign * exponents).reshape(len(stages), -1) for sign in (1, -1)])

        rules, unsettled = np.ones(len(ramp.starts) - 1, np.intp), np.arange(len(ramp.starts) - 1)
        coarse = log_integrals(unsettled, 1)
        for rule in range(2, len(_PLACES)):
            fine = log_integrals(unsettled, rule)
            differs = np.abs(fine - coarse).max(axis=1) > _TOLERANCE
            unsettled, coarse = unsettled[differs], fine[differs]
            rules[unsettled] = rule
            if not len(unsettled):
                break
        return rules

    def _at_nodes(self, profile: Profile, covariates: pd.DataFrame, stage: Array, place: Array) -> Array:
        """The terms at these places within stages, for each row of `covariates`, shape (rows, places, columns)."""
        n, starts = len(covariates), np.minimum([*profile.starts, NEVER], NEVER)
        limits.check("histories times stages", n * len(stage) * self.width, limits.CELLS)
        time = _between(starts[stage], starts[stage + 1], place)
        x = self._terms(profile, covariates, np.arange(n).repeat(len(stage)), np.tile(stage, n), np.tile(time, n))
        return x.reshape(n, len(stage), -1)

    def _terms(self, profile: Profile, covariates: pd.DataFrame, row: Array, stage: Array, time: Array) -> Array:
        """The terms for these rows of `covariates` at these stages and times, shape (len(row), width)."""
        constant = {name: covariates[name].array[row] for name in covariates}
        table, x = pd.DataFrame(constant | profile.at(stage, time), copy=False), np.zeros((len(row), self.width))
        for terms, columns in self.blocks:
            x[:, columns] = terms.on(table, np.ones(len(row)), where=f"Under {profile}")
        return x

    def only(self, terms: Terms, columns: list[int]) -> Histories:
        """A copy with the same history numbers, for a design that has just one of the formulas."""
        other = copy.copy(self)
        other.blocks, other.width = [(terms, list(range(len(columns))))], len(columns)
        other._x = self._x[..., columns]
        return other

    def _worked_out(self, history: Array, stage: Array, time: Array) -> Array:
        """The terms of these histories at these stages and times, shape (len(history), width)."""
        x = np.zeros((len(history), self.width))
        for k in np.unique(self.profile[history]).tolist():
            rows, covariates = np.flatnonzero(self.profile[history] == k), self._covariates[k]
            x[rows] = self._terms(
                self.profiles[k], covariates, history[rows] - covariates.index[0], stage[rows], time[rows]
            )
        return x

    def slopes(self, history: Array) -> Array:
        return np.asarray(np.array([profile.slopes for profile in self.profiles])[self.profile[history]])

    @property
    def most_nodes(self) -> int:
        """The most nodes in one stage."""
        return int(_N_NODES[self._rule.max()])

    def starts(self, ends: Array) -> Array:
        """When each stage begins, shape (units, stages). `ends` is the design rows from the history's column on."""
        history, waited = ends[:, 0].astype(np.intp), ends[:, 1:]
        starts = self._starts[self.profile[history]]
        starts[:, 1 : 1 + waited.shape[1]] = np.minimum(starts[:, 1 : 1 + waited.shape[1]], waited)
        return np.asarray(starts)

    def stage(self, ends: Array, time: Array) -> Array:
        """The last stage that each unit began before its `time`, shape (units,)."""
        profile = self.profile[ends[:, 0].astype(np.intp)]
        stage = np.count_nonzero(ends[:, 1:] < time[:, None], axis=1)
        for k in np.flatnonzero(np.bincount(profile)).tolist():
            stage[profile == k] += self._starts[k, 1:].searchsorted(time[profile == k])
        return np.asarray(stage)

    def now(self, ends: Array, time: Array) -> Past:
        """The terms that apply at each unit's `time`, as a `Past` with one node."""
        history, time = ends[:, 0].astype(np.intp), _within_range(time)
        stage = self.stage(ends, time * (1 - _ROUNDING))
        x = self._x[history, stage]
        if (sloped := self.slopes(history)).any():
            x[sloped] = self._worked_out(history[sloped], stage[sloped], time[sloped])
        none, completed = np.zeros(len(x), np.intp), Completed(np.zeros((1, 0)), np.zeros((1, 0, self.width)))
        return Past(np.zeros((len(x), 1)), x[:, None], np.log(time), none, none, completed)

    def until(self, ends: Array, time: Array) -> Past:
        """The terms that each unit met between 0 and its `time`."""
        history, time = ends[:, 0].astype(np.intp), _within_range(time)
        stage, (path, example) = self.stage(ends, time), numbered(ends.T, len(ends))
        starts, profile = self.starts(ends[example]), self.profile[history[example]]
        start, rules = starts[path, stage], self._rule[profile]
        rule, sizes = rules[path, stage], _N_NODES[rules]
        n_completed = (sizes.cumsum(axis=1) - sizes)[path, stage]
        current, met = slice(_N_NODES[rule.max(initial=0)]), slice(n_completed.max(initial=0))
        with np.errstate(divide="ignore"):
            log_widths = np.take_along_axis(np.log(np.diff(starts, append=NEVER)), self._stage[profile, met], axis=1)
        completed = Completed(log_widths + self._log_weight[profile, met], self._x[history[example], met])
        log_share = (np.log(time - start) - np.log(time))[:, None] + _LOG_WEIGHTS[rule, current]
        limits.check("nodes along ramps", log_share.size * self.width, limits.CELLS)
        x = np.repeat(self._x[history, stage][:, None], current.stop, axis=1)
        if len(sloped := np.flatnonzero(self.slopes(history))):
            same_as, distinct = numbered([history[sloped], time[sloped]], len(sloped))
            is_node = _IS_NODE[rule[sloped[distinct]], current]
            unit, node = np.nonzero(is_node)
            unit, found = sloped[distinct[unit]], np.zeros((*is_node.shape, self.width))
            times = _between(start[unit], time[unit], _PLACES[rule[unit], node])
            found[is_node] = self._worked_out(history[unit], stage[unit], times)
            x[sloped] = found[same_as]
        return Past(log_share, x, np.log(time), path, n_completed, completed)

    def with_waits(self, x: Array, rows: Records, found_at: Array | None = None) -> Array:
        """The design rows `x`, with the time of each step that waits for a failure, as found in the row's own test."""
        if not self.n_waits:
            return x
        x, found_at = x.copy(), rows.upper if found_at is None else found_at
        profile = self.profile[x[:, self.width].astype(np.intp)]
        for k in np.unique(profile).tolist():
            failed = np.flatnonzero((profile == k) & rows.failed)
            failed = failed[np.lexsort((found_at[failed], rows.test[failed]))]
            test, total = rows.test[failed], np.cumsum(rows.count[failed])
            so_far = total - (total - rows.count[failed])[np.searchsorted(test, test)]
            for column, wanted in enumerate(self.profiles[k].failures, self.width + 1):
                times = np.full(rows.n_tests, NEVER)
                np.minimum.at(times, test[so_far >= wanted], found_at[failed[so_far >= wanted]])
                x[profile == k, column] = times[rows.test[profile == k]]
        return x


def _within_range(time: Array) -> Array:
    return np.asarray(np.clip(np.nan_to_num(time, nan=1.0), _EARLIEST, _LATEST))


def _between(start: Array, end: Array, place: Array) -> Array:
    """The times at these shares of the way. None is rounded to an end, where the stress may be 0."""
    return np.asarray(np.clip(start + (end - start) * place, np.nextafter(start, end), np.nextafter(end, start)))


def _stacked(first: Array, second: Array, fill: float = 0) -> Array:
    """Two arrays joined along axis 0, with the shorter one filled out along axis 1."""
    joined = np.full(
        (len(first) + len(second), max(first.shape[1], second.shape[1]), *first.shape[2:]), fill, first.dtype
    )
    joined[: len(first), : first.shape[1]], joined[len(first) :, : second.shape[1]] = first, second
    return joined
