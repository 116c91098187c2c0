"""A parameter's domain (the class `Support`), and the increasing map from the real line onto it.

Engines work on the real line. Each map is a NumPy formula, so it serves arrays and traced symbols alike.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from .._util.arguments import Array, number
from .._util.equations import signed_sum
from ..errors import InputError, listed

LARGEST_LOG = 700  # exp overflows beyond this
USUAL_PRIOR_SD = 1.5
AT_THE_END = 750.0  # an unconstrained value of this size maps exactly onto a bound of the domain
_RESERVED = {"chain", "draw", "group", "row", "term", "coef", "lifetime", "lower", "upper", "count", "entry"}


@dataclass(frozen=True)
class Support:
    """A parameter's domain, an open interval. Make one with `Support.of`. This base class is the real line."""

    lower: Any = -math.inf
    upper: Any = math.inf

    @staticmethod
    def of(lower: float = -math.inf, upper: float = math.inf) -> Support:
        """The values between `lower` and `upper`, either of which may be infinite."""
        if not lower < upper:
            raise InputError(f"A support's lower end ({lower}) must be less than its upper end ({upper}).")
        if math.isfinite(lower):
            return (_Between if math.isfinite(upper) else _Above)(float(lower), float(upper))
        return (_Below if math.isfinite(upper) else Support)(float(lower), float(upper))

    def natural(self, u: Any) -> Any:
        """The value at the point `u` of the real line."""
        return u

    def unconstrained(self, value: Any) -> Any:
        """The inverse of `natural`."""
        return value

    def log_slope(self, u: Any) -> Any:
        """Log of the derivative of `natural`."""
        return 0.0

    def link(self, name: str) -> str:
        """`unconstrained` as a formula of a parameter's name."""
        return name

    def holds(self, value: Any) -> Any:
        return (self.lower < value) & (value < self.upper)

    def covers(self, other: Support) -> bool:
        return bool(self.lower <= other.lower and other.upper <= self.upper)

    def checked(self, name: str, value: Any) -> float:
        """A user's number as a float. It must lie inside the interval."""
        value = number(name, value)
        if not self.holds(value):
            raise InputError(f"{name} must be {self}, not {value:g}.")
        return float(value)

    def __str__(self) -> str:
        return "finite"


class _Above(Support):
    def natural(self, u: Any) -> Any:
        return self.lower + np.exp(u)

    def unconstrained(self, value: Any) -> Any:
        return np.log(value - self.lower)

    def log_slope(self, u: Any) -> Any:
        return u

    def link(self, name: str) -> str:
        return f"log({signed_sum([(1, name), (-self.lower, '')], 6)})"

    def __str__(self) -> str:
        return f"above {self.lower:g}" if self.lower else "positive"


class _Below(Support):
    def natural(self, u: Any) -> Any:
        return self.upper - np.exp(-u)

    def unconstrained(self, value: Any) -> Any:
        return -np.log(self.upper - value)

    def log_slope(self, u: Any) -> Any:
        return -u

    def link(self, name: str) -> str:
        return f"-log({self.upper:g} - {name})"

    def __str__(self) -> str:
        return f"below {self.upper:g}"


class _Between(Support):
    def natural(self, u: Any) -> Any:
        return self.lower + (self.upper - self.lower) * expit(u)

    def unconstrained(self, value: Any) -> Any:
        return np.log(value - self.lower) - np.log(self.upper - value)

    def log_slope(self, u: Any) -> Any:
        return np.log(self.upper - self.lower) + log_expit(u) + log_expit(-u)

    def link(self, name: str) -> str:
        above = signed_sum([(1, name), (-self.lower, "")], 6)
        return f"logit({name})" if self == UNIT else f"logit(({above}) / {self.upper - self.lower:g})"

    def __str__(self) -> str:
        return f"between {self.lower:g} and {self.upper:g}"


REAL, POSITIVE, UNIT = Support.of(), Support.of(0), Support.of(0, 1)


class ParameterSpec(NamedTuple):
    """One parameter of a lifetime.

    Attributes
    ----------
    support
        The parameter's domain: `POSITIVE`, `REAL`, `UNIT` for (0, 1), or `Support.of(lower, upper)`.
    time_power
        The power of the time unit in the parameter: 1 for a scale or a mean log life, -1 for a rate, 0 for a shape.
    prior_sd
        For a parameter with no time unit, the sd of the default prior on its unconstrained value. See `Family`.
    closed_at
        A bound of the domain that is itself an allowed value, as 1 is for a fraction.
    is_closed
        Whether the other bound is an allowed value too.
    """

    name: str
    support: Support = POSITIVE
    time_power: float = 0.0
    prior_sd: float = USUAL_PRIOR_SD
    closed_at: float | None = None
    is_closed: bool = False

    @property
    def edge(self) -> float:
        """The unconstrained value that stands for `closed_at`."""
        return AT_THE_END if self.closed_at == self.support.upper else -AT_THE_END

    @property
    def closed_ends(self) -> tuple[float, ...]:
        """The bounds of the domain that are allowed values."""
        if self.is_closed:
            return self.support.lower, self.support.upper
        return () if self.closed_at is None else (self.closed_at,)

    def holds(self, value: Any) -> Any:
        return self.support.holds(value) | np.isin(value, self.closed_ends)

    def unconstrained(self, value: Any) -> Any:
        if self.closed_at is None:
            return self.support.unconstrained(value)
        with np.errstate(divide="ignore"):
            edge = np.where(value == self.support.upper, AT_THE_END, -AT_THE_END)
            return np.where(np.isin(value, self.closed_ends), edge, self.support.unconstrained(value))[()]

    def checked(self, name: str, value: Any) -> float:
        """A user's number as a float. It must lie in the parameter's domain."""
        return float(value) if number(name, value) in self.closed_ends else self.support.checked(name, value)


class Supports(tuple[Support, ...]):
    """The domain of each position of a vector. Its maps act along an array's last axis."""

    _positions: dict[Support, list[int]]

    def __new__(cls, supports: Iterable[Support]) -> Supports:
        self = super().__new__(cls, supports)
        self._positions = {}
        for position, support in enumerate(self):
            self._positions.setdefault(support, []).append(position)
        return self

    def natural(self, theta: Array) -> Array:
        return self.map(lambda support, u: support.natural(u), theta)

    def unconstrained(self, values: Array) -> Array:
        return self.map(lambda support, value: support.unconstrained(value), values)

    def log_slope(self, theta: Array) -> Array:
        return self.map(lambda support, u: support.log_slope(u), theta)

    def slope(self, theta: Array) -> Array:
        """Derivative of the natural values with respect to `theta`."""
        return self.map(lambda support, u: np.exp(support.log_slope(u)), theta)

    def map(self, function: Callable[[Support, Array], Any], values: Array) -> Array:
        result = np.empty(np.shape(values))
        with np.errstate(all="ignore"):
            for support, positions in self._positions.items():
                result[..., positions] = function(support, values[..., positions])
        return result

    @property
    def positive(self) -> Array:
        """Which positions hold the log of a positive parameter."""
        return np.array([support == POSITIVE for support in self], bool)


def check_names(given: Any) -> None:
    """Refuse what cannot name a lifetime's parameters."""
    names = list(given)
    valid = all(isinstance(p, str) and p.isidentifier() and p not in _RESERVED for p in names)
    if isinstance(given, str) or not names or not valid or len(set(names)) < len(names):
        raise InputError(
            f"parameters must be a list of distinct Python names, such as ['shape', 'scale']; got {given!r}. These "
            f"names are reserved: {listed(sorted(_RESERVED), 20)}."
        )


def checked_specs(specs: Sequence[ParameterSpec]) -> tuple[ParameterSpec, ...]:
    if strays := [s for s in specs if not (isinstance(s, ParameterSpec) and isinstance(s.support, Support))]:
        raise InputError(
            "Give the parameters as a list of ParameterSpec(name, support), each support being POSITIVE, REAL, UNIT or "
            f"Support.of(lower, upper); got {strays[0]!r}."
        )
    check_names([spec.name for spec in specs])
    for spec in specs:
        number(f"The time_power of {spec.name}", spec.time_power)
        number("prior_sd", spec.prior_sd, positive=True)
        if spec.support not in (REAL, POSITIVE) and spec.time_power:
            raise InputError(
                f"The parameter {spec.name} scales with the unit of time, so it cannot be bounded. Declare it as "
                "positive or real, or leave it out of time=."
            )
    return tuple(specs)
