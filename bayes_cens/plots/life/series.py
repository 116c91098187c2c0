"""Which curves a figure of a fit shows, how far they run, and their caption."""

from __future__ import annotations

import pickle
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._util.arguments import Array, number
from ...checks.nonparametric.survival import Steps, survival_steps
from ...data.records import Records
from ...data.stress import ByGroup, Profile
from ...distributions import Distribution
from ...errors import InputError
from ...lifetimes.flexible.piecewise import Piecewise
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
from .looks import BLACK, Look, looks_of
from .moving import life_as_tested, moved

type Conditions = Mapping[str, Any] | Profile | Sequence[Mapping[str, Any] | Profile] | pd.DataFrame | None

MOST_BANDS = 7  # more would hide one another
MOST_CONDITIONS = 30
_MOST_ASKED = 7
_FEWEST_UNITS = 3  # the median units per condition that many conditions need, to be drawn separately
_SAME = 1e-9  # conditions are the same if each term differs by at most this many of its sds
_MOST = 0.934  # the share failed at a log cumulative hazard of 1
_LEAST = 0.01  # the share failed up to which a curve at untested conditions is always drawn


class Series(NamedTuple):
    """One curve: a fit's group at one set of conditions, with the rows observed there or converted to them."""

    fit: Fit
    label: str
    subject: Subject
    rows: Records
    look: Look
    is_asked: bool = False  # whether the user named the conditions
    is_moved: bool = False

    @property
    def life(self) -> Distribution:
        return self.subject(self.fit.point())

    def band(self, quantity: OfGroup, prob: float) -> Array:
        """The lower limit, centre and upper limit of a quantity at its list of times, shape (3, times)."""
        return self.fit.band(quantity.of_subject(self.subject), prob)


class Chosen(NamedTuple):
    """The series to draw, a note for the caption, and the warnings about extrapolation."""

    series: list[Series]
    note: str
    cautions: list[str | None]

    def warned(self) -> Chosen:
        """Issue the fit's warnings, and those about extrapolation and negative lives."""
        fit = self.series[0].fit
        fit.warned([*self.cautions, *fit.negative_lives(Question(series.subject) for series in self.series)])
        return self


def curves_of(fit: Fit, group: Any, at: Conditions) -> Chosen:
    """The conditions asked for; or else those tested; or, if those are too many, their mean with all the data."""
    style.require(fit, Fit, "fit_mle or fit_bayes")
    groups, note = chosen_groups(fit.data, group, MOST_BANDS)
    if at is not None:
        return _asked(fit, groups, at, note)
    tested = _tested(fit, groups)
    return Chosen(tested, note, []) if tested else at_one_level(fit, group, None, most_groups=MOST_BANDS)


def with_all_data(fit: Fit, group: Any, at: Conditions, without: Sequence[str] = ()) -> Chosen:
    """The conditions tested, and then those asked for. If too many were tested, the data are moved."""
    groups, note = chosen_groups(fit.data, group, MOST_CONDITIONS)
    if not (tested := _tested(fit, groups, without)):
        return at_one_level(fit, group, at, without)
    if at is None:
        return Chosen(tested, note, [])
    asked = _asked(fit, groups, at, note, without)
    untested = [series for series in asked.series if not any(_is_same(series, other) for other in tested)]
    found = [series._replace(is_asked=any(_is_same(series, other) for other in asked.series)) for series in tested]
    n_colours = len({series.look.colour for series in found})
    for j, series in enumerate(untested):
        look = Look.nth(n_colours + j, j)
        found.append(series._replace(look=look._replace(colour=BLACK) if len(untested) == 1 else look))
    return asked._replace(series=found)


def at_one_level(
    fit: Fit, group: Any, at: Conditions, without: Sequence[str] = (), most_groups: int = MOST_CONDITIONS
) -> Chosen:
    """The conditions asked for, or the covariates' mean, each with all its group's rows moved there."""
    groups, note = chosen_groups(fit.data, group, most_groups)
    asked, rows = _asked(fit, groups, at, note, without), rows_of(fit)
    found, note, has_lost = [], "; times converted to these conditions by the model", False
    for series in asked.series:
        in_group = rows.take(rows.group == series.subject.group)
        found.append(series._replace(rows=moved(fit, in_group, series.subject, without), is_moved=True))
        has_lost |= bool(np.any(in_group.failed & ~found[-1].rows.failed))
    note += ", with survivors at typical ages" if rows.fields else ""
    note += "; some failed units would never fail at these conditions" if has_lost else ""
    return Chosen(found, asked.note + note, asked.cautions)


def rows_of(fit: Fit) -> Records:
    """The fit's rows, with times as virtual ages if it has a repair model."""
    return fit.problem.layout.with_effects.at_virtual_ages(fit.problem.rows, fit.point()[None])


def _is_same(one: Series, other: Series) -> bool:
    """Whether two series are of the same group at the same constant, tested conditions."""
    return (
        one.subject.group == other.subject.group
        and len(one.rows) == len(other.rows) > 0
        and np.array_equal(one.subject.life.x, other.subject.life.x)  # type: ignore[arg-type]
    )


def _asked(fit: Fit, groups: Sequence[int], at: Conditions, note: str, without: Sequence[str] = ()) -> Chosen:
    layout, rows = fit.problem.layout, rows_of(fit)
    if isinstance(at, pd.DataFrame):
        at = _distinct_rows(layout, at)
    conditions: list[Any] = list(at) if isinstance(at, list | tuple) else [at]
    if not conditions:
        raise InputError("at= is an empty list. Leave it out to draw the conditions that were tested.")
    cautions = [extrapolation(layout.design, at) for at in conditions]
    found = [
        _at_conditions(fit, rows, k, at, Look.nth(k * len(conditions) + j), without)._replace(is_asked=at is not None)
        for k in groups
        for j, at in enumerate(conditions)
    ]
    return Chosen(found, note + ("; extrapolated far outside the data" if any(cautions) else ""), cautions)


def _distinct_rows(layout: Layout, frame: pd.DataFrame) -> list[Any]:
    columns = Frame(layout, frame, ()).columns
    if len(rows := frame[columns].drop_duplicates().to_dict("records")) > _MOST_ASKED:
        raise InputError(f"A figure can show {_MOST_ASKED} sets of conditions, and at= has {len(rows):,}. Give fewer.")
    return rows or [None]


def _tested(fit: Fit, groups: Sequence[int], without: Sequence[str] = ()) -> list[Series]:
    """A series for each group at each condition tested; none if they are too many, or too small, to draw apart."""
    layout, rows = fit.problem.layout, rows_of(fit)
    if layout.time_scales:
        found = _under_profiles(fit, groups, without)
    elif layout.design and (names := layout.design.covariates):
        assert fit.data.covariates is not None
        table = fit.data.covariates[names].iloc[fit.problem.sources].set_axis(range(1, len(names) + 1), axis=1)
        table.insert(0, 0, rows.group)
        table = table[np.isin(rows.group, groups)].drop_duplicates().sort_values(list(table))
        if len(table) > MOST_CONDITIONS:
            return []
        found = [
            _at_conditions(fit, rows, group, dict(zip(names, values, strict=True)), look, without)
            for (group, *values), look in zip(table.itertuples(index=False), looks_of(table), strict=True)
        ]
    else:
        return [_at_conditions(fit, rows, k, None, Look.nth(k), without) for k in groups]
    are_small = len(found) > MOST_BANDS and np.median([series.rows.units.sum() for series in found]) < _FEWEST_UNITS
    return [] if are_small or len(found) > MOST_CONDITIONS else found


def _at_conditions(fit: Fit, rows: Records, group: int, at: Any, look: Look, without: Sequence[str]) -> Series:
    layout = fit.problem.layout
    life, same, design = Life.at_conditions(layout, at, without), rows.group == group, layout.design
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
        words += [
            *_in_words({name: values[name] for name in design.columns if name in values}),
            *([str(profile)] if profile else []),
        ]
        words += ["mean covariates"] if at is None and design.covariates else []
        words += ["a new batch"] if life.unknown_terms else []
    return Series(fit, ", ".join(words) or "fitted", Subject(life, group), rows.take(same), look)


def _under_profiles(fit: Fit, groups: Sequence[int], without: Sequence[str]) -> list[Series]:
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
    for k in np.flatnonzero(np.isin(rows.group[firsts], groups))[: MOST_CONDITIONS + 1]:
        first, group = firsts[k], int(rows.group[firsts[k]])
        values = {} if data.covariates is None else data.covariates[names].iloc[fit.problem.sources[first]].to_dict()
        words = [*data.groups[group : group + (layout.n_groups > 1)], *_in_words(values), "under its stress profile"]
        life = life_as_tested(layout, rows.x[first], without)
        found.append(
            Series(fit, ", ".join(words), Subject(life, group), rows.take(same_as.ravel() == k), Look.nth(int(k)))
        )
    return found


def _in_words(values: Mapping[str, Any]) -> list[str]:
    return [f"{key}={value:g}" if isinstance(value, float) else f"{key}={value}" for key, value in values.items()]


def share_on_record(series: Series, steps: Steps) -> float:
    """The fitted chance of failing by `steps.given_failure_by`, which scales a right-truncated estimate; else 1."""
    if steps.given_failure_by == np.inf:
        return 1.0
    return float(series.life.cdf(steps.given_failure_by))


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


def observed_steps(series: Series) -> Steps:
    steps = _steps_of(series.rows)
    if (share := share_on_record(series, steps)) == 1:
        return steps
    method = f"{steps.method.partition(',')[0]}, scaled to the fit at time {steps.given_failure_by:g}"
    return steps._replace(survival=1 - share * (1 - steps.survival), method=method)


def last_time(found: list[Series], until: float | None) -> float:
    """The last time seen; or, at untested conditions, when as large a share will have failed as did in the test."""
    if until is not None:
        return number("until", until, positive=True)
    return max(last_seen(series.rows) if len(series.rows) else _last_untested(series) for series in found) or 1.0


def last_seen(rows: Records) -> float:
    return float(rows.exit_time.max())


def share_failed(fit: Fit) -> float:
    """The share of the test's units that failed."""
    rows = fit.problem.rows.last
    return float(rows.count[rows.failed].sum() / rows.count.sum()) if len(rows) else 0.0


def is_piecewise(fit: Fit) -> bool:
    return any(isinstance(leaf.lifetime, Piecewise) for leaf in fit.problem.layout.lifetime.leaves)


def _last_untested(series: Series) -> float:
    fit, life = series.fit, series.life
    last = float(life.ppf(np.clip(share_failed(fit) or _MOST, _LEAST, _MOST) * life.cdf(np.inf)))
    if not is_piecewise(fit) or not len(rows := rows_of(fit)):
        return last
    # The last piece goes on for ever, but the data say nothing of it past their follow-up, which stress may rescale.
    design = fit.problem.layout.design
    return min(last, last_seen(moved(fit, rows, series.subject) if design and design.stretching else rows))


def caption(fit: Fit, what: str, prob: float | None, note: str) -> str:
    """Without `prob` there is no band."""
    band = f" and pointwise {prob * 100:g}% band" if prob else ""
    return f"{what} ({model_in_words(fit)}): {fit.centre}{band}{note}"


def corners(steps: Steps, last: float) -> tuple[Array, Array]:
    """The times and survival levels of a line that drops at exact failures and slopes across intervals."""
    keep = np.unique(np.linspace(0, len(steps.end) - 1, 1000).astype(int)) if len(steps.end) else np.zeros(0, int)
    levels = np.append(1, steps.survival[keep])
    return np.array(
        [0, *np.column_stack([steps.start[keep], steps.end[keep]]).ravel(), max([last, *steps.end[-1:]])]
    ), np.repeat(levels, 2)
