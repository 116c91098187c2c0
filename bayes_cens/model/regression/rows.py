"""An observed test's rows with their design rows, and checks of those rows against a stress that changes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._util.arguments import Array
from ...data import LifeData
from ...data.periods import Periods
from ...data.records import Records
from ...data.repairs import half_step, history_of
from ...data.virtual_age import since_repair
from ...lifetimes import Lifetime
from .design import Design

_ROUNDING = 1e-9


def design_rows(data: LifeData, design: Design) -> Array:
    """A design row for every row of the data, including the times of the steps that waited for failures."""
    if design.histories is None:
        return design.x
    every = Records(1, np.zeros(len(data), np.intp), data.group, data.lower, data.upper, data.count.astype(float))
    return design.histories.with_waits(design.x, every, data.found_at)


def rows_of(data: LifeData, design: Design | None, lifetime: Lifetime) -> Records:
    rows = Records.of(data, None if design is None else design_rows(data, design), lifetime.modes)
    if lifetime.repair in (None, "minimal"):
        return rows
    return since_repair(rows, history_of(data, lifetime.repair).take(sources_of(data, design)), half_step(data))


def sources_of(data: LifeData, design: Design | None) -> Array:
    """For each of `rows_of`, its row in the data. Where several were joined, it is the last of them."""
    return Periods.of(data, None if design is None else design_rows(data, design)).source


def check_reached(data: LifeData, design: Design) -> None:
    """Refuse a term whose effect could only be seen in a stage that no unit reached."""
    if design.histories is not None:
        _, weight, row, stage = design.tested.points
        last_stage, ends = np.zeros(len(data), np.intp), design_rows(data, design)[:, design.width :]
        np.maximum.at(last_stage, design.tested.alike, design.histories.stage(ends, data.last_seen))
        is_reached = (stage <= last_stage[row]) & (weight > 0) | (stage == 0)
        design.check_identified(design.points[is_reached], "varies only in stages of stress that no unit reached")


def past_the_ramp(data: LifeData, design: Design) -> Iterator[str]:
    """A warning for each ramp that was still changing at its last point, and had units at risk after it."""
    for k, profile in enumerate(design.tested.profiles if design.histories else ()):
        last = data.last_seen[(design.tested.profile == k) & (data.count > 0)].max(initial=0)
        was_moving = profile.slopes and any(levels[-1] != levels[-2] for levels in profile.stresses.values())
        if was_moving and last > profile.starts[-1] * (1 + _ROUNDING):
            yield (
                f"{profile} ends at time {profile.starts[-1]:g}, but units were at risk until {last:g}. The stress is "
                "assumed to have stayed at its last value. If it did not, add a last point to the ramp."
            )
