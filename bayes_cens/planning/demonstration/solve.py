"""Solve for the units, the duration or the failures allowed. The chance of passing is monotone in each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from ... import limits
from ..._util.arguments import Array
from ...numerics.roots import bisect
from .requirement import Requirement

MOST_FAILURES = 4095  # that a plan with two risks may allow
_ROUNDING = 1e-11  # relative tolerance on a risk
_REACH = 60.0  # half-width of the search, in a log time or in the logit of a reliability


def _least_real(holds: Callable[[Array], Array], low: Any, high: Any) -> Array:
    """The least value from `low` to `high` at which the monotone condition `holds`; NaN if it fails at `high`."""
    return np.where(holds(high), bisect(holds, low, high), np.nan)


def _least_whole(holds: Callable[[Array], Array], low: Any, high: Any) -> Array:
    """The least whole number above `low` at which the monotone condition `holds`; NaN if it fails at `high`."""
    return np.ceil(_least_real(lambda value: holds(np.floor(value)), low, high) - 0.5)


@dataclass(frozen=True)
class Solver:
    """Finds tests whose consumer's risk is at most `risk`. Each method gives NaN if there is no such test."""

    requirement: Requirement
    risk: float

    def shows(self, units: Any, duration: Any, failures: Any) -> Array:
        return self._is_unlikely(self.requirement.log_survival(self.requirement.level, duration), units, failures)

    def _is_unlikely(self, log_survival: Array, units: Any, failures: Any) -> Array:
        return self.requirement.passing(log_survival, units, failures) <= self.risk * (1 + _ROUNDING)

    def units(self, duration: float, failures: Any) -> Array:
        log_survival = self.requirement.log_survival(self.requirement.level, duration)
        return _least_whole(lambda units: self._is_unlikely(log_survival, units, failures), 0.0, float(limits.UNITS))

    def duration(self, units: int, failures: Any) -> Array:
        requirement = self.requirement
        centre = np.log((requirement.time or requirement.level) / requirement.acceleration)
        return np.exp(_least_real(lambda y: self.shows(units, np.exp(y), failures), centre - _REACH, centre + _REACH))

    def failures(self, units: int, duration: float) -> float:
        """The most failures that the test may allow; -1 if the risk is too high even with no failure allowed."""
        log_survival = self.requirement.log_survival(self.requirement.level, duration)
        too_many = _least_whole(
            lambda allowed: ~self._is_unlikely(log_survival, units, allowed), 0.0, float(limits.UNITS)
        )
        return float(too_many - 1)

    def level(self, units: int, duration: float, failures: int, chance: Any) -> Array:
        """The true reliability or mean life at which the test has this `chance` of being passed."""
        requirement = self.requirement

        def level_of(z: Array) -> Array:
            return (
                requirement.level * np.exp(z) if requirement.is_mean else np.minimum(expit(z), 1 - np.finfo(float).eps)
            )

        return level_of(
            _least_real(lambda z: requirement.chance(level_of(z), units, duration, failures) >= chance, -_REACH, _REACH)
        )

    def for_both_risks(
        self, units: int | None, duration: float | None, good: float, producer_risk: float
    ) -> tuple[float, float, float]:
        """The least (units, duration, failures) that meets both risks. Either `units` or `duration` is given."""
        first = 0
        while first <= MOST_FAILURES:
            failures = np.arange(first, first := max(2 * first, 16), dtype=float)
            sizes = self.units(duration or 1, failures) if units is None else np.full(len(failures), units)
            durations = np.full(len(failures), duration or 1) if units is None else self.duration(units, failures)
            with np.errstate(invalid="ignore"):
                risks = 1 - self.requirement.chance(good, sizes, durations, failures)
            if (is_met := (risks <= producer_risk * (1 + _ROUNDING)) & np.isfinite(sizes * durations)).any():
                return sizes[is_met][0], durations[is_met][0], failures[is_met][0]
            if not np.isfinite(sizes * durations).all():
                break
        return np.nan, np.nan, np.nan
