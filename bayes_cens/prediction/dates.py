"""The calendar of data that were read from dates: it turns dates and months into times from now, and back."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..data import LifeData
from ..errors import InputError
from ..reading.cells.dates import is_date, iso_text, unambiguous_date
from ..reading.options import SECONDS
from ..reading.wide.periods import period_of
from .chart import end_of_record


@dataclass(frozen=True)
class Dates:
    """`now` is the date at which the record ends, and `unit` the unit in which times from now are counted."""

    now: pd.Timestamp
    unit: str

    @classmethod
    def of(cls, data: LifeData) -> Dates | None:
        """The data's calendar, or None if they have no dates."""
        if data.columns.origin is None or data.started is None or data.calendar_unit not in SECONDS:
            return None
        return cls(pd.Timestamp(data.columns.origin), data.calendar_unit).moved(end_of_record(data, data.started))

    def moved(self, time: float) -> Dates:
        """The calendar as it stands `time` from now."""
        return replace(self, now=(self.now + pd.DateOffset(seconds=round(time * SECONDS[self.unit]))))

    def label(self, time: float) -> str | None:
        """The date that is `time` from now; None if the calendar does not reach that far."""
        try:
            moment = self.moved(time).now
        except (OverflowError, ValueError):
            return None
        return iso_text(moment if SECONDS[self.unit] < SECONDS["days"] else moment.normalize())

    def time_to_end(self, when: Any) -> float:
        """The time from now to a date, or to the last day of a month or other period."""
        if isinstance(end := _date_or_period(when), pd.Period):
            has_whole_days = self.now == self.now.normalize()
            end = end.end_time.normalize() if has_whole_days else end.end_time.ceil("s")
        return self._time_to(end)

    def time_of_shipping(self, when: Any) -> float:
        """The time from now to a date, or to the first day of a period. A period that has begun ships now."""
        start = _date_or_period(when)
        if (time := self.time_to_end(start)) < 0:
            raise InputError(
                f"The shipment of {when} is in the past: the data end on {self.label(0)}. Units that are already in "
                "service belong in the data, or in fleet=."
            )
        return max(self._time_to(start.start_time), 0.0) if isinstance(start, pd.Period) else time

    def _time_to(self, moment: pd.Timestamp) -> float:
        return float(moment.timestamp() - self.now.timestamp()) / SECONDS[self.unit]


def is_on_a_calendar(when: Any) -> bool:
    """Whether a horizon or a time of shipping is meant as a date or a period, and not as a number."""
    return isinstance(when, str | dt.date | np.datetime64 | pd.Period)


def _date_or_period(when: Any) -> pd.Timestamp | pd.Period:
    if isinstance(when, pd.Period):
        return when
    text = str(when)
    if (found := unambiguous_date(text) if is_date(text) else period_of(text)) is None:
        raise InputError(f"Cannot read {text[:40]!r} as a date or a month. Write it like 2026-06-30 or 2026-06.")
    return found
