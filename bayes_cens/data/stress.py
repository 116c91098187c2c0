"""How stress changed during a test: in steps or along ramps, for all units or by group."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .. import limits
from .._util.arguments import Array, number, whole
from .._util.calls import build, parse_call
from .._util.display import plural
from .._util.labels import label_of
from ..errors import DataError, InputError, listed, unknown

_EXAMPLE = "Steps(times=[250, 350], volts=[2, 3, 4])"
_POINTS_ON_A_SLOPE = 5
_LONGEST_TEXT = 200


class Profile(ABC):
    """Stresses by name, as functions of time. Time is cut into stages, and the last stage has no end."""

    slopes: ClassVar[bool]  # whether stress changes within a stage
    stresses: dict[str, tuple[Any, ...]]  # each stress's value at the start of each stage
    starts: tuple[float, ...]  # when each stage starts; infinite for one that waits for a failure
    failures: tuple[int, ...] = ()  # the failure at which each later stage starts, if failures decide that

    @abstractmethod
    def at(self, stage: Array, time: Array) -> dict[str, Array]:
        """The stresses at times in these stages."""

    @abstractmethod
    def points(self) -> tuple[Array, Array]:
        """Representative points of the whole profile, as stages and times for `at`."""

    @abstractmethod
    def arguments(self) -> dict[str, Any]:
        """The constructor arguments that rebuild it."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Profile) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        return self._text

    @cached_property
    def _text(self) -> str:
        def shown(value: Any) -> str:
            return repr(value) if isinstance(value, str) else label_of(value)

        arguments = (f"{name}=[{', '.join(map(shown, values))}]" for name, values in self.arguments().items())
        return f"{type(self).__name__}({', '.join(arguments)})"

    def __str__(self) -> str:
        text = repr(self)
        return text if len(text) <= _LONGEST_TEXT else f"{text[: _LONGEST_TEXT - 50]} ... {text[-45:]}"


class Steps(Profile):
    """Step stress: constant levels in succession. A failure at the time of a step belongs to the level before it.

    Parameters
    ----------
    times
        When the stress changes. There is one time fewer than there are levels, unless the first time is 0.
    *unnamed
        Not allowed: give each stress as a keyword argument.
    failures
        In place of `times`: the cumulative numbers of failures, among the profile's units, at which the stress changes.
    **stresses
        The levels of each stress, under the name that a formula will use. They may be numbers or labels.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> steps = bc.Steps(times=[250, 350], volts=[2, 3, 4])
    >>> bc.read({"hours": [120, 290, 365]}, stress=steps).stress
    Steps(times=[250, 350], volts=[2, 3, 4])
    >>> bc.Steps(failures=[10], condition=["use", "accelerated"])
    Steps(failures=[10], condition=['use', 'accelerated'])
    """

    slopes = False

    def __init__(self, times: Any = None, *unnamed: Any, failures: Any = None, **stresses: Any):
        self.stresses = _stresses("Steps", unnamed, stresses, may_be_labels=True)
        n_steps = len(next(iter(self.stresses.values()))) - 1
        if times is not None and failures is not None:
            raise InputError("Steps takes times= or failures=, not both.")
        if failures is None:
            name, changes = "times", [number("A step's time", time) for time in _listed("times", times)]
            changes = changes[1:] if len(changes) == n_steps + 1 and changes[0] == 0 else changes
            self.starts = (0.0, *changes)
        else:
            self.failures = tuple(whole("A step's failure", failure, 1) for failure in _listed("failures", failures))
            name, changes, self.starts = "failures", list(self.failures), (0.0, *[np.inf] * n_steps)
        if len(changes) != n_steps:
            raise InputError(
                f"Steps has {n_steps + 1} levels, so {name}= must say when each level after the first begins, as in "
                f"{_EXAMPLE}. It needs {plural(n_steps, 'value')}, and has {len(changes)}."
            )
        _check_order(f"{name} of Steps", [0, *changes])

    def at(self, stage: Array, time: Array) -> dict[str, Array]:
        return {name: pd.Series(levels).to_numpy()[stage] for name, levels in self.stresses.items()}

    def points(self) -> tuple[Array, Array]:
        return np.arange(len(self.starts)), np.array(self.starts)

    def arguments(self) -> dict[str, Any]:
        return ({"failures": self.failures} if self.failures else {"times": self.starts[1:]}) | self.stresses


class Ramp(Profile):
    """Ramp stress: linear in time between given points, and constant after the last point.

    Parameters
    ----------
    times
        The times of the points, in increasing order. The first is 0.
    *unnamed
        Not allowed: give each stress as a keyword argument.
    **stresses
        Each stress at those times, under the name that a formula will use.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> ramp = bc.Ramp(times=[0, 500], volts=[0, 25])
    >>> bc.read({"hours": [310, 395, 440]}, stress=ramp).stress
    Ramp(times=[0, 500], volts=[0, 25])
    """

    slopes = True

    def __init__(self, times: Any = None, *unnamed: Any, **stresses: Any):
        self.stresses = _stresses("Ramp", unnamed, stresses, may_be_labels=False)
        self.starts = tuple(number("A ramp's time", time) for time in _listed("times", times))
        if len(self.starts) < 2 or self.starts[0] != 0 or len(self.starts) != len(next(iter(self.stresses.values()))):
            raise InputError(
                "A Ramp needs two or more times, of which the first is 0, and each stress at every one of them, as in "
                "Ramp(times=[0, 500], volts=[0, 25])."
            )
        _check_order("times of a Ramp", self.starts)

    @cached_property
    def _table(self) -> Array:
        """The times and then each stress, shape (1 + stresses, points)."""
        return np.array([self.starts, *self.stresses.values()], float)

    def at(self, stage: Array, time: Array) -> dict[str, Array]:
        times, *levels = self._table
        return {name: np.interp(time, times, values) for name, values in zip(self.stresses, levels, strict=True)}

    def points(self) -> tuple[Array, Array]:
        stage = np.repeat(np.arange(len(self.starts) - 1), _POINTS_ON_A_SLOPE)
        share = np.resize((np.arange(_POINTS_ON_A_SLOPE) + 0.5) / _POINTS_ON_A_SLOPE, len(stage))
        return stage, np.array(self.starts)[stage] + share * np.diff(self.starts)[stage]

    def arguments(self) -> dict[str, Any]:
        return {"times": self.starts} | self.stresses


PROFILES: dict[str, type[Profile]] = {"Steps": Steps, "Ramp": Ramp}


class ByGroup(Mapping[str, Profile]):
    """A profile for each group. Once a formula has made the groups a covariate, `column` is that covariate's name."""

    def __init__(self, profiles: Mapping[str, Profile], column: str | None = None):
        self._profiles, self.column = dict(profiles), column

    def __getitem__(self, label: str) -> Profile:
        return self._profiles[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._profiles)

    def __len__(self) -> int:
        return len(self._profiles)

    def __repr__(self) -> str:
        return listed(f"{label}: {profile}" for label, profile in self.items())


type Stress = Profile | ByGroup


def as_stress(given: Any) -> Stress | None:
    """The stress given as a profile, its text, or a dict of those by group. A group's may be a dict of constants."""
    if given is None or isinstance(given, Profile | ByGroup):
        return given
    if isinstance(given, Mapping) and given:
        return ByGroup({label_of(label): _profile(profile) for label, profile in given.items()})
    return _profile(given)


def _profile(given: Any) -> Profile:
    if isinstance(given, str):
        name, args, keywords = parse_call(given, "stress profile", _EXAMPLE)
        return build("stress profile", name, PROFILES, args, keywords)
    if isinstance(given, Mapping) and given:
        return Steps(**{str(name): [value] for name, value in given.items()})
    if not isinstance(given, Profile):
        raise InputError(f"stress= takes a profile such as bc.{_EXAMPLE}, or a dict of them by group; got {given!r}.")
    return given


def assigned(
    stress: Stress, group: Array, groups: Sequence[str], covariates: pd.DataFrame | None
) -> tuple[tuple[Profile, ...], Array]:
    """The profiles, and the position among them of each row's profile, shape (rows,)."""
    if isinstance(stress, Profile):
        return (stress,), np.zeros(len(group), np.intp)
    if stress.column is not None and covariates is not None and stress.column in covariates:
        group, distinct = pd.factorize(covariates[stress.column])
        groups = list(map(label_of, distinct))
    elif not groups:
        raise DataError("stress= gives a profile for each group, but there are no groups. Add a group column.")
    elif stray := [label for label in stress if label not in groups]:
        raise DataError(unknown("group in stress=:", stray[0], groups))
    if missing := [label for label in groups if label not in stress]:
        raise DataError(f"stress= gives no profile for the group {listed(map(repr, missing))}.")
    return tuple(stress[label] for label in groups), group


def names_in(stress: Stress | None) -> list[str]:
    """The names of the stresses in all the profiles, each once."""
    profiles = [] if stress is None else [stress] if isinstance(stress, Profile) else stress.values()
    return list(dict.fromkeys(name for profile in profiles for name in profile.stresses))


def _listed(name: str, values: Any) -> list[Any]:
    if values is None:
        return []
    entries = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    limits.check(f"{name} in a stress profile", len(entries), limits.STRESS_STAGES)
    return [value.item() if isinstance(value, np.generic) else value for value in entries]


def _stresses(
    kind: str, unnamed: Sequence[Any], given: Mapping[str, Any], may_be_labels: bool
) -> dict[str, tuple[Any, ...]]:
    if unnamed:
        raise InputError(f"{kind} takes each stress under its name, as in volts=[2, 3, 4].")
    stresses = {name: tuple(_listed(name, values)) for name, values in given.items()}
    lengths = set(map(len, stresses.values()))
    if len(lengths) != 1 or 0 in lengths:
        counts = listed(f"{len(values)} for {name}" for name, values in stresses.items()) or "none"
        raise InputError(f"{kind} needs equally many values for each stress, as in volts=[2, 3, 4]; got {counts}.")
    for name, values in stresses.items():
        strays = [value for value in values if not (isinstance(value, Real) and np.isfinite(float(value)))]
        if strays and not (may_be_labels and all(isinstance(value, str) for value in values)):
            wanted = "all finite numbers" + (", or all labels" if may_be_labels else "")
            raise InputError(f"The values of {name} in {kind} must be {wanted}; got {strays[0]!r}.")
    return stresses


def _check_order(what: str, values: Sequence[float]) -> None:
    if (falls := np.diff(values) <= 0).any():
        k = int(falls.argmax())
        raise InputError(f"The {what} must increase from 0, but the value {values[k + 1]:g} follows {values[k]:g}.")
