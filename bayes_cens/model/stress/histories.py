"""A history is a stress profile together with a unit's constant covariates. It gives the unit's terms at any time."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ... import limits
from ..._util.arguments import Array
from ...data.records import Records
from ...data.stress import Profile, Steps
from ...numerics.quadrature import tanh_sinh
from ..regression.terms import Terms
from ..regression.tested import Tested

NEVER = 1e300  # the start of a stage that does not come
_ROUNDING = 1e-12  # a time this near a step is at the step, whatever a change of unit or a log has done to it
_EARLIEST, _LATEST = 1e-200, 1e290
# Tanh-sinh, since a power of a stress that starts from 0 is not smooth there. It is good to 1e-9 for powers up to 60.
_RULE = tanh_sinh(1 / 9, 3.0)
_CONSTANT = Steps(none=[0])  # the profile of history 0, whose terms are in the design row itself


class Past(NamedTuple):
    """The terms that units have met up to some times, as nodes that each stand for a share of that time."""

    log_share: Array  # (units, nodes)
    x: Array  # (units, nodes, columns)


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
        self._levels = np.zeros((1, 1, width))  # (histories, stages, columns), for steps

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
        first, n_stages = len(self.profile), max(len(profile.starts), self._starts.shape[1])
        limits.check("histories times stages", (first + len(covariates)) * n_stages * self.width, limits.CELLS)
        self.profile = np.append(self.profile, np.full(len(covariates), len(self.profiles)))
        self.profiles.append(profile)
        self._covariates.append(covariates.set_axis(first + np.arange(len(covariates))))
        more = n_stages - self._starts.shape[1]
        self._starts = np.pad(self._starts, ((0, 1), (0, more)), constant_values=NEVER)
        self._starts[-1, : len(profile.starts)] = np.minimum(profile.starts, NEVER)
        self._levels = np.pad(self._levels, ((0, len(covariates)), (0, more), (0, 0)))
        if not profile.slopes:
            history, stage = np.indices((len(covariates), len(profile.starts))).reshape(2, -1)
            self._levels[first + history, stage] = self._worked_out(first + history, stage, stage)
        return first

    def only(self, terms: Terms, columns: list[int]) -> Histories:
        """A copy with the same history numbers, for a design that has just one of the formulas."""
        other = copy.copy(self)
        other.blocks, other.width = [(terms, list(range(len(columns))))], len(columns)
        other._levels = self._levels[..., columns]
        return other

    def _worked_out(self, history: Array, stage: Array, time: Array) -> Array:
        """The terms of these histories at these stages and times, shape (len(history), width)."""
        x = np.zeros((len(history), self.width))
        for k in np.unique(self.profile[history]).tolist():
            rows = np.flatnonzero(self.profile[history] == k)
            table = self._covariates[k].loc[history[rows]].assign(**self.profiles[k].at(stage[rows], time[rows]))
            for terms, columns in self.blocks:
                x[np.ix_(rows, columns)] = terms.on(table, np.ones(len(rows)), where=f"Under {self.profiles[k]}")
        return x

    def slopes(self, history: Array) -> Array:
        return np.asarray(np.array([profile.slopes for profile in self.profiles])[self.profile[history]])

    @property
    def most_nodes(self) -> int:
        return int(self._starts.shape[1] * (len(_RULE[0]) if any(profile.slopes for profile in self.profiles) else 1))

    def starts(self, ends: Array) -> Array:
        """When each stage begins, shape (units, stages). `ends` is the design rows from the history's column on."""
        history, waited = ends[:, 0].astype(np.intp), ends[:, 1:]
        starts = self._starts[self.profile[history]]
        starts[:, 1 : 1 + waited.shape[1]] = np.minimum(starts[:, 1 : 1 + waited.shape[1]], waited)
        return np.asarray(starts)

    def now(self, ends: Array, time: Array) -> Past:
        """The terms that apply at each unit's `time`, as a `Past` with one node."""
        history, time = ends[:, 0].astype(np.intp), _within_range(time)
        stage = np.count_nonzero(self.starts(ends) < time[:, None] * (1 - _ROUNDING), axis=1) - 1
        x = self._levels[history, stage]
        if (sloped := self.slopes(history)).any():
            x[sloped] = self._worked_out(history[sloped], stage[sloped], time[sloped])
        return Past(np.zeros((len(x), 1)), x[:, None])

    def until(self, ends: Array, time: Array) -> Past:
        """The terms that each unit met between 0 and its `time`: a node per step, or a quadrature rule per stage."""
        history, time = ends[:, 0].astype(np.intp), _within_range(time)
        starts = self.starts(ends)
        starts = starts[:, : np.count_nonzero((starts < time[:, None]).any(axis=0))]
        spent = np.diff(np.minimum(starts, time[:, None]), append=time[:, None])
        with np.errstate(divide="ignore"):
            log_share, x = np.log(spent) - np.log(time[:, None]), self._levels[history, : starts.shape[1]]
        if not (sloped := self.slopes(history)).any():
            return Past(log_share, x)
        log_places, _, weights = _RULE
        limits.check("nodes along ramps", x.size * len(weights), limits.CELLS)
        x = np.repeat(x[:, :, None], len(weights), axis=2)
        unit, stage = np.nonzero(sloped[:, None] & (spent > 0))
        # Most units have been through the same whole stages.
        key = history[unit] * starts.shape[1] + stage + 1j * spent[unit, stage]
        _, first, same_as = np.unique(key, return_index=True, return_inverse=True)
        at = unit[first], stage[first]
        times = starts[at][:, None] + spent[at][:, None] * np.exp(log_places)
        found = self._worked_out(np.repeat(history[at[0]], len(weights)), np.repeat(at[1], len(weights)), times.ravel())
        x[unit, stage] = found.reshape(*times.shape, -1)[same_as]
        return Past((log_share[..., None] + np.log(weights)).reshape(len(x), -1), x.reshape(len(x), -1, self.width))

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
