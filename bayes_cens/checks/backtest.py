"""`backtest`: would a forecast made some time ago have come true?"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._util.arguments import Array, Seed, choice, number
from .._util.display import figure
from .._util.progress import clocked
from ..data import LifeData
from ..data.checks import float_column, refuse
from ..data.field import RANDOM_EXPOSURE
from ..data.records import Records
from ..data.repairs import history_of, in_order
from ..data.units import overlaps
from ..errors import DataError, InputError, NoMaximumError, listed, unknown, warn
from ..likelihood.problem import Problem
from ..prediction.chart import Chart, end_of_record
from ..prediction.dates import Dates, is_on_a_calendar
from ..prediction.fleet import Fleet
from ..prediction.horizons import AnyCalendar, Horizons, calendar_of, no_dates
from ..prediction.in_service import is_survivor
from ..prediction.request import CAUSE, Request
from ..prediction.tables import covariates_of
from ..reading.options import SECONDS
from ..results import Fit

_ROUNDING = 1e-9  # relative to the time that the data span
_IDLE_UNIT = "started_unit= applies only where started= holds dates. Leave it out."


@clocked("Back-testing")
def backtest(
    fit: Fit,
    back: Any,
    prob: float = 0.95,
    *,
    horizon: Any = None,
    cumulative: bool = True,
    by: Any = None,
    warranty: float | None = None,
    started: Any = None,
    started_unit: str | None = None,
    draws: int | None = None,
    seed: Seed = None,
) -> pd.DataFrame:
    """Refit on the data as they stood some time `back`, forecast from then, and compare with what followed.

    Units that entered service after that date count as shipments. A unit that left service counts until it left. A unit
    with start-stop rows is forecast at the conditions that it had on that date. There is a `FitWarning` if the failures
    in the table's last row lie outside their prediction limits.

    Parameters
    ----------
    fit
        A fit or a posterior. Its model is fitted again by the same method.
    back
        How long before the end of the data to cut them off, in the unit of the data's times. If the data have dates,
        it may be the date of the cut-off, or a month, which means its last day.
    prob
        The level of the prediction limits.
    horizon
        Times from the cut-off, or dates or months, up to the end of the data. By default that end alone, or each period
        of a warranty chart.
    cumulative
        Whether a row counts all the failures since the cut-off, or only those since the previous horizon.
    by
        "group", "cause", "age" or a covariate, or a list of them, to split the failures by.
    warranty
        The age past which a failure does not count. By default it is the warranty that the data were read with.
    started
        When each row's units were new: a column's name, or a value for each row. They are dates, or numbers in the
        unit of the times. Files of dates, warranty charts and tests whose units start together do not need it. With
        0, every unit is cut off at the same age.
    started_unit
        Only if `started` holds dates: the unit of the data's times, as "seconds", "minutes", "hours", "days", "weeks"
        or "years".
    draws
        How many values of the parameters: by default 2,000 bootstrap refits, or 4,000 of a posterior's draws.
    seed
        The same seed gives the same result.

    Returns
    -------
    DataFrame
        The table of `forecast`, with the failures `observed` and whether they lie `within` the limits.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.LifeData.from_times([20, 45, 70, 90, 100], [1, 1, 1, 1, 0], [3, 3, 2, 4, 200])
    >>> post = bc.fit_bayes("exponential", data, "importance", seed=1)
    >>> table = bc.backtest(post, 50)  # from the 6 failures by time 50
    >>> table["mean"].round().tolist(), table["observed"].tolist(), table["within"].tolist()
    ([6.0], [6], [True])
    """
    if not isinstance(fit, Fit):
        raise InputError(f"backtest takes the result of fit_mle or fit_bayes, not a {type(fit).__name__}.")
    _check_can_be_cut(fit.problem)
    data = fit.data
    start, calendar = _started(data, started, started_unit)
    back = _time_back(back, calendar)
    span = end_of_record(data, start) - start[data.count > 0].min()
    if back >= span:
        raise InputError(f"The data span only {figure(float(span))} time units, so back must be less than that.")
    ages, slack = end_of_record(data, start) - back - start, _ROUNDING * span  # each row's age at the cut-off
    _check_not_between_inspections(data, ages, slack)
    if _has_random_exposure(data):
        _check_survivors_are_followed(data, ages + back - slack)
    had_failed = _failed_at(data) <= ages + slack
    earlier = _refit(fit, _as_it_stood(data, start, ages, had_failed, slack), back)
    repair = fit.model.family.repair
    if data.is_continued.any() and not repair:
        data, last = _at_conditions_then(data, ages - slack)
        ages, had_failed = ages[last], had_failed[last]
    later = np.flatnonzero(~had_failed & (data.count > 0))
    if repair:
        later = later[data.last_seen[later] > ages[later] + slack]
    if not len(later):
        fate = "left observation" if repair else "failed"
        raise InputError(f"Every unit had {fate} by the date of the back-test. Increase back=.")
    if horizon is None:
        horizon = np.arange(1, back + 1) if isinstance(calendar, Chart) and back.is_integer() else back
    horizons = Horizons.of(horizon, calendar and calendar.moved(-back))
    fleet, in_fleet = (_followed_systems if repair else _followed)(earlier.problem, data, later, ages[later])
    request = Request.of(earlier.problem, fleet, horizons, prob, cumulative, by, warranty, None)
    if horizons.times[-1] > back + slack:
        raise InputError(f"A horizon cannot exceed {figure(back)}, the time from the back-test to the end of the data.")
    for time in horizons.times:
        _check_not_between_inspections(data, ages + time, slack)
    observed = _observed(request, data, later, in_fleet, ages[later] + slack)
    table = earlier.answer(request, draws, seed).assign(observed=observed)
    table.attrs["time_unit"] = data.calendar_unit
    table["within"] = (table.lower <= table.observed) & (table.observed <= table.upper)
    if not (last := table.iloc[-1]).within:
        warn(
            f"The forecast would have missed: there were {last.observed:,} failures, outside its {prob:.0%} prediction "
            f"limits of {last.lower:,} to {last.upper:,}. Treat this model's forecasts with caution."
        )
    return table


def _check_can_be_cut(problem: Problem) -> None:
    problem.refuse_weights("A back-test", "The observed failures may not be typical of the weighted population.")
    if problem.data.truncated_at is not None:
        raise InputError("Right-truncated data leave out the units that had not failed, so they cannot be back-tested.")
    if problem.layout.time_scales and problem.layout.time_scales.histories.n_waits:
        raise InputError("A back-test needs stress steps at known times. Give bc.Steps the time of each step.")
    field, roles = problem.data.field, problem.data.roles
    if field and field.life_in_usage and "claimed" not in roles and "time_in_field" not in roles:
        raise InputError(
            "A back-test needs the date of each claim. Name its column, as in columns={'claimed': 'Date'}."
        )
    if field and field.sales_lag and "sold" not in roles:
        raise InputError(
            "A back-test under a sales lag needs each claim's date of sale, as in columns={'sold': 'Date'}."
        )


def _has_random_exposure(data: LifeData) -> bool:
    return data.field is not None and data.field.has_random_exposure


def _failed_at(data: LifeData) -> Array:
    """The time in the field at which each row's failure was found; infinite for a survivor."""
    return np.where(np.isfinite(data.found_at), data.time_in_field, np.inf)


def _time_back(back: Any, calendar: AnyCalendar | None) -> float:
    if not is_on_a_calendar(back):
        return number("back", back, positive=True)
    if calendar is None:
        raise no_dates("back must be a finite number", back)
    if (time := -calendar.time_to_end(back)) <= 0:
        raise InputError(f"back must be before the end of the data, {calendar.label(0)}; got {back}.")
    return time


def _started(data: LifeData, started: Any, started_unit: str | None) -> tuple[Array, AnyCalendar | None]:
    """When each row's units entered service; and the calendar, if those times are dates or a chart's periods."""
    if started is None:
        if started_unit is not None:
            raise InputError(_IDLE_UNIT)
        if data.started is not None:
            return data.started, calendar_of(data)
        survivors = data.time_in_field[np.isinf(data.upper) & (data.count > 0) & ~data.is_continued]
        are_new = data.entry is None or not Records.of(data).first_entry.any()
        if data.scheme is not None or (are_new and np.all(survivors >= data.time_in_field.max())):
            return np.zeros(len(data)), None
        raise InputError(
            "The survivors are of several ages, and the data do not say when each unit entered service. Give the "
            "name of the column of start dates as started=, or give started=0 to cut every unit off at the same age."
        )
    if isinstance(started, str):
        if started not in (table := covariates_of(data)):
            raise InputError(unknown("column for started=:", started, table))
        started = table[started]
    values = pd.Series(started if np.ndim(started) else [started] * len(data)).reset_index(drop=True)
    first = None
    if not pd.api.types.is_numeric_dtype(values):
        values, first = _since_the_first(values, started_unit)
    elif started_unit is not None:
        raise InputError(_IDLE_UNIT)
    start = float_column("started", values, len(data))
    refuse(~np.isfinite(start), lambda i: f"Row {i + 1}", lambda i: "started is missing.")
    return start, first and first.moved(end_of_record(data, start))


def _since_the_first(dates: pd.Series, started_unit: str | None) -> tuple[pd.Series, Dates]:
    """The time from the first of the dates to each, and the calendar as it stood on that first date."""
    if started_unit is None:
        raise InputError("started= holds dates, so give started_unit=, the unit of the data's times, such as 'days'.")
    try:
        stamps = pd.to_datetime(dates.astype(object), format="ISO8601", utc=True).dt.tz_localize(None)
    except (ValueError, TypeError):
        raise InputError("started= must hold numbers, or dates such as 2024-06-30.") from None
    first = Dates(stamps.min(), choice("started_unit", started_unit, SECONDS))
    return (stamps - first.now).dt.total_seconds() / SECONDS[first.unit], first


def _check_not_between_inspections(data: LifeData, ages: Array, slack: float) -> None:
    lower = data.arguments()["lower"]
    refuse(
        (lower + slack < ages) & (ages + slack < data.found_at) & np.isfinite(data.found_at) & (data.count > 0),
        lambda i: f"Row {i + 1}",
        lambda i: (
            f"the units failed between {lower[i]:g} and {data.found_at[i]:g}, so it is unknown whether they had failed "
            f"by {ages[i]:g}. Choose back= and horizon= so that they fall on inspection times."
        ),
    )


def _check_survivors_are_followed(data: LifeData, ages_at_the_end: Array) -> None:
    refuse(
        is_survivor(data) & (data.time_in_field < ages_at_the_end),
        lambda i: f"Row {i + 1}",
        lambda i: (
            f"observation ends early. With {RANDOM_EXPOSURE}, a back-test needs every survivor followed to the end."
        ),
    )


def _as_it_stood(data: LifeData, start: Array, ages: Array, had_failed: Array, slack: float) -> LifeData:
    entry = 0.0 if data.entry is None else data.entry
    if not len(kept := np.flatnonzero((had_failed | (ages > entry + slack)) & (data.count > 0))):
        raise InputError("No unit was under observation by the date of the back-test. Reduce back=.")
    if absent := [label for k, label in enumerate(data.groups) if k not in data.group[kept]]:
        raise InputError(f"The group {listed(absent)} had no units by the date of the back-test. Reduce back=.")
    lower = np.where(had_failed, data.arguments()["lower"], np.minimum(data.last_seen, ages))
    changes = {"lower": lower, "upper": np.where(had_failed, data.found_at, np.inf), "started": start}
    changes |= {} if data.cause is None else {"cause": np.where(had_failed, data.cause, "")}
    changes |= {"time_in_field": np.minimum(data.time_in_field, ages)} if _has_random_exposure(data) else {}
    return data.take(kept, **{name: column[kept] for name, column in changes.items()})


def _refit(fit: Fit, data: LifeData, back: float) -> Fit:
    unfit = f"The data as they stood {figure(back)} time units ago cannot be fitted. Reduce back=."
    try:
        problem = Problem.of(fit.model, data)
    except DataError as error:
        raise DataError(f"{unfit} {str(error).removesuffix(' Drop it.')}") from None
    try:
        return fit.refit(problem)  # type: ignore[no-any-return]
    except NoMaximumError as error:
        raise NoMaximumError(f"{unfit} {error}", error.groups, error.reason, error.limit) from None


def _at_conditions_then(data: LifeData, ages: Array) -> tuple[LifeData, Array]:
    """One row per unit, with its final outcome and its conditions at its age in `ages`; and its last row's index.

    A forecast made then could not have known of later changes.
    """
    assert data.unit is not None
    last = np.flatnonzero(~data.is_continued & (data.count > 0))
    open_then = np.flatnonzero(((data.last_seen >= ages) | ~data.is_continued) & (data.count > 0))
    open_then = open_then[np.lexsort((data.last_seen[open_then], data.unit[open_then]))]
    current = open_then[np.searchsorted(data.unit[open_then], data.unit[last])]
    outcome = {
        name: column[last] for name in ("lower", "upper", "cause") if (column := data.arguments()[name]) is not None
    }
    return data.take(current, unit=None, **outcome), last


def _followed(earlier: Problem, data: LifeData, later: Array, ages: Array) -> tuple[Fleet, Array]:
    """The fleet still working at the cut-off, limited to its observed ages; and each `later` row's index in it."""
    last_seen, entry = data.last_seen[later], 0.0 if data.entry is None else data.entry[later]
    seen, never = np.maximum(np.minimum(last_seen, ages), entry), np.full(len(later), np.inf)
    if _has_random_exposure(data):
        seen = np.clip(ages, 0, data.time_in_field[later])
        unfailed = data.take(later, lower=seen, upper=never, time_in_field=seen, cause=None, started=None)
        return replace(Fleet.of(earlier, unfailed), age=ages), np.arange(len(later))
    unfailed = data.take(later, lower=seen, upper=never, cause=None, started=None)
    limit = np.where(np.isinf(data.upper[later]), last_seen, data.last_seen.max())
    return replace(Fleet.of(earlier, unfailed), age=ages, limit=limit), np.arange(len(later))


def _followed_systems(earlier: Problem, data: LifeData, later: Array, ages: Array) -> tuple[Fleet, Array]:
    """As `_followed`, for a repair log. A system keeps the conditions and repair history that it had at the cut-off."""
    assert data.unit is not None
    entry, order = np.zeros(len(data)) if data.entry is None else data.entry, in_order(data)
    _, in_fleet = np.unique(data.unit[later], return_inverse=True)
    order = order[np.isin(order, later)]
    is_first = np.diff(data.unit[order], prepend=-1) != 0
    refuse(
        overlaps(entry[order], np.roll(data.last_seen[order], 1)) & ~is_first,
        lambda i: f"Row {order[i] + 1}",
        lambda i: "the unit was not observed just before this row, so some failures may be missing. Reduce back=.",
    )
    first, last = order[is_first], order[np.roll(is_first, -1)]
    ages = ages[np.searchsorted(later, first)]
    seen, never = np.maximum(ages, entry[first]), np.full(len(first), np.inf)
    fleet = Fleet.of(earlier, data.take(first, lower=seen, upper=never, unit=None, cause=None, started=None))
    if (repair := earlier.model.family.repair) not in (None, "minimal"):
        fleet = fleet.with_history(history_of(data, repair).take(first))
    return replace(fleet, age=ages, limit=data.last_seen[last]), in_fleet


def _observed(request: Request, data: LifeData, later: Array, in_fleet: Array, ages: Array) -> Array:
    times, modes = request.horizons.times, request.problem.layout.lifetime.modes
    failed_at, field = _failed_at(data)[later], request.fleet.field
    period = np.searchsorted(times, failed_at - ages)
    limit = np.inf if field.sales_lag else np.minimum(request.fleet.limit[in_fleet], field.warranty_time)
    failed = np.flatnonzero((period < len(times)) & (failed_at <= limit))
    cause = np.zeros(len(later), np.intp)
    if CAUSE in request.by:
        recorded = [None] * len(later) if data.cause is None else data.cause[later]
        cause = pd.Index(modes).get_indexer(recorded)
        if np.any(cause[failed] < 0):
            raise InputError(
                "Some later failures have no single known cause, so the back-test cannot be split by cause."
            )
    counts = np.zeros((len(times), len(request.labels), len(modes) if CAUSE in request.by else 1), np.int64)
    np.add.at(counts, (period[failed], request.sets[in_fleet[failed]], cause[failed]), data.count[later][failed])
    return request.totalled(counts)
