"""Tests of whether repairs become more or less frequent with age.

Each test compares a system only with itself, so differences between the systems' rates cannot look like a trend.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtr, chdtrc, ndtr

from ..._util.arguments import Array
from ..._util.display import Card, Shown, plural
from ..._util.labels import label_of
from ...data.life_data import LifeData
from ...errors import InputError
from .histories import Histories
from .mean_cumulative import repair_log

_LEVEL = 0.05  # at which the printed conclusion is drawn
_ROUNDING = 1e-9  # times between repairs are equal if their sd is below this share of their mean
_ROBUST = "Lewis-Robinson"


class _Result(NamedTuple):
    statistic: float = np.nan
    p_value: float = np.nan
    direction: str = "-"
    repairs: int = 0


@dataclass(frozen=True, repr=False, eq=False)
class TrendTest(Shown):
    """The result of `trend_test`.

    Attributes
    ----------
    table
        A row for each test: its `statistic`, its two-sided `p_value`, the `direction` in which the rate of repairs
        seems to move, the number of `repairs` that it uses, and its `null` hypothesis.
    title
        What was tested.
    notes
        Why a test could not be computed.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.trend_test(bc.LifeData.from_times([30, 75, 90, 150, 170, 230])).verdict
    'The data give no evidence of a trend in the rate of repairs.'
    """

    table: pd.DataFrame
    title: str
    notes: tuple[str, ...]

    @property
    def verdict(self) -> str:
        """The conclusion at the 5% level, in words."""
        rejecting = self.table[self.table.p_value < _LEVEL]
        if rejecting.empty:
            return "The data give no evidence of a trend in the rate of repairs."
        evidence = "; ".join(f"{name} p = {p:.2g}" for name, p in rejecting.p_value.items())
        if rejecting.direction.nunique() > 1:
            return f"The tests disagree on the direction ({evidence}). The rate of repairs may both fall and rise."
        frequent = "more" if rejecting.direction.iloc[0] == "rising" else "less"
        if _ROBUST in rejecting.index:
            return f"Repairs become {frequent} frequent with age ({evidence})."
        return (
            f"Repairs seem to become {frequent} frequent with age ({evidence}). That assumes a Poisson process: the "
            f"{_ROBUST} test does not rule out a renewal process without a trend."
        )

    def card(self) -> Card:
        return Card([self.title, self.table, *self.notes, self.verdict])


def trend_test(data: LifeData, *, cause: Any = None) -> TrendTest:
    """Test whether the rate of repairs changes with age, by the Laplace, MIL-HDBK-189 and Lewis-Robinson tests.

    The first two tests assume a Poisson process. The third holds for any renewal process too, but needs several
    repairs of one system. All three allow each system its own rate, late entry and gaps. A system whose record ends at
    a repair is taken to have been observed until that repair by design.

    Parameters
    ----------
    data
        A repair log, or the cumulative failure times of one system. Groups are pooled.
    cause
        Count only the repairs with this cause.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> test = bc.trend_test(bc.LifeData.from_times([2, 5, 11, 20, 38, 70, 115, 190, 300, 480]))
    >>> test.table.direction.tolist(), test.table.p_value.round(3).tolist()
    (['falling', 'falling', 'falling'], [0.001, 0.0, 0.008])
    """
    log = repair_log(data, None)
    if log.weight is not None:
        raise InputError("The trend tests are not valid under case weights. Test data.replace(weight=None).")
    rows = Histories.of(log, cause=cause)
    length = rows.stop - rows.start
    exposure = np.bincount(rows.owner, length)[rows.owner]
    # The age of a repair that ends a record is fixed by that end, and so says nothing more.
    is_free = rows.is_repair & ~np.roll(rows.is_first, -1) & (exposure > 0)
    if not is_free.any():
        raise InputError("A trend test needs a repair before the end of a system's observation, and the log has none.")
    share_before = rows.running_total(length)[is_free] / exposure[is_free]
    results = {
        "Laplace": _laplace(rows, is_free),
        "MIL-HDBK-189": _military_handbook(share_before, rows.count[is_free]),
        _ROBUST: _lewis_robinson(rows),
    }
    obstacles = {
        "MIL-HDBK-189": "a repair falls at the very start of a system's observation",
        _ROBUST: "no system has two unequal times between repairs",
    }
    notes = [
        f"The {name} test cannot be computed: {reason}."
        for name, reason in obstacles.items()
        if not results[name].repairs
    ]
    table = pd.DataFrame(results.values(), pd.Index(results, name="test"))
    table["null"] = ["constant Poisson rate", "constant Poisson rate", "renewal process"]
    due_to = "" if cause is None else f" due to {label_of(cause)}"
    title = f"Trend tests of {plural(rows.repairs, 'repair')}{due_to} in {plural(rows.systems, 'system')}"
    return TrendTest(table, title, tuple(notes))


def _laplace(rows: Histories, is_free: Array) -> _Result:
    """Under a constant rate, a system's repair ages are uniform over the ages at which it was observed."""
    length, middle = rows.stop - rows.start, (rows.start + rows.stop) / 2
    exposure = np.bincount(rows.owner, length)

    def average(values: Array) -> Array:
        return np.asarray((np.bincount(rows.owner, length * values) / np.where(exposure > 0, exposure, 1))[rows.owner])

    mean = average(middle)
    variance = average((middle - mean) ** 2 + length**2 / 12)
    count = rows.count * is_free
    return _normal_test(count @ (rows.stop - mean), count @ variance, count.sum())


def _military_handbook(share: Array, count: Array) -> _Result:
    """Under a constant rate, the `share` of a system's observed time that precedes a repair is uniform on (0, 1)."""
    if share.min() <= 0:
        return _Result()
    statistic, df = float(-2 * count @ np.log(share)), 2 * count.sum()
    below, above = chdtr(df, statistic), chdtrc(df, statistic)
    return _Result(statistic, 2 * min(below, above), "rising" if below < above else "falling", int(count.sum()))


def _lewis_robinson(rows: Histories) -> _Result:
    """The Laplace score of the complete times between repairs, with its variance over their permutations.

    In a renewal process those times are exchangeable within a spell, even if the spell ends at a set age. So the
    score's mean is exactly 0. It would not be with the unfinished last time, and the bias would add up over systems.
    """
    spell = (np.cumsum(rows.begins_spell) - 1)[rows.is_repair]
    age, count = rows.stop[rows.is_repair], rows.count[rows.is_repair]
    is_first = np.diff(spell, prepend=-1) != 0
    is_complete = ~is_first | (rows.start[rows.begins_spell][spell] == 0)
    between = (age - np.where(is_first, 0, np.roll(age, 1)))[is_complete]
    count = count[is_complete]
    _, first, spell, size = np.unique(spell[is_complete], return_index=True, return_inverse=True, return_counts=True)
    n, mean = size[spell].astype(float), (np.bincount(spell, between) / size)[spell]
    deviation = np.where(np.abs(between - mean) > _ROUNDING * mean, between - mean, 0.0)
    rank = np.arange(len(spell)) - first[spell] + 1
    score, variance = count @ (((n + 1) / 2 - rank) * deviation), count @ (n * (n + 1) / 12 * deviation**2)
    return _normal_test(score, variance, count[n > 1].sum()) if variance > 0 else _Result()


def _normal_test(score: float, variance: float, repairs: float) -> _Result:
    z = float(score / np.sqrt(variance))
    return _Result(z, 2 * ndtr(-abs(z)), "rising" if z > 0 else "falling", int(repairs))
