"""Which curves a figure of a fit shows, how far they run, and their caption."""

from __future__ import annotations

import pickle
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._util import arguments as _arguments
from ..._util.arguments import Array, probability
from ...checks.nonparametric.survival import Steps, survival_steps
from ...data.records import Records
from ...data.stress import ByGroup, Profile
from ...distributions import Distribution
from ...errors import InputError
from ...model.effects.random_terms import NEW
from ...model.layout import Layout
from ...model.life import Life
from ...model.regression.wording import extrapolation
from ...quantities.negative_life import Question
from ...quantities.of_group import OfGroup
from ...quantities.subjects import Frame, Subject
from ...results import Fit
from .. import style
from ..events import chosen_groups
from ..wording import model_in_words

type Conditions = Mapping[str, Any] | Profile | Sequence[Mapping[str, Any] | Profile] | pd.DataFrame | None

_MOST_SERIES = 7
_SAME = 1e-9  # conditions are the same if each term differs by at most this many of its sds
_MOST = 0.934  # the share failed at a log cumulative hazard of 1


class Series(NamedTuple):
    """One group at one set of conditions, and the rows observed there."""

    label: str
    subject: Subject
    rows: Records
    look: int  # its colour and dashes, which do not depend on which other groups are drawn

    def band(self, fit: Fit, quantity: OfGroup, prob: float) -> Array:
        """The lower limit, centre and upper limit of a quantity at its list of times, shape (3, times)."""
        return fit.band(quantity.of_subject(self.subject), probability("prob", prob))


def series_of(fit: Fit, group: Any, at: Conditions) -> tuple[list[Series], str]:
    """The curves to draw, and a note for the caption. The fit's warnings are issued, with any about extrapolation."""
    style.require(fit, Fit, "fit_mle or fit_bayes")
    found, note, cautions = quiet_series_of(fit, group, at)
    fit.warned([*cautions, *fit.negative_lives(Question(series.subject) for series in found)])
    return found, note


def quiet_series_of(fit: Fit, group: Any, at: Conditions) -> tuple[list[Series], str, list[str | None]]:
    layout = fit.problem.layout
    groups, note = chosen_groups(fit.data, group, _MOST_SERIES)
    if at is None and layout.time_scales and len(found := _under_profiles(fit, groups)) <= _MOST_SERIES:
        return found, note, []
    if isinstance(at, pd.DataFrame):
        at = _rows_of(layout, at)
    conditions: list[Any] = list(at) if isinstance(at, list | tuple) else [at]
    if at is None and layout.design and layout.design.covariates and not layout.time_scales:
        assert fit.data.covariates is not None
        names = layout.design.covariates
        tested = fit.data.covariates[names].iloc[fit.problem.sources].drop_duplicates().sort_values(names)
        conditions = tested.to_dict("records") if len(tested) * len(groups) <= _MOST_SERIES else [None]
    cautions = [extrapolation(layout.design, at) for at in conditions]
    found = [_at_conditions(fit, k, at, k * len(conditions) + j) for k in groups for j, at in enumerate(conditions)]
    return found, note + ("; far outside the data" if any(cautions) else ""), cautions


def _rows_of(layout: Layout, frame: pd.DataFrame) -> list[Any]:
    """The distinct conditions in a data frame."""
    columns = Frame(layout, frame, ()).columns
    if len(rows := frame[columns].drop_duplicates().to_dict("records")) > _MOST_SERIES:
        raise InputError(f"A figure can show {_MOST_SERIES} sets of conditions, and at= has {len(rows):,}. Give fewer.")
    return rows or [None]


def _at_conditions(fit: Fit, group: int, at: Any, look: int) -> Series:
    layout = fit.problem.layout
    rows = layout.with_effects.at_virtual_ages(fit.problem.rows, fit.point()[None])
    life, same, design = Life.at_conditions(layout, at), rows.group == group, layout.design
    words = list(fit.data.groups[group : group + (layout.n_groups > 1)])
    if design is not None:
        assert rows.x is not None
        assert life.x is not None
        values, profile = design.split(at)
        levels, columns = life.x[design.levels], np.delete(np.arange(design.width), design.levels)
        same &= np.all(
            np.abs(rows.x[:, columns] - life.x[columns]) <= _SAME * design.points[:, columns].std(axis=0), axis=1
        )
        same &= np.all((rows.x[:, design.levels] == levels) | (levels == NEW), axis=1)
        same &= not (layout.time_scales or profile or (at is None and design.covariates))
        words += [*_in_words(values), *([str(profile)] if profile else [])]
        words += ["mean covariates"] if at is None and design.covariates else []
        words += ["a new batch"] if life.unknown_terms else []
    return Series(", ".join(words) or "fitted", Subject(life, group), rows.take(same), look)


def _under_profiles(fit: Fit, groups: Sequence[int]) -> list[Series]:
    """A series for each stress history that was run, stopping at one more than a figure can show."""
    layout, rows, data = fit.problem.layout.without_effects, fit.problem.rows, fit.data
    design, found = layout.design, list[Series]()
    assert design is not None
    assert rows.x is not None
    keys = np.column_stack([rows.group, np.delete(rows.x, design.levels, axis=1)])
    _, firsts, same_as = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    names = [name for name in design.covariates if name not in design.tested.stresses]
    names += (
        [data.stress.column] if isinstance(data.stress, ByGroup) and data.stress.column not in (None, *names) else []
    )
    for k in np.flatnonzero(np.isin(rows.group[firsts], groups))[: _MOST_SERIES + 1]:
        first, group = firsts[k], int(rows.group[firsts[k]])
        values = {} if data.covariates is None else data.covariates[names].iloc[fit.problem.sources[first]].to_dict()
        words = [*data.groups[group : group + (layout.n_groups > 1)], *_in_words(values), "under its stress profile"]
        life = Life.of(layout, rows.x[first])
        found.append(Series(", ".join(words), Subject(life, group), rows.take(same_as.ravel() == k), int(k)))
    return found


def _in_words(values: Mapping[str, Any]) -> list[str]:
    return [f"{key}={value:g}" if isinstance(value, float) else f"{key}={value}" for key, value in values.items()]


def share_on_record(fit: Fit, series: Series, steps: Steps) -> float:
    """The fitted chance of failing by `steps.given_failure_by`, which scales a right-truncated estimate; else 1."""
    if steps.given_failure_by == np.inf:
        return 1.0
    return float(series.subject(fit.point()).cdf(steps.given_failure_by))


_KEPT: ContextVar[dict[bytes, Steps] | None] = ContextVar("kept", default=None)


@contextmanager
def sharing_steps() -> Iterator[None]:
    """Cache each series' nonparametric estimate within the block, for several figures of one fit."""
    before = _KEPT.set({})
    try:
        yield
    finally:
        _KEPT.reset(before)


def _steps_of(rows: Records) -> Steps:
    if (kept := _KEPT.get()) is None:
        return survival_steps(rows)
    if (key := pickle.dumps(rows)) not in kept:
        kept[key] = survival_steps(rows)
    return kept[key]


def observed_steps(fit: Fit, series: Series) -> Steps:
    steps = _steps_of(series.rows)
    if (share := share_on_record(fit, series, steps)) == 1:
        return steps
    method = f"{steps.method.partition(',')[0]}, scaled to the fit at {steps.given_failure_by:g}"
    return steps._replace(survival=1 - share * (1 - steps.survival), method=method)


def last_time(fit: Fit, found: list[Series], until: float | None) -> float:
    """The last time seen; or, at conditions that were not tested, when most units will have failed."""
    if until is not None:
        return _arguments.number("until", until, positive=True)
    ends = [
        np.where(s.rows.failed, s.rows.upper, s.rows.lower).max()
        if len(s.rows)
        else _most_have_failed(s.subject(fit.point()))
        for s in found
    ]
    return float(max(ends)) or 1.0


def _most_have_failed(life: Distribution) -> Array:
    """The time by which most of the units that can fail have done so."""
    return life.ppf(_MOST * life.cdf(np.inf))


def caption(fit: Fit, what: str, prob: float, note: str) -> str:
    return f"{what} ({model_in_words(fit)}): {fit.centre} and pointwise {prob * 100:g}% band{note}"


def corners(steps: Steps, last: float) -> tuple[Array, Array]:
    """The times and survival levels of a line that drops at exact failures and slopes across intervals."""
    keep = np.unique(np.linspace(0, len(steps.end) - 1, 1000).astype(int)) if len(steps.end) else np.zeros(0, int)
    levels = np.append(1, steps.survival[keep])
    return np.array(
        [0, *np.column_stack([steps.start[keep], steps.end[keep]]).ravel(), max([last, *steps.end[-1:]])]
    ), np.repeat(levels, 2)
