"""A warranty chart's series of periods, continued into the future."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._util.arguments import Array
from ..cells.dates import unambiguous_date
from .periods import QUARTER, YEAR, as_numbered, in_days, in_months, is_quarter, month_of, period_of, week_of

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_WEEK, _SHORTEST_MONTH = 7, 28  # days
_UNITS = ({1: "days", _WEEK: "weeks"}, {1: "months", QUARTER: "quarters", YEAR: "years"})  # by days, and by months

type _Counting = Callable[[Sequence[str], int], Array | None]


@dataclass(frozen=True)
class Calendar:
    """The periods of a warranty chart. A position counts periods from that of the first shipment."""

    shipped: dict[str, int]  # the position of each shipment's label
    last_return: int | None  # the position of the last column, if the columns are periods too
    counting: _Counting
    first: int  # the first shipment's number: in days, in months, or as the labels count
    step: int

    @classmethod
    def of(cls, shipping: Sequence[str], returning: Sequence[str] = ()) -> Calendar | None:
        """The calendar of these shipping and return labels; None if they do not tell how far apart periods are."""
        shipping = list(dict.fromkeys(shipping))
        for counting in (_in_days_or_weeks, in_months, as_numbered) if shipping else ():
            if (numbers := counting([*shipping, *returning], len(shipping))) is not None:
                first = int(numbers[: len(shipping)].min())
                step = int(np.gcd.reduce(numbers - first)) or 1
                positions = ((numbers - first) // step).tolist()
                shipped = dict(zip(shipping, positions, strict=False))
                return cls(shipped, positions[-1] if returning else None, counting, first, step)
        return None

    @property
    def unit(self) -> str | None:
        """The length of a period, where there is a word for it."""
        return None if self.counting is as_numbered else _UNITS[self.counting is in_months].get(self.step)

    def label(self, position: int) -> str:
        number, earliest = self.first + position * self.step, min(self.shipped, key=self.shipped.__getitem__)
        if self.counting is as_numbered:
            return re.sub(r"\d+", str(number), earliest)
        if self.counting is not in_months:
            day = np.datetime64(number, "D").item()
            return f"{day:%G-W%V}" if week_of(earliest) else str(day)
        year, month = month_of(earliest) or (None, 0)
        years_on, month = divmod(month + position * self.step, YEAR)
        if is_quarter(earliest):
            return ("" if year is None else f"{year + years_on} ") + f"Q{month // QUARTER + 1}"
        return _MONTHS[month] if year is None else f"{year + years_on}-{month + 1:02}"

    def position(self, label: str) -> float | None:
        """A label's position, or None for another kind of label. With no year, it comes after the last shipment."""
        latest = max(self.shipped, key=self.shipped.__getitem__)
        counting = in_days if self.counting is _in_days_or_weeks else self.counting
        if (numbers := counting([latest, label], 2)) is None:
            return None
        return self.shipped[latest] + float(numbers[1] - numbers[0]) / self.step

    def end_position(self, label: str) -> float | None:
        """The position of a period that would end when the label's day, week, month or quarter does.

        A label that is written like the chart's labels names a chart period. None if the label cannot be placed.
        """
        chart_kind = _kind(next(iter(self.shipped)))
        if self.counting is as_numbered or _kind(label) == chart_kind:
            return self.position(label)
        if chart_kind is None or (period := _period_or_day(label)) is None:
            return None
        end = period.end_time
        if (position := self.position(f"{end:%Y-%m-%d}")) is None:
            return None
        elapsed = end.day / end.days_in_month if self.counting is in_months else 1  # in months, or in days
        return position + elapsed / self.step - 1


def _period_or_day(label: str) -> pd.Period | None:
    return period_of(label) if (date := unambiguous_date(label)) is None else date.to_period("D")


def _kind(label: str) -> str | None:
    """Whether a label names a day, a week, a month or a quarter, as pandas' code. None if it has no year."""
    return None if (period := _period_or_day(label)) is None else str(period.freqstr)


def _in_days_or_weeks(labels: Sequence[str], split: int) -> Array | None:
    """The labels as days since 1970; None unless they are dates, and not ones that stand for their months."""
    if (days := in_days(labels, split)) is None or not len(gaps := np.diff(np.unique(days))):
        return None
    return days if gaps.min() < _SHORTEST_MONTH or (len(gaps) > 1 and not np.any(gaps % _WEEK)) else None
