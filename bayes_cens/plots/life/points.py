"""The points of a probability plot: for all the failures of a series, or for one failure mode."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._util.arguments import Array
from ...checks.nonparametric.incidence import incidence_steps
from ...checks.nonparametric.survival import Steps
from ...data.time_zero import AT_ONCE
from ...lifetimes.papers import Paper
from .series import Series, observed_steps

_NONE_LEFT = 1e-12  # survival
_ROUNDING = 1e-9  # of a mode's share of a step


class Points(NamedTuple):
    """In order of time. Failures at the same time, or in the same interval, are one point."""

    time: Array
    failed: Array


def points_of(series: Series, paper: Paper, mode: str | None = None) -> Points:
    """A rank regression's plotting positions, or else the nonparametric CDF."""
    if not len(series.rows) or (mode is not None and not series.rows.has_causes):
        return Points(np.zeros(0), np.zeros(0))
    if mode is not None:
        time, failed = _positions(_steps_of_mode(series, mode))
    else:
        time, failed = series.fit.probability_points(series.rows) or _positions(observed_steps(series))
    on_the_paper = ((time > AT_ONCE) | paper.is_linear) & (failed > 1e-300) & (failed < 1 - _NONE_LEFT)
    return Points(time[on_the_paper], failed[on_the_paper])


def _positions(steps: Steps) -> tuple[Array, Array]:
    """Plotting positions: F at the middle of the step for an exact failure or a step to F = 1, and else at its top."""
    middle = (steps.survival + np.append(1, steps.survival)[:-1]) / 2
    return steps.end, 1 - np.where((steps.start == steps.end) | (steps.survival < _NONE_LEFT), middle, steps.survival)


def _steps_of_mode(series: Series, mode: str) -> Steps:
    """The product-limit estimate for one mode alone, to which the other modes' failures are censored times.

    A failure whose cause is masked is shared among its candidates, as in the Aalen-Johansen estimate.
    """
    steps, (as_recorded, incidences, _) = observed_steps(series), incidence_steps(series.rows)
    share = np.diff(incidences[series.rows.modes.index(mode)], prepend=0) / -np.diff(as_recorded.survival, prepend=1)
    hazard = share * (1 - steps.survival / np.append(1, steps.survival)[:-1])
    kept = (share > _ROUNDING) & (hazard > 0)
    return Steps(steps.start[kept], steps.end[kept], np.cumprod(1 - np.minimum(hazard[kept], 1)), steps.method)
