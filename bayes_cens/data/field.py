"""The conditions under which units in the field are observed: a warranty, usage rates, a sales lag and retirement."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._util.arguments import Array, choice, number
from ..errors import DataError, InputError
from .checks import RowName, float_column, refuse
from .known_distribution import KnownDistribution

DISTRIBUTIONS = ("usage_rate", "sales_lag", "retirement")
RANDOM_EXPOSURE = "usage rates, a sales lag or retirement"  # in messages
_ROUNDING = 1e-9  # relative; a claim that exceeds a limit by less is within it
_STRIDES = 1.2207440846 ** -np.arange(1.0, 4)  # their multiples, modulo 1, fill the unit cube evenly
_AGES_IN_A_MEAN = 32


@dataclass(frozen=True)
class Field:
    """What ends the observation of a unit that has been in the field for the calendar time t.

    Its time under observation is A = min(max(t - sales_lag, 0), retirement, warranty_time). Its censoring age is
    C = min(usage_rate x A, warranty_usage) for a life in usage, and min(A, warranty_usage / usage_rate) otherwise.
    """

    warranty_time: float = np.inf
    warranty_usage: float = np.inf
    usage_rate: KnownDistribution | None = None  # per unit of calendar time
    sales_lag: KnownDistribution | None = None
    retirement: KnownDistribution | None = None  # the time in service at which a unit leaves the fleet
    life_in_usage: bool = False
    calendar_unit: str | None = None  # if life is measured in usage; otherwise it is the data's `time_unit`

    @property
    def has_random_exposure(self) -> bool:
        """Whether a survivor's censoring age is not given by its time in the field and the warranty alone."""
        return any(getattr(self, name) is not None for name in DISTRIBUTIONS)

    @property
    def warranty(self) -> dict[str, float] | None:
        """The limits as the argument `warranty=` gives them."""
        limits = {"time": self.warranty_time, "usage": self.warranty_usage}
        return {name: limit for name, limit in limits.items() if limit < np.inf} or None

    def with_warranty(self, warranty: Any) -> Field:
        """A copy with the limits that the argument `warranty=` gives, and no others."""
        if isinstance(warranty, Mapping):
            limits = {
                choice("key of warranty", name, ("time", "usage")): number(f"warranty[{name!r}]", limit, positive=True)
                for name, limit in warranty.items()
            }
            if not limits:
                raise InputError('warranty= takes a time, or a dict such as {"time": 365, "usage": 36000}.')
        else:
            limits = {} if warranty is None else {"time": number("warranty", warranty, positive=True)}
        return replace(self, warranty_time=limits.get("time", np.inf), warranty_usage=limits.get("usage", np.inf))

    def censoring_age(self, time_in_field: Any, shares: Array) -> Array:
        """C, at the quantiles `shares[0]` of the usage rate, `shares[1]` of the lag and `shares[2]` of retirement."""
        lag = 0.0 if self.sales_lag is None else self.sales_lag.quantile(shares[1])
        time = np.clip(time_in_field - lag, 0, self.warranty_time)
        if self.retirement is not None:
            time = np.minimum(time, self.retirement.quantile(shares[2]))
        if self.usage_rate is None:
            return np.asarray(time)
        rate = self.usage_rate.quantile(shares[0])
        if self.life_in_usage:
            return np.asarray(np.minimum(rate * time, self.warranty_usage))
        return np.asarray(np.minimum(time, self.warranty_usage / rate))

    def possible_ages(self, time_in_field: Array, n: int) -> Array:
        """`n` evenly spread values of C for each time, shape (times, n). Each time has other quantiles."""
        return self.censoring_age(time_in_field[:, None], _spread_shares(n * len(time_in_field)).reshape(3, -1, n))

    def typical_age(self, time_in_field: Array) -> Array:
        """The approximate mean of C, for starting values and displays. The likelihood does not use it."""
        times, position = np.unique(time_in_field, return_inverse=True)
        total = sum(self.censoring_age(times, shares) for shares in _spread_shares(_AGES_IN_A_MEAN).T)
        return np.asarray(total / _AGES_IN_A_MEAN)[position]

    def describe(self, time_unit: str | None) -> list[str]:
        calendar = self.calendar_unit if self.life_in_usage else time_unit
        in_time, in_usage = f" {calendar}" if calendar else "", (self.life_in_usage and time_unit) or "units of usage"
        lines = []
        if warranty := self.warranty:
            limits = {"time": f"{self.warranty_time:,g}{in_time}", "usage": f"{self.warranty_usage:,g} {in_usage}"}
            whichever = ", whichever comes first" if len(warranty) > 1 else ""
            lines.append(
                f"Warranty: claims are on record up to {' or '.join(map(limits.__getitem__, warranty))}{whichever}"
            )
        if self.usage_rate is not None:
            per = calendar.removesuffix("s") if calendar else "unit of calendar time"
            life = "usage" if self.life_in_usage else "time"
            lines.append(f"Usage rate, in {in_usage} per {per}: {self.usage_rate}. Life is measured in {life}")
        if self.sales_lag is not None:
            lines.append(
                f"Sales lag: {self.sales_lag}{in_time}. A survivor's time runs from shipment, and a claim's from sale"
            )
        if self.retirement is not None:
            lines.append(f"Retirement after {self.retirement}{in_time} in service")
        return lines


def _spread_shares(n: int) -> Array:
    return np.asarray((0.5 + np.outer(_STRIDES, np.arange(n))) % 1)


def settled_field(field: Field | None, warranty: Any, time_in_field: Any, **others: Any) -> Field | None:
    """The checked field of some data; None for ordinary data. `others` are arguments of `LifeData`, by name."""
    if not isinstance(field, Field | None):
        raise InputError(
            "field= is filled in by bc.read. Call bc.read with usage_rate=, sales_lag= or retirement= instead."
        )
    field = (field or Field()).with_warranty(warranty)
    if time_in_field is not None and not field.has_random_exposure:
        raise InputError(f"time_in_field is only for data with {RANDOM_EXPOSURE}. Leave it out.")
    if field == Field():
        return None
    if field.warranty_usage < np.inf and field.usage_rate is None:
        raise InputError(
            "A usage limit needs usage_rate=, to tell when the survivors reach the limit. If life is measured in usage "
            "and every unit's usage is known, give the limit as a plain number: warranty=36000."
        )
    if field.usage_rate is not None and not field.life_in_usage and field.warranty_usage == np.inf:
        raise InputError(
            "usage_rate= has no effect here: life is measured in time, and the warranty has no usage limit. For a life "
            "in usage, say which column holds the usage, as in columns={'time': 'miles', 'started': 'in_service'}."
        )
    what = RANDOM_EXPOSURE if field.has_random_exposure else "a warranty"
    for name in others if field.has_random_exposure else ("scheme", "truncated_at"):
        if others[name] is not None:
            also = ", or several rows for one unit" if name == "entry" else ""
            raise DataError(f"Data with {what} cannot have {name}={also}. Leave out one or the other.")
    return field


def times_in_field(field: Field, given: Any, lower: Array, upper: Array, row_name: RowName) -> Array:
    """Each row's checked time in the field. The default is the row's recorded time, if life is measured in time."""
    if given is None and field.life_in_usage:
        raise DataError("Life is measured in usage, so give time_in_field=, each row's calendar time in the field.")
    if given is None:
        given = np.where(np.isfinite(upper), upper, lower)
    time = float_column("time_in_field", given, len(lower))
    refuse(~np.isfinite(time), row_name, lambda i: "the time in the field is missing.")
    refuse(time < 0, row_name, lambda i: f"the time in the field is negative ({time[i]:g}).")
    return time


def refuse_late_claims(lower: Array, upper: Array, limit: float, kind: str, row_name: RowName) -> None:
    """Refuse a failure in (lower, upper] that came after the warranty's `limit` on `kind`: "time" or "usage"."""
    is_late = (lower > limit * (1 + _ROUNDING)) | ((lower >= limit) & (lower < upper))
    refuse(
        is_late & np.isfinite(upper),
        row_name,
        lambda i: (
            f"the claim at the {kind} {upper[i]:g} is outside the warranty, which ends at {limit:g}. Later failures "
            "are not all on record, so list the unit as a survivor. Or correct the claim's value or warranty=."
        ),
    )


def within_window(field: Field, lower: Array, upper: Array, count: Array, row_name: RowName) -> tuple[Array, Array]:
    """The bounds on each life, with every unit's observation ended at the warranty's limit."""
    limit, kind = (field.warranty_usage, "usage") if field.life_in_usage else (field.warranty_time, "time")
    refuse_late_claims(lower, np.where(count > 0, upper, np.inf), limit, kind, row_name)
    failed = np.isfinite(upper)
    is_cut = ~failed | (count > 0)
    return np.where(is_cut, np.minimum(lower, limit), lower), np.where(is_cut & failed, np.minimum(upper, limit), upper)
