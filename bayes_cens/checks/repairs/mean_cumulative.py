"""The mean cumulative function of a repair log, and the difference between two groups."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ..._util.arguments import Array, choice, number, probability
from ..._util.display import Card, Shown
from ..._util.labels import encode, label_of
from ...data.life_data import LifeData
from ...data.repairs import as_repair_log
from ...errors import DataWarning, InputError, warn
from .histories import Histories
from .nelson import Nelson

_ENOUGH_SYSTEMS = 10  # with fewer, 95% robust limits cover well under 90%
_LEVEL = 0.05  # at which the printed conclusion is drawn
_ROWS_SHOWN = 10


def mean_cumulative(
    data: LifeData,
    times: Any = None,
    prob: float = 0.95,
    *,
    by: str | None = None,
    cause: Any = None,
    cost: bool = False,
    variance: str = "robust",
) -> pd.DataFrame:
    """Nelson's estimate of the mean number of repairs per system by each age, for each group. It needs no model.

    At each repair the estimate rises by 1 / (the number of systems under observation at that age). The confidence
    limits are pointwise, and normal on the log scale. A warning says where they rest on too few systems.

    Parameters
    ----------
    data
        A repair log, or the cumulative failure times of one system. Counts and case weights are used.
    times
        The ages at which to give the estimate. By default, those of the group's repairs.
    prob
        The confidence level.
    by
        A covariate whose values take the place of the groups. A system counts towards the value in each of its rows.
    cause
        Count only the repairs with this cause.
    cost
        Accumulate the repairs' costs in place of their number.
    variance
        `"robust"` is Lawless and Nadeau's, which assumes only that the systems are independent. `"poisson"` assumes
        that all follow the same Poisson process, and so works for a single system too.

    Returns
    -------
    DataFrame
        A row for each `group` and `time`, with the systems `at_risk`, the `estimate`, its `se`, and the limits `lower`
        and `upper`. After a group's observation ends, the last four are NaN.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> one_system = bc.LifeData.from_times([40, 110, 300, 720])
    >>> curve = bc.mean_cumulative(one_system, times=[100, 500], variance="poisson")
    >>> curve[["time", "estimate", "se"]].round(2)
        time  estimate    se
    0  100.0       1.0  1.00
    1  500.0       3.0  1.73
    """
    asked, found = _checked_times(times), samples(repair_log(data, by), by, cause, cost)
    return pd.concat([curve_of(rows, label, asked, prob, variance) for label, rows in found.items()], ignore_index=True)


def curve_of(rows: Histories, label: str, asked: Array | None, prob: float, variance: str) -> pd.DataFrame:
    """One sample's part of the table of `mean_cumulative`."""
    z, curve = _normal_quantile(prob), Nelson(rows)
    table = _table(curve, np.ones((1, 1)), asked, variance, [label])
    ages, position = np.unique(table.time, return_inverse=True)
    table.insert(0, "group", label)
    table.insert(2, "at_risk", (curve.at_risk if asked is None else curve.at_risk_at(ages))[0, position])
    factor = np.exp(z * table.se / table.estimate)
    return table.assign(lower=table.estimate / factor, upper=table.estimate * factor)


@dataclass(frozen=True, repr=False, eq=False)
class MeanCumulativeDifference(Shown):
    """The result of `mean_cumulative_difference`.

    Attributes
    ----------
    table
        For each `time`: the first group's curve minus the second's as `estimate`, its `se`, `lower` and `upper`.
    statistic
        The standardised score of the test of equality. It is positive if the first group has more repairs.
    p_value
        Its two-sided p-value.
    groups
        The labels of the first group and the second.
    measure
        What is accumulated, in words.
    prob
        The confidence level.
    time_unit
        The unit of the ages, if the log has one.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> ages = [30, 90, 100, 10, 20, 35, 50, 80, 100]
    >>> log = bc.LifeData.from_times(
    ...     ages, [1, 1, 0, 1, 1, 1, 1, 1, 0], group=list("AAABBBBBB"), unit=[1, 1, 1, 2, 2, 2, 2, 2, 2],
    ...     entry=[0, 30, 90, 0, 10, 20, 35, 50, 80],
    ... )
    >>> round(bc.mean_cumulative_difference(log, "B", "A", variance="poisson").p_value, 2)
    0.26
    """

    table: pd.DataFrame
    statistic: float
    p_value: float
    groups: tuple[str, str]
    measure: str
    prob: float
    time_unit: str | None

    @property
    def verdict(self) -> str:
        """The test's conclusion at the 5% level, in a sentence."""
        if np.isnan(self.p_value):
            return "The groups' equality cannot be tested: the test statistic's variance is 0 or unknown."
        if self.p_value >= _LEVEL:
            return f"The data give no evidence that the groups differ (p = {self.p_value:.2g})."
        higher, lower = self.groups if self.statistic > 0 else self.groups[::-1]
        return f"The mean cumulative {self.measure} is higher in {higher} than in {lower} (p = {self.p_value:.2g})."

    def card(self) -> Card:
        shown, difference = self.table, " minus ".join(self.groups)
        title = f"Mean cumulative {self.measure}, {difference}, with {self.prob * 100:g}% confidence limits"
        if len(shown) > _ROWS_SHOWN:
            title += f" (at {_ROWS_SHOWN} of the {len(shown):,} ages in .table)"
            shown = shown.iloc[np.linspace(0, len(shown) - 1, _ROWS_SHOWN).astype(int)].reset_index(drop=True)
        return Card([title, shown, self.verdict])


def mean_cumulative_difference(
    data: LifeData,
    first: Any,
    second: Any,
    times: Any = None,
    prob: float = 0.95,
    *,
    by: str | None = None,
    cause: Any = None,
    cost: bool = False,
    variance: str = "robust",
) -> MeanCumulativeDifference:
    """One group's mean cumulative function minus another's, with pointwise limits and a test of equality.

    The test is a log-rank test for repeated events. It has most power when one group's rate of repairs is a multiple
    of the other's, and little when the rates cross. A system may have rows in both groups.

    Parameters
    ----------
    data
        A repair log.
    first
        A group's label, or a value of the covariate `by`.
    second
        The group whose curve is subtracted.
    times
        The ages at which to give the difference. By default, those of the repairs while both groups are observed.
    prob
        The confidence level.
    by
        A covariate whose values take the place of the groups.
    cause
        Count only the repairs with this cause.
    cost
        Accumulate the repairs' costs in place of their number.
    variance
        `"robust"` or `"poisson"`, as for `mean_cumulative`.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> ages = [30, 90, 100, 10, 20, 35, 50, 80, 100]
    >>> log = bc.LifeData.from_times(
    ...     ages, [1, 1, 0, 1, 1, 1, 1, 1, 0], group=list("AAABBBBBB"), unit=[1, 1, 1, 2, 2, 2, 2, 2, 2],
    ...     entry=[0, 30, 90, 0, 10, 20, 35, 50, 80],
    ... )
    >>> bc.mean_cumulative_difference(log, "B", "A", [50, 100], variance="poisson").table.estimate.tolist()
    [3.0, 3.0]
    """
    z, log = _normal_quantile(prob), repair_log(data, by)
    codes, labels = labelled(log, by)
    first, second = (choice(by or "group", label_of(label), labels) for label in (first, second))
    if first == second:
        raise InputError(f"first and second are both {first!r}. Name two different groups.")
    sample = np.select([codes == labels.index(first), codes == labels.index(second)], [0, 1], -1)
    rows = Histories.of(log, sample, cause, cost)
    rows = rows.take(rows.sample >= 0)
    if empty := [label for k, label in enumerate((first, second)) if not np.any(rows.sample == k)]:
        raise InputError(f"Every row of {empty[0]!r} has a count or a weight of 0.")
    curves, sign = Nelson(rows, 2), np.array([[1.0], [-1.0]])
    table = _table(curves, sign, _checked_times(times), variance, [first, second])
    table = table.assign(lower=table.estimate - z * table.se, upper=table.estimate + z * table.se)
    h = sign * curves.at_risk.prod(axis=0) / curves.at_risk.sum(axis=0)
    error = np.sqrt(_variance(curves, h, variance)[-1])
    statistic = float(curves.total(h)[-1] / error) if error > 0 else np.nan
    p_value = float(2 * ndtr(-abs(statistic)))
    return MeanCumulativeDifference(
        table, statistic, p_value, (first, second), measure(cause, cost), prob, log.time_unit
    )


def repair_log(data: LifeData, by: str | None) -> LifeData:
    """The data as a repair log, with the warnings from reading them, except those that `by` resolves."""
    log = as_repair_log(data)
    for message in log.columns.open_doubts([by] if by else ()):
        warn(message, DataWarning)
    return log


def samples(log: LifeData, by: str | None, cause: Any, cost: bool) -> dict[str, Histories]:
    """The rows of each group, or of each value of the covariate `by`."""
    codes, labels = labelled(log, by)
    rows = Histories.of(log, codes, cause, cost)
    in_one_sample = replace(rows, sample=np.zeros_like(rows.sample))
    members = pd.Series(rows.sample).groupby(rows.sample).indices
    return {labels[k]: in_one_sample.take(members[k]) for k in sorted(members)}


def measure(cause: Any, cost: bool) -> str:
    """What is accumulated, in words."""
    return f"{'cost' if cost else 'number'} of repairs" + ("" if cause is None else f" due to {label_of(cause)}")


def labelled(log: LifeData, by: str | None) -> tuple[Array, tuple[str, ...]]:
    """Each row's position among the labels of the groups or of the covariate's values, and those labels."""
    if by is None or by == log.roles.get("group"):
        return log.group, log.groups or ("all",)
    covariates = pd.DataFrame(log.covariates)
    column = covariates[choice("covariate", by, covariates.columns)]
    if column.isna().any():
        raise InputError(f"Row {column.isna().argmax() + 1} of the log has no value of {by!r}. Fill it in.")
    return encode(column, None, lambda row: f"Row {row + 1}")


def _normal_quantile(prob: float) -> float:
    return float(ndtri((1 + probability("prob", prob)) / 2))


def _checked_times(times: Any) -> Array | None:
    if times is None:
        return None
    ages = np.array([number("times", time) for time in np.atleast_1d(np.asarray(times, object))])
    if not len(ages) or ages.min() < 0:
        raise InputError("times must hold at least one age, and no age below 0.")
    return ages


def _variance(curves: Nelson, h: Array, kind: str) -> Array:
    if choice("variance", kind, ["robust", "poisson"]) == "poisson":
        return curves.poisson_variance(h)
    rows = curves.rows
    has_a_lone_system = any(rows.take(rows.sample == k).systems == 1 for k in range(curves.n_samples))
    return np.full(len(curves.ages) + 1, np.nan) if has_a_lone_system else curves.robust_variance(h)


def _table(curves: Nelson, sign: Array, asked: Array | None, variance: str, labels: list[str]) -> pd.DataFrame:
    """The signed sum of the samples' curves with its standard error, up to the age at which a sample ends."""
    rows = curves.rows
    end = min(rows.stop[rows.sample == k].max() for k in range(curves.n_samples))
    times = curves.ages[curves.ages <= end] if asked is None else asked
    passed = np.searchsorted(curves.ages, times, "right")
    estimate, error = curves.total(sign)[passed], np.sqrt(_variance(curves, sign, variance)[passed])
    name = "the systems" if labels == ["all"] else " and ".join(map(repr, labels))
    for k, label in enumerate(labels):
        _warn_of_unobserved_ages(rows.take(rows.sample == k), min(end, times.max(initial=0)), label)
    if np.isnan(error).any():
        warn(
            f"The robust variance needs several systems in each group, so there are no confidence limits for {name}. "
            "variance='poisson' gives limits that assume a Poisson process."
        )
    elif variance == "robust":
        _warn_of_few_systems(curves.effective_systems(sign)[passed][times <= end], times[times <= end], name)
    if np.any(is_late := times > end):
        warn(f"The observation of {name} ends at the age {end:g}, so there is no estimate at later ages.")
    estimate[is_late] = np.nan
    # Before the first repair the variance is estimated as 0, which would claim a certainty that the data lack.
    error[is_late | (passed == 0)] = np.nan
    return pd.DataFrame({"time": times, "estimate": estimate, "se": error})


def _warn_of_unobserved_ages(rows: Histories, until: float, label: str) -> None:
    begins = np.sort(rows.start[rows.begins_spell])
    ends = np.append(0.0, np.sort(rows.stop[np.roll(rows.begins_spell, -1)])[:-1])
    if np.any(is_gap := (begins > ends) & (ends < until)):
        systems = "No system" if label == "all" else f"No system of {label!r}"
        warn(
            f"{systems} was observed between the ages {ends[is_gap][0]:g} and {begins[is_gap][0]:g}. The mean "
            "cumulative function leaves out the repairs at the ages when none was observed."
        )


def _warn_of_few_systems(effective: Array, times: Array, name: str) -> None:
    if np.any(is_few := np.round(effective, 6) < _ENOUGH_SYSTEMS):
        first, last = times[is_few].min(), times[is_few].max()
        where = f"at the age {first:g}" if first == last else f"between the ages {first:g} and {last:g}"
        warn(
            f"The robust confidence limits for {name} are too narrow {where}: they rest on fewer than "
            f"{_ENOUGH_SYSTEMS} systems (as few as {effective.min():.0f}). variance='poisson' does not need more "
            "systems, but assumes a Poisson process."
        )
