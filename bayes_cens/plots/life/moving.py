"""Convert observed times to other conditions: t becomes u, where H(u | new conditions) = H(t | tested conditions)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._util.arguments import Array
from ...data.records import Records
from ...model.effects.random_terms import NEW
from ...model.layout import Layout
from ...model.life import Life
from ...quantities.subjects import Subject
from ...results import Fit


def life_as_tested(layout: Layout, x: Array | None, without: Sequence[str] = ()) -> Life:
    """The life at design rows of the test itself, with each unit as from a new batch."""
    layout = layout.without_effects
    if not without:
        return Life.of(layout, x)
    if layout.design is None or x is None:
        return Life.at_design_rows(layout, None, without)
    x = x.copy()
    x[..., layout.design.levels] = NEW
    return Life.at_design_rows(layout, x, without, layout.design.histories)


def moved(fit: Fit, rows: Records, to: Subject, without: Sequence[str] = ()) -> Records:
    """The rows with their times converted to the conditions of `to`, by the fitted hazard of modes not in `without`.

    A survivor whose age is random is taken at its typical age.
    """
    theta = fit.point()
    tested, there = life_as_tested(fit.problem.layout, rows.x, without).at(theta, rows.group), to(theta)

    def move(time: Array) -> Array:
        is_inside = (time > 0) & (time < np.inf)
        log_hazard = np.log(-tested.logsf(np.where(is_inside, time, 1.0)))
        return np.where(is_inside, np.exp(there.log_time_at(log_hazard)), time)

    rows = replace(rows.with_times(move), field=None, time_in_field=None, fields=())
    # If some units never fail, H is bounded, and H(u) = H(t) may have no solution. Such a unit becomes a survivor.
    last = np.append(rows.lower[np.isfinite(rows.lower)], rows.upper[rows.failed]).max(initial=0)
    entry = None if rows.entry is None else np.minimum(rows.entry, last)
    return replace(rows, lower=np.minimum(rows.lower, last), entry=entry)
