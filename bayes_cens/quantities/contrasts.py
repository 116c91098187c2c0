"""Quantities that compare two groups, or two sets of conditions."""

from __future__ import annotations

import re
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._util.arguments import Array, choice
from .._util.former import has_no_effect
from .._util.labels import label_of
from ..data.stress import Profile
from ..errors import InputError, unknown
from ..lifetimes import POSITIVE, REAL, UNIT, Support
from ..model.layout import Layout
from ..model.life import Life
from ..model.regression import wording
from .curves import Curve, Point
from .derived import SIGNED
from .estimands import Estimand, Quantity
from .of_a_life import Parameter, Quantile
from .of_group import OfGroup, is_a_list
from .text import OF_ONE_LIFE, parse

_CONDITIONS = (Mapping, Profile, pd.DataFrame)

type Combine = Callable[[Array, Array], Array]  # from the two sides' linked values to the contrast's


@dataclass(frozen=True)
class _Contrast(Quantity):
    _sign: ClassVar[str]

    of: Any
    first: Any
    second: Any

    @abstractmethod
    def _combined(self, a: Estimand, b: Estimand) -> tuple[Combine, Support]: ...

    def _sides(self, layout: Layout) -> list[OfGroup]:
        of, kind = self.of, type(self).__name__
        if isinstance(of, str):
            of = Parameter(of) if of in layout.lifetime.parameters else parse(of, layout, OF_ONE_LIFE)
        if not isinstance(of, OfGroup):
            raise InputError(f"{kind} compares a parameter or a quantity such as bc.Quantile(0.5), not {self.of!r}.")
        both = self.first, self.second
        frames = [given for given in (of.at, *both) if isinstance(given, pd.DataFrame)]
        sides: list[dict[str, Any]] = [
            {"at": side} if isinstance(side, _CONDITIONS) else {"group": label_of(side)} for side in both
        ]
        for name in sides[0].keys() & sides[1].keys():
            value = getattr(of, name)
            is_varied = isinstance(value, pd.DataFrame) and any(isinstance(side, Mapping) for side in both)
            if value is not None and not is_varied:
                has_no_effect(name, f"inside this {kind}, where the arguments first and second replace it")
        if len({len(frame) for frame in frames}) > 1 and not of.average:
            raise InputError(f"{kind} pairs the rows of its data frames, so they must have the same number of rows.")
        for side in (side for side in sides if frames and isinstance(side.get("at"), Mapping | Profile)):
            side["at"] = _with_values(layout, frames[0], side["at"], keeps_others=frames[0] is of.at)
        return [replace(of, **side) for side in sides]

    def estimands(self, layout: Layout) -> list[Estimand]:
        first, second = (side.estimands(layout) for side in self._sides(layout))
        if len(first) != len(second):
            raise InputError("first and second must be two groups, or two sets of conditions, and not one of each.")
        pairs, curves, found = list(zip(first, second, strict=True)), dict[tuple[Curve, Curve], _Pair](), []
        for (a, b), labels in zip(pairs, _paired_labels(pairs, self._sign), strict=True):
            assert isinstance(a.linked, Point)
            assert isinstance(b.linked, Point)
            if (key := (a.linked.curve, b.linked.curve)) not in curves:
                curves[key] = _Pair(*key)
            curves[key].combine[a.linked.place], support = self._combined(a, b)
            found.append(
                Estimand(
                    f"{a.name} {self._sign} {b.name}",
                    Point(curves[key].curve, a.linked.place),
                    support,
                    tuple(sorted({*(a.groups or ()), *(b.groups or ())})),
                    may_diverge=a.may_diverge,
                    effects=tuple(sorted({*a.effects, *b.effects})),
                    caution=a.caution or b.caution,
                    labels=labels,
                    questions=a.questions + b.questions,
                    is_bounded=support == REAL and bool(np.isfinite(a.support.upper - a.support.lower)),
                    is_ratio=isinstance(self, Ratio),
                )
            )
        return found


class _Pair:
    """The `curve` of a contrast, from those of its two sides."""

    def __init__(self, first: Curve, second: Curve):
        self.sides, self.combine = (first, second), dict[int, Combine]()
        self.curve = Curve(self._linked, cost=first.cost + second.cost)

    def _linked(self, theta: Array, places: Sequence[int]) -> Array:
        first, second = (side.linked(theta, places) for side in self.sides)
        with np.errstate(all="ignore"):
            return np.array([self.combine[j](a, b) for j, a, b in zip(places, first, second, strict=True)])


def _with_values(layout: Layout, frame: pd.DataFrame, conditions: Any, keeps_others: bool) -> pd.DataFrame:
    """One side's conditions for every row of a frame. With `keeps_others`, they need name only some covariates."""
    columns = layout.design.columns if layout.design else []
    if not isinstance(conditions, Mapping) or not all(map(pd.api.types.is_scalar, conditions.values())):
        raise InputError(
            "When one argument of a Ratio or Difference is a data frame, the conditions in first or second must be a "
            "data frame too, or a dict with one constant value for each covariate."
        )
    if strays := [name for name in conditions if name not in columns]:
        raise InputError(unknown("covariate", strays[0], columns))
    return (frame if keeps_others else frame[[]]).assign(**conditions)


def _paired_labels(pairs: list[tuple[Estimand, Estimand]], sign: str) -> list[dict[str, Any] | None]:
    """A level on which the sides ever differ, such as the group, becomes two: `first_group` and `second_group`."""
    both = [(a.labels, b.labels) for a, b in pairs if a.labels and b.labels]
    if not both:
        return [None] * len(pairs)
    names = [name for name in {**both[0][0], **both[0][1]} if name != "quantity"]
    differing = {name for name in names if any(a.get(name) != b.get(name) for a, b in both)}
    found: list[dict[str, Any] | None] = []
    for a, b in both:
        labels: dict[str, Any] = {"quantity": f"{a['quantity']} {sign} {b['quantity']}"}
        for name in names:
            is_split = name in differing
            labels |= {f"first_{name}": a.get(name), f"second_{name}": b.get(name)} if is_split else {name: a.get(name)}
        found.append(labels)
    return found


class Ratio(_Contrast):
    """A parameter or quantity of one group or set of conditions, divided by that of another.

    Parameters
    ----------
    of
        A parameter's name, or a quantity such as `Quantile(0.1)`. It must be positive. If its `at` is a data frame, a
        dict in `first` or `second` sets those columns in every row.
    first
        The numerator's group, or its conditions as for `at=`.
    second
        The same for the denominator.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.read({"time": [200, 400, 50, 150], "status": [1] * 4, "group": list("AABB")})
    >>> fit = bc.fit_mle("exponential", data)
    >>> fit.estimate(bc.Ratio(bc.MeanLife(), "A", "B")).estimate.round(3).to_dict()
    {'mean_life[A] / mean_life[B]': 3.0}
    """

    _sign = "/"

    def _combined(self, a: Estimand, b: Estimand) -> tuple[Combine, Support]:
        if a.support.lower < 0:
            raise InputError(f"{a.name} may be negative or zero, so a ratio is not defined. Use bc.Difference.")
        return lambda first, second: a.log_size(first) - b.log_size(second), POSITIVE


class Difference(_Contrast):
    """A parameter or quantity of one group or set of conditions, minus that of another.

    Parameters
    ----------
    of
        A parameter's name, or a quantity such as `Quantile(0.1)`. If its `at` is a data frame, a dict in `first` or
        `second` sets those columns in every row.
    first
        A group's label, or conditions as for `at=`.
    second
        The same for the value to subtract.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.read({"time": [200, 400, 50, 150], "status": [1] * 4, "group": list("AABB")})
    >>> fit = bc.fit_mle("exponential", data)
    >>> fit.estimate(bc.Difference(bc.MeanLife(), "A", "B")).estimate.round(1).to_dict()
    {'mean_life[A] - mean_life[B]': 200.0}
    """

    _sign = "-"

    def _combined(self, a: Estimand, b: Estimand) -> tuple[Combine, Support]:
        support = SIGNED if a.support == UNIT else REAL
        return lambda first, second: support.unconstrained(a.from_link(first) - b.from_link(second)), support


@dataclass(frozen=True)
class AccelerationFactor(Quantity):
    """The acceleration factor: life under use conditions, divided by life under test conditions.

    It is a ratio of quantiles. If the conditions only rescale time, it is the same for every quantile.

    Parameters
    ----------
    use
        The conditions in use, as for `at=`: a dict such as `{"temp": 40}`, a stress profile or a data frame.
    test
        The conditions in the accelerated test.
    p
        The fraction failed at which the quantiles are compared, or a list of them. By default, the medians.
    cause
        One failure mode, for that mode's own factor.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.read({"time": [300, 500, 50, 150], "status": [1] * 4, "volts": [10, 10, 20, 20]})
    >>> fit = bc.fit_mle(bc.Model("exponential", formula="inverse_power(volts)"), data)  # life falls as the square
    >>> fit.estimate(bc.AccelerationFactor({"volts": 5}, {"volts": 20})).estimate.round(2).to_dict()
    {'acceleration at volts=20 over volts=5': 16.0}
    """

    use: Any
    test: Any
    p: Any = 0.5
    cause: Any = None

    def estimands(self, layout: Layout) -> list[Estimand]:
        design, modes = layout.design, layout.lifetime.modes
        if design is None or not all(isinstance(side, _CONDITIONS) for side in (self.use, self.test)):
            raise InputError(
                "An acceleration factor needs a model with a formula, and two dicts of conditions, as in "
                "AccelerationFactor({'temp': 40}, {'temp': 120})."
            )
        cause = None if self.cause is None else choice("cause", label_of(self.cause), modes)
        others = [mode for mode in modes if cause and mode != cause]
        ratios = Ratio(Quantile(self.p, without=others), self.use, self.test).estimands(layout)
        name = f"acceleration{f' of {cause}' if cause else ''}"
        has_frame = any(isinstance(side, pd.DataFrame) for side in (self.use, self.test))
        if not has_frame:
            use = wording.title(design, self.use).removeprefix(" at").strip()
            name += f"{wording.title(design, self.test)} over {use}"
        if has_frame or is_a_list(self.p):
            return [replace(ratio, labels=_as_acceleration(ratio, name)) for ratio in ratios]
        if (log_factor := self._log_factor(layout, others)) is not None:
            return [replace(ratios[0], name=name, linked=log_factor, may_diverge=False)]
        labels = [f"[{label}]" for label in layout.groups] if layout.n_groups > 1 else [""]
        return [replace(ratio, name=f"{name}, at p = {self.p:g}{k}") for ratio, k in zip(ratios, labels, strict=True)]

    def _log_factor(self, layout: Layout, without: list[str]) -> Callable[[Array], Array] | None:
        """The log of the factor, if the two lifetimes differ only in time scale; otherwise None."""
        use, test = (Life.at_conditions(layout, at, without) for at in (self.use, self.test))
        if use.time_scales or test.time_scales or use.effects != test.effects or not layout.lifetime.scales_with_time:
            return None
        if layout.design and layout.design.slope_columns:  # each batch then has a factor of its own
            return None
        power, predictor = layout.lifetime.time_power[list(use.slots)], layout.without_effects.predictor

        def gaps(theta: Array) -> Array:
            first, second = (predictor.at(theta, 0, life.x) for life in (use, test))
            return np.stack([first[j] - second[j] for j in use.slots], axis=-1)

        def log_factor(theta: Array) -> Array:
            return np.asarray(gaps(theta) @ power / (power @ power))

        anywhere = np.sin(np.arange(1.0, layout.size + 1)) * layout.scale
        return log_factor if np.allclose(gaps(anywhere), log_factor(anywhere) * power, rtol=0, atol=1e-9) else None


def _as_acceleration(ratio: Estimand, name: str) -> dict[str, Any]:
    """The labels of a ratio of quantiles, with its sides called `use` and `test`."""
    sides = {"first": "use", "second": "test"}
    levels = {
        re.sub(r"^(first|second)(?=_)", lambda side: sides[side[0]], k): v for k, v in (ratio.labels or {}).items()
    }
    return levels | {"quantity": name}
