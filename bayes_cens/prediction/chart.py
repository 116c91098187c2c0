"""What a warranty chart adds to a forecast: lots of known age, and names for the periods to come."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._util.arguments import Array
from .._util.labels import label_of
from ..data import LifeData
from ..reading.wide.calendar import Calendar
from ..reading.wide.periods import ages_in_service

ROUNDED_UP = (
    "The chart's returns are read as failures at the very end of their period. That makes early failures look later "
    "and wear-out look faster, which biases a forecast. Read it with returns='interval'."
)


def end_of_record(data: LifeData, started: Array) -> float:
    """The latest date at which any unit was seen, on the calendar of `started`."""
    is_seen = (data.count > 0) & (data.last_seen > 0)  # a chart may list lots that are yet to be shipped
    return float(np.max((started + data.last_seen)[is_seen], initial=started.min()))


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

    def period(self, time: float) -> str | None:
        """The label of the return period that ends `time` from now."""
        return self._label(self.returning_now + time)

    def lot(self, time: float) -> str | None:
        """The period of shipping of units that are new so long from now."""
        return self._label(self.shipping_now + time)

    def time_of_lot(self, label: str) -> float | None:
        position = self.calendar.position(label) if self.calendar else None
        return None if position is None else position - self.shipping_now

    def _label(self, position: float) -> str | None:
        return self.calendar.label(int(position)) if self.calendar and float(position).is_integer() else None
