"""What a warranty chart adds to a forecast: lots of known age, and names for the periods to come."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._util.arguments import Array
from .._util.labels import label_of
from ..data import LifeData
from ..errors import InputError
from ..reading.cells.dates import iso_text, unambiguous_date
from ..reading.wide.calendar import Calendar
from ..reading.wide.periods import ages_in_service

ROUNDED_UP = (
    "The warranty chart's returns were read as failures at the very end of their period. That makes early failures "
    "look later and wear-out look faster, which biases a forecast. Read the chart with returns='interval'."
)


def end_of_record(data: LifeData, started: Array) -> float:
    """The latest date at which any unit was seen, on the calendar of `started`."""
    is_seen = (data.count > 0) & (data.time_in_field > 0)  # a chart may list lots that are yet to be shipped
    return float(np.max((started + data.time_in_field)[is_seen], initial=started.min()))


@dataclass(frozen=True)
class Chart:
    """The calendar of a warranty chart. `now` is the end of its record, on the scale of the data's `started`."""

    now: float
    column: str | None  # the covariate that holds each lot's period of shipping
    calendar: Calendar | None
    shipping_now: float  # the position of a lot that is new at this moment
    returning_now: float  # the position of the period that has just ended

    @classmethod
    def of(cls, data: LifeData) -> Chart | None:
        """The data's chart, or None if they were not read from a warranty chart."""
        if "returns" not in data.roles or data.started is None:
            return None
        now, table, column = end_of_record(data, data.started), data.covariates, str(data.roles.get("period"))
        if table is None or column not in table:
            return cls(now, None, None, 0, 0)
        lots, returning = list(map(label_of, table[column])), list(data.roles["returns"])
        calendar = Calendar.of(lots, () if ages_in_service(returning) is not None else returning)
        if calendar is None:
            return cls(now, column, None, 0, 0)
        newest = int(data.started.argmax())
        shipping_now = calendar.shipped[lots[newest]] + now - data.started[newest]
        returning_now = shipping_now if calendar.last_return is None else calendar.last_return
        return cls(now, column, calendar, shipping_now, returning_now)

    @property
    def is_numbered(self) -> bool:
        """Whether its periods are bare numbers, such as years."""
        return self.calendar is not None and all(label.isdecimal() for label in self.calendar.shipped)

    def moved(self, time: float) -> Chart:
        """The calendar as it stands `time` from now."""
        return Chart(self.now + time, self.column, self.calendar, self.shipping_now + time, self.returning_now + time)

    def label(self, time: float) -> str | None:
        """The label of the return period that ends `time` from now."""
        return self._label(self.returning_now + time)

    def lot(self, time: float) -> str | None:
        """The period of shipping of units that are new at `time` from now."""
        return self._label(self.shipping_now + time)

    def time_to_end(self, when: Any) -> float:
        """The time from now to the end of a period or a day."""
        if (position := self.calendar.end_position(_text_of(when)) if self.calendar else None) is None:
            raise _cannot_place(repr(str(when)), self.label(1))
        return position - self.returning_now

    def time_of_shipping(self, when: Any) -> float:
        """The time from now at which the lot of a period is new."""
        if (position := self.calendar.position(_text_of(when)) if self.calendar else None) is None:
            raise _cannot_place(f"the shipment of {when!r}", self.lot(0))
        return position - self.shipping_now

    def _label(self, position: float) -> str | None:
        return self.calendar.label(int(position)) if self.calendar and float(position).is_integer() else None


def _text_of(when: Any) -> str:
    if isinstance(when, pd.Period) and when.freqstr.startswith("W"):
        return f"{when.start_time:%G-W%V}"
    return iso_text(date) if (date := unambiguous_date(str(when))) else label_of(when)


def _cannot_place(what: str, example: str | None) -> InputError:
    like = f"a period such as {example!r}, or " if example else ""
    return InputError(f"Cannot match {what} to the warranty chart's periods. Give {like}the time from now as a number.")
