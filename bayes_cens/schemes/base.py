"""What every scheme provides."""

from __future__ import annotations

import inspect
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from ..data import LifeData
from ..errors import DataError, InputError
from .plans import format_plan
from .record_checks import Timeline
from .rig import Rig


@dataclass(frozen=True, repr=False, eq=False)
class Scheme(ABC):
    """A censoring scheme: the plan for a life test on one or more groups. Units are removed at random across groups.

    To write your own, subclass it and define `run`. Give it settings as the fields of a frozen dataclass.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Overtime(bc.Scheme):
    ...     extra: float
    ...     def run(self, rig):
    ...         rig.run(failures=1)
    ...         rig.run(until=rig.now + self.extra)
    >>> sample = bc.LifeData.from_times([1, 2, 3, 4, 5, 6])
    >>> bc.apply_scheme(sample, Overtime(2.5)).failures  # those up to 1 + 2.5
    3
    """

    fixes_failures: ClassVar[bool] = False  # whether it always stops at the same number of failures

    @abstractmethod
    def run(self, rig: Rig) -> None:
        """Carry out the plan. Any unit that still works afterwards is right-censored.

        Parameters
        ----------
        rig
            Many tests in progress at once, all at time 0. Call its methods, such as `run` and `remove`.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> class Mine(bc.Scheme):
        ...     def run(self, rig):
        ...         rig.run(failures=2)
        >>> sample = bc.LifeData.from_times([1, 2, 3, 4, 5, 6])
        >>> bc.apply_scheme(sample, Mine(), seed=1).failures
        2
        """

    def _check(self, timeline: Timeline) -> None:  # noqa: B027 (a user's scheme need not check)
        """Raise a DataError if the plan cannot have produced these data."""

    @property
    def units(self) -> int | None:
        """The number of units that the plan is for, if it fixes one."""
        return None

    @property
    def least_units(self) -> int:
        """The fewest units that the plan can run on."""
        return 1

    @property
    def set_size(self) -> int:
        """The number of units that enter the test and leave it together, as in first-failure censoring."""
        return 1

    def check_units(self, units: int) -> None:
        """Raise an InputError unless the plan can run on this many units."""
        if self.units is not None and units != self.units:
            raise InputError(f"{self} accounts for {self.units:,} units, but there are {units:,}.")
        if units < self.least_units:
            raise InputError(f"{self} needs at least {self.least_units:,} units, but there are {units:,}.")

    def check_groups(self, units: Sequence[int]) -> None:
        """Raise an InputError unless the plan can run on groups with these numbers of units."""
        self.check_units(sum(units))

    def validate(self, data: LifeData) -> None:
        """Raise a `DataError` unless `data` could have come from this plan.

        It is called whenever data are given a scheme. For your own scheme it checks the number of units, and that no
        unit is truncated; override it to check more.

        Parameters
        ----------
        data
            The data to check.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> try:
        ...     bc.TypeII(2).validate(bc.LifeData.from_times([1, 2, 3]))
        ... except bc.DataError as error:
        ...     print(error)
        The data do not follow TypeII(failures=2): the scheme stops after 2 failures, but the data have 3.
        """
        try:
            self.check_groups(np.bincount(data.group, data.count).astype(np.int64).tolist())
        except InputError as error:
            raise DataError(f"The data do not follow their censoring scheme: {error}") from None
        try:
            if data.entry is not None:
                raise DataError("a scheme starts every unit at age 0, but some enter late. Leave the scheme out")
            if data.truncated_at is not None:
                raise DataError("a scheme records every unit, but these data are truncated. Leave the scheme out")
            self._check(Timeline(data))
        except DataError as error:
            raise DataError(f"The data do not follow {self}: {error}.") from None

    def arguments(self) -> dict[str, Any]:
        """The constructor arguments that rebuild this scheme."""
        if not fields(self):  # a user's plain class
            return dict(vars(self))
        given = ((field, getattr(self, field.name)) for field in fields(self) if field.init)
        return {field.name: value for field, value in given if value is not None or field.default is not None}

    def _settle(self, **values: Any) -> None:
        """Replace constructor arguments by their checked forms."""
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={_written(v)}' for k, v in self.arguments().items())})"

    def __str__(self) -> str:
        text = repr(self)
        return text if len(text) <= 160 else f"{text[:100]} ... {text[-50:]}"


def _written(value: Any) -> str:
    if isinstance(value, tuple) and all(map(_is_number, value)):
        value = format_plan(value)
    return f'"{value}"' if isinstance(value, str) else format_plan([value]) if _is_number(value) else repr(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def is_built_in(cls: type) -> bool:
    return cls.__module__.startswith(f"{__package__}.") and vars(sys.modules[cls.__module__]).get(cls.__name__) is cls


def _descendants(base: Any) -> Iterator[type[Scheme]]:
    for cls in base.__subclasses__():
        yield from (cls, *_descendants(cls))


def scheme_classes() -> dict[str, type[Scheme]]:
    """Every scheme class by name. Of classes with one name, a built-in one wins, and otherwise the later."""
    classes = [cls for cls in _descendants(Scheme) if not inspect.isabstract(cls)]
    return {cls.__name__: cls for cls in sorted(classes, key=is_built_in)}
