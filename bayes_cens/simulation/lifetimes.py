"""The lifetime distributions that a simulation draws from, with any truncation."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._util.arguments import Array
from ..data.time_zero import LOG_AT_ONCE
from ..distributions import Distribution, Parametric, Truncated
from ..errors import InputError
from ..model.layout import Layout
from ..model.life import Life

_FARTHEST = -LOG_AT_ONCE  # of a log time; a vague prior can reach past floating point
_ALL_HAVE_FAILED = np.log(25)  # a log cumulative hazard
_ALL_BUT = 1e-10  # the share of a finite total cumulative hazard that may remain at the horizon


@dataclass
class ModelLifetimes:
    """The lifetime distribution of each test and cohort, shape (tests, cohorts), or (1, cohorts) if tests share it.

    A `window` truncates it to each cohort's (entry, truncation time]. The methods' arguments broadcast together.
    """

    distribution: Distribution
    window: tuple[Array, Array] | None = None

    @classmethod
    def of(cls, layout: Layout, theta: Array, group: Array, x: Array | None) -> ModelLifetimes:
        return cls(Life.of(layout, x).at(np.atleast_2d(theta), group))

    def truncated(self, entry: Array, end: Array) -> ModelLifetimes:
        return replace(self, window=(entry, end))

    def of_cohorts(self, cohorts: Array) -> ModelLifetimes:
        """The lifetimes of some of the cohorts, which are listed in increasing order."""
        if len(cohorts) == self.distribution.shape[1]:
            return self
        window = None if self.window is None else (self.window[0][cohorts], self.window[1][cohorts])
        return ModelLifetimes(self.distribution[:, cohorts], window)

    def _untruncated(self, test: Array, cohort: Array) -> Distribution:
        return self.distribution[0 if self.distribution.shape[0] == 1 else test, cohort]

    def _truncated(self, test: Array, cohort: Array) -> Distribution:
        if self.window is None:
            return self._untruncated(test, cohort)
        truncated = Truncated(self._untruncated(test, cohort), *(ages[cohort] for ages in self.window))
        if not np.all(truncated.last > truncated.first):
            raise InputError("At these parameters no unit can fail between its entry and its truncation time.")
        return truncated

    def cumulative_hazard(self, time: Array, test: Array, cohort: Array) -> Array:
        return -self._truncated(test, cohort).log_unfailed(time)

    def time_at(self, hazard: Array, test: Array, cohort: Array) -> Array:
        """Inverse of the cumulative hazard. It is infinite for a unit that never fails."""
        with np.errstate(divide="ignore"):
            time = self._time(self._truncated(test, cohort).log_time_at(np.log(hazard)))
        return time if self.window is None else np.clip(time, *(ages[cohort] for ages in self.window))

    def _time(self, log_time: Array) -> Array:
        if np.isnan(log_time).any():
            name = self.distribution.name
            raise InputError(f"The {name} quantile is NaN at these parameters. Test the family with bc.check_family.")
        time = np.exp(np.clip(log_time, -_FARTHEST, _FARTHEST))
        return np.where(log_time == np.inf, np.inf, time) if self.distribution.may_never_fail else time

    def horizon(self, test: Array, cohort: Array) -> Array:
        """A time by which every unit that can fail has done so; infinite if all can."""
        if not self.distribution.may_never_fail:
            return np.array(np.inf)
        life = self._untruncated(test, cohort)
        if not isinstance(life, Parametric):  # under a profile, the leaves' own quantiles are no guide
            with np.errstate(divide="ignore"):
                log_hazard = np.minimum(np.log(-life.log_never() * (1 - _ALL_BUT)), _ALL_HAVE_FAILED)
            return self._time(life.log_time_at(log_hazard))
        ends = [leaf.log_time_at(_ALL_HAVE_FAILED, life.u) for leaf in life.lifetime.leaves]
        return np.exp(np.clip(np.max(ends, axis=0), -_FARTHEST, _FARTHEST))
