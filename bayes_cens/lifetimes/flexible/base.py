"""What `Piecewise` and `Spline` have in common: fixed times, and a numbered series of positive parameters."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from ... import limits
from ..._util.arguments import Array
from ...data.records import Records
from ...errors import InputError
from ...formulas.nodes import Node, add, mul
from ...formulas.tracing import pairwise
from ..lifetime import Lifetime
from ..parameters import ParameterSpec

_MOST_IN_A_NAME, _LONGEST_IN_A_NAME = 10, 11  # times, and characters of one time


class Flexible(Lifetime, ABC):
    """A lifetime whose formula changes at fixed times.

    Until those times are known it `awaits_failures`. It then has one parameter in place of the series, and its graphs
    are only placeholders.
    """

    kind: ClassVar[str]
    series_name: ClassVar[str]  # the numbered parameters are this name followed by 1, 2, ...
    is_smooth = False
    scales_with_time = False  # the fixed times do not move with the parameters
    misdeclares_time = False

    @abstractmethod
    def arguments(self) -> dict[str, Any]:
        """The constructor's arguments that rebuild this lifetime, as JSON values."""

    @abstractmethod
    def describe(self, most: int = 10) -> str:
        """Its cuts or knots in words, listing no more than `most` times."""

    def _series_specs(self, size: int, time_power: float) -> list[ParameterSpec]:
        numbers = [""] if self.awaits_failures else range(1, size + 1)
        return [ParameterSpec(f"{self.series_name}{k}", time_power=time_power, closed_at=0.0) for k in numbers]

    @cached_property
    def series(self) -> dict[str, tuple[str, ...]]:  # type: ignore[override]
        return {self.series_name: tuple(name for name in self.parameters if name.startswith(self.series_name))}

    def named(self, name: str) -> list[str]:
        if self.awaits_failures and re.fullmatch(rf"{self.series_name}[1-9]\d*", name):
            return [self.series_name]
        return list(self.series.get(name, super().named(name)))

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self.arguments()), ()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{key}={value!r}' for key, value in self.arguments().items())})"


def checked_times(what: str, given: Any) -> tuple[float, ...]:
    """A user's list of cuts or knots, which must be finite, positive and increasing."""
    times = list(given) if np.iterable(given) and not isinstance(given, str | dict | set) else None
    if times is None or not all(isinstance(time, Real) and not isinstance(time, bool) for time in times):
        raise InputError(f"{what} must be a list of times, such as [30, 60, 120]; got {given!r}.")
    limits.check(what, len(times), limits.PIECES - 1, "Give fewer.")
    for k, time in enumerate(times):
        if not np.isfinite(time):
            raise InputError(f"{what} must be finite, but item {k + 1} is {time}. Leave it out.")
        if time <= 0:
            raise InputError(f"{what} must be positive, but item {k + 1} is {time:g}. Leave it out.")
        if k and np.isclose(time, times[k - 1], rtol=1e-9, atol=0):
            raise InputError(f"{what} must all differ, but {time:g} is repeated. Give it once.")
        if k and time < times[k - 1]:
            raise InputError(f"{what} are out of order: {time:g} follows {times[k - 1]:g}. Sort them.")
    return tuple(map(float, times))


def in_a_name(times: Sequence[float], count: int) -> str:
    """The times as text that reads back exactly; or the `count`, if that text is long."""
    words = [repr(time).removesuffix(".0") for time in times]
    is_short = 0 < len(words) <= _MOST_IN_A_NAME and max(map(len, words)) <= _LONGEST_IN_A_NAME
    return f"[{', '.join(words)}]" if is_short else str(count)


def distinct_failures(rows: Records, times: Array) -> tuple[Array, Array]:
    """The distinct positive `times` of the rows that failed, in order, and the number of failures at each."""
    chosen = rows.failed & (times > 0) & (rows.count > 0)
    order = np.argsort(times[chosen])
    times, count = times[chosen][order], rows.count[chosen][order]
    is_new = np.diff(np.log(times), prepend=-np.inf) > 2e-9  # closer times differ only by rounding
    is_last = np.roll(is_new, -1)
    return times[is_last], np.bincount(np.cumsum(is_new) - 1, count)


def linear_sum(of_parameters: Sequence[Node], of_time: Sequence[Node]) -> Node:
    """The sum of the products, in the form that `formulas.linear_sums` recognises."""
    return pairwise(add, list(map(mul, of_parameters, of_time)))


def by_branch(choose: Callable[[int, Node, Node], Node], branches: Sequence[Node], first: int = 0) -> Node:
    """One of the `branches`, by binary search. `choose(k, before, after)` decides between branches k - 1 and k."""
    if not (half := len(branches) // 2):
        return branches[0]
    before, after = by_branch(choose, branches[:half], first), by_branch(choose, branches[half:], first + half)
    return choose(first + half, before, after)
