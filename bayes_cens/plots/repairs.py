"""The mean cumulative function of a repair log and its growth plot, each with a fit's curves."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._util.arguments import Array, number, probability
from ..checks.repairs.histories import Histories
from ..checks.repairs.mean_cumulative import MeanCumulativeDifference, curve_of, labelled, measure, repair_log, samples
from ..checks.repairs.nelson import Nelson
from ..data import LifeData
from ..data.periods import weighted_counts
from ..errors import InputError
from ..quantities.of_repairs import MTBF, ExpectedFailures
from ..quantities.subjects import COUNT, GROUP
from ..results import Fit
from . import style
from .life.looks import thin_key
from .life.series import caption

_MOST_CURVES = 7
_MOST_STEPS = 1000
_MOST_CONDITIONS = 200  # over which a fitted curve is averaged
_N_TIMES = 30
_SIZE = (6.4, 3.6)


class _Sample(NamedTuple):
    label: str
    rows: Histories
    look: dict[str, Any]
    subject: dict[str, Any]  # the arguments that make a quantity describe these systems


@style.figure_maker
def mean_cumulative(
    data: LifeData | Fit | MeanCumulativeDifference,
    prob: float = 0.95,
    *,
    by: str | None = None,
    cause: Any = None,
    cost: bool = False,
    variance: str = "robust",
    until: float | None = None,
) -> Figure:
    """The mean number of repairs per system against age. A curve that bends upwards shows wear.

    Parameters
    ----------
    data
        A repair log, for each group's step curve with its limits. Or a fit of a `Repairable` lifetime, for the expected
        repairs and their band over those step curves. Or a result of `mean_cumulative_difference`, drawn as it is.
        An MLE's band has profile limits; under Kijima's models it has Wald limits on the log scale.
    prob
        The level of the pointwise limits.
    by
        A covariate whose values take the place of the groups. A fitted curve is averaged over the other covariates.
    cause
        Count only the repairs with this cause. Only for a repair log.
    cost
        Accumulate the repairs' costs in place of their number. Only for a repair log.
    variance
        `"robust"` or `"poisson"`, as for `bc.mean_cumulative`. Only for a repair log.
    until
        The last age to draw. By default, the last one observed.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> one_system = bc.LifeData.from_times([2, 5, 11, 20, 38, 70, 115, 190, 300, 480])
    >>> figure = bc.plots.mean_cumulative(bc.fit_mle(bc.Repairable("weibull"), one_system))
    """
    style.require(
        data, (LifeData, Fit, MeanCumulativeDifference), "read, fit_mle, fit_bayes or mean_cumulative_difference"
    )
    prob, until = probability("prob", prob), None if until is None else number("until", until, positive=True)
    if not isinstance(data, LifeData) and (cause is not None or cost or variance != "robust"):
        raise InputError("cause=, cost= and variance= apply only when the plot is given a repair log.")
    if isinstance(data, MeanCumulativeDifference):
        if by is not None or prob not in (0.95, data.prob):
            raise InputError(
                "A difference is drawn as it was computed. Give by= and prob= to mean_cumulative_difference."
            )
        return _difference(data, until)
    fit, log, found, note = _samples_of(data, by, cause, cost)
    what = f"Mean cumulative {measure(cause, cost)}"
    title = f"{what} with pointwise {prob * 100:g}% confidence limits{note}"
    title = title if fit is None else caption(fit, "Expected repairs", prob, note)
    figure, (axes,) = style.panels(1, title, _SIZE)
    entries = []
    last = until or max(sample.rows.stop.max() for sample in found)
    for sample in found:
        end, colour = min(sample.rows.stop.max(), last), sample.look["color"]
        steps = _estimate(sample.rows).loc[lambda table: table.time <= last]
        if fit is None:
            with_limits = curve_of(sample.rows, sample.label, steps.time.to_numpy(), prob, variance)
            handle = _steps(axes, with_limits, end, sample.look)
        else:
            times = last * np.linspace(0.01, 1, _N_TIMES) ** 1.5
            band = fit.band(fit.asked(ExpectedFailures(times, **sample.subject)), prob)
            handle = style.banded(axes, times, band, **sample.look)
            _steps(axes, steps, end, {"color": colour, "linewidth": 0.9})
        entries.append((handle, sample.label if len(found) > 1 else "fitted" if fit else "Nelson's estimate"))
    if fit is not None:
        entries.append((thin_key(sample.look["color"] for sample in found), "Nelson's estimate"))
    axes.set(xlabel=style.in_unit("age", log.time_unit), xlim=(0, last * 1.01), ylim=(0, None))
    axes.set_ylabel(f"{'cost' if cost else 'repairs'} per system")
    style.legend(figure, entries)
    return figure


@style.figure_maker
def growth(data: LifeData | Fit, prob: float = 0.95, *, by: str | None = None) -> Figure:
    """Duane's plot of the cumulative MTBF against age, on log scales. A rising line shows reliability growth.

    The cumulative MTBF is the age over the mean number of repairs by that age. Under a power-law process it follows a
    straight line, whose slope is 1 - shape.

    Parameters
    ----------
    data
        A repair log; or a fit of a `Repairable` lifetime, which adds its cumulative and its current MTBF.
    prob
        The level of the pointwise band around the current MTBF.
    by
        A covariate whose values take the place of the groups.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> one_system = bc.LifeData.from_times([2, 5, 11, 20, 38, 70, 115, 190, 300, 480])
    >>> figure = bc.plots.growth(bc.fit_mle(bc.Repairable("weibull"), one_system))
    """
    style.require(data, (LifeData, Fit), "read, fit_mle or fit_bayes")
    fit, log, found, note = _samples_of(data, by, None, False)
    observed = [_estimate(sample.rows).query("time > 0") for sample in found]
    if all(table.empty for table in observed):
        raise InputError("A growth plot needs a repair after age 0, and the log has none.")
    title = f"Reliability growth{note}" if fit is None else caption(fit, "Reliability growth", prob, note)
    figure, (axes,) = style.panels(1, title, _SIZE)
    entries = []
    first = np.nanmin([table.time.min() for table in observed])
    for sample, table in zip(found, observed, strict=True):
        colour, table = sample.look["color"], _thinned(table)
        (points,) = axes.plot(table.time, table.time / table.estimate, "o", color=colour, markersize=3.5)
        entries.append((points, sample.label if len(found) > 1 else "observed cumulative MTBF"))
        if fit is not None:
            times = np.geomspace(first, max(first, sample.rows.stop.max()), _N_TIMES)
            expected = [estimand(fit.point()) for estimand in fit.asked(ExpectedFailures(times, **sample.subject))]
            axes.plot(times, times / np.ravel(expected), color=colour, linewidth=1.2)
            band = fit.band(fit.asked(MTBF(times, **sample.subject)), prob)
            style.banded(axes, times, band, color=colour, linestyle="--")
    if fit is not None:
        colour = found[0].look["color"] if len(found) == 1 else "black"  # of keys that stand for every group
        entries.append((Line2D([], [], color=colour, linewidth=1.2), "fitted cumulative MTBF"))
        entries.append((Line2D([], [], color=colour, linewidth=2, linestyle="--"), "fitted current MTBF"))
    axes.set(xlabel=style.in_unit("age", log.time_unit), ylabel=style.in_unit("MTBF", log.time_unit))
    for axis in (axes.xaxis, axes.yaxis):
        style.log_axis(axis)
    style.legend(figure, entries)
    return figure


def _difference(result: MeanCumulativeDifference, until: float | None) -> Figure:
    title = f"Mean cumulative {result.measure}: difference with pointwise {result.prob * 100:g}% confidence limits"
    figure, (axes,) = style.panels(1, title, _SIZE)
    table = result.table.sort_values("time")
    handle = _steps(axes, table, table.time.max(), style.line(0))
    zero = axes.axhline(0, color=style.GREY, linewidth=0.8)
    axes.set(xlabel=style.in_unit("age", result.time_unit), ylabel="difference per system", xlim=(0, until))
    entries = [(handle, " minus ".join(result.groups)), (zero, f"no difference (p = {result.p_value:.2g})")]
    style.legend(figure, entries)
    return figure


def _samples_of(
    data: LifeData | Fit, by: str | None, cause: Any, cost: bool
) -> tuple[Fit | None, LifeData, list[_Sample], str]:
    """The fit if there is one, its log, the samples to draw, and a note for the title if some are left out."""
    if isinstance(data, LifeData):
        fit, log = None, repair_log(data, by)
    elif data.model.family.repair is None:
        raise InputError("This plot needs a fit of a repairable lifetime, such as bc.Repairable('weibull').")
    else:
        fit, log, by = data.warned(), data.data, by or _only_factor(data)
    found, (codes, labels), shown = samples(log, by, cause, cost), labelled(log, by), []
    for k, (label, rows) in enumerate(list(found.items())[:_MOST_CURVES]):
        subject = {} if fit is None else _subject(fit, codes == labels.index(label))
        shown.append(_Sample(label if by is None else f"{by}={label}", rows, style.line(k), subject))
    return fit, log, shown, f" (first {len(shown)} of {len(found)} groups)" if len(shown) < len(found) else ""


def _only_factor(fit: Fit) -> str | None:
    """The model's covariate, if it has just one with few values, and the data have no groups."""
    design, covariates = fit.problem.layout.design, pd.DataFrame(fit.data.covariates)
    if design is None or fit.data.groups or len(design.covariates) != 1:
        return None
    return design.covariates[0] if covariates[design.covariates[0]].nunique() <= _MOST_CURVES else None


def _subject(fit: Fit, is_chosen: Array) -> dict[str, Any]:
    """A quantity's arguments for the average over the chosen rows' conditions, weighted by the time spent in each."""
    log, layout = fit.data, fit.problem.layout
    names = layout.design.covariates if layout.design else []
    conditions = pd.DataFrame(log.covariates, range(len(log)))[names]
    conditions = conditions.assign(**{GROUP: log.labels}) if layout.n_groups > 1 else conditions
    if conditions.columns.empty:
        return {}
    exposure = weighted_counts(log) * (log.last_seen - (0 if log.entry is None else log.entry))
    by_condition = conditions.assign(**{COUNT: exposure})[is_chosen].groupby(list(conditions), observed=True)
    table = by_condition.sum().reset_index()
    if len(table) > _MOST_CONDITIONS:  # use a systematic sample of the conditions
        shares = (np.arange(_MOST_CONDITIONS) + 0.5) / _MOST_CONDITIONS
        table = table.iloc[np.searchsorted(table[COUNT].cumsum(), shares * table[COUNT].sum())].drop(columns=COUNT)
    return {"at": table, "average": True}


def _estimate(rows: Histories) -> pd.DataFrame:
    curve = Nelson(rows)
    return pd.DataFrame({"time": curve.ages, "estimate": np.cumsum(curve.steps[0])})


def _thinned(table: pd.DataFrame) -> pd.DataFrame:
    return table.iloc[np.linspace(0, len(table) - 1, min(len(table), _MOST_STEPS)).round().astype(int)]


def _steps(axes: Any, table: pd.DataFrame, end: float, look: dict[str, Any]) -> Any:
    """Draw a step curve from age 0 to `end`, with its limits if the table has them."""
    table = _thinned(table)
    times = np.concatenate([[0], table.time, [end]])

    def levels(column: str) -> Array:
        return np.pad(np.append(0, table[column]), (0, 1), "edge")

    if "lower" in table:
        shade = {"color": look["color"], "alpha": 0.16, "linewidth": 0}
        axes.fill_between(times, levels("lower"), levels("upper"), step="post", **shade)
    return axes.step(times, levels("estimate"), where="post", **look)[0]
