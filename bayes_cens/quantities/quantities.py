"""Quantities that compare lifetimes or that users write, and how `of=` is read."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._util.arguments import Array, choice
from .._util.calls import build, parse_call
from .._util.former import has_no_effect
from .._util.labels import label_of
from ..data.stress import Profile, as_stress
from ..errors import InputError, unknown
from ..lifetimes import POSITIVE, REAL, UNIT, Support
from ..lifetimes.keys import COEFFICIENT, EFFECT, split_key
from ..model.layout import Layout
from ..model.life import Life
from ..model.regression import wording
from .by_cause import FailureShare, Incidence
from .estimands import Estimand, OfGroup, Quantity
from .of_a_life import (
    CoefficientOfVariation,
    Hazard,
    MeanLife,
    MeanResidualLife,
    Parameter,
    Quantile,
    Reliability,
    RestrictedMean,
    ShannonEntropy,
)
from .outliving import Outlives

_FAR_HAZARDS = (300.0, 600.0)  # cumulative hazards at which only the tail's law matters


class _Signed(Support):
    """From -1 to 1, by a map that keeps the digits of a value near 0."""

    def natural(self, u: Any) -> Any:
        return np.tanh(u)

    def unconstrained(self, value: Any) -> Any:
        return np.arctanh(value)

    def log_slope(self, u: Any) -> Any:
        return -2 * np.log(np.cosh(u))


_SIGNED = _Signed(-1.0, 1.0)
_RANGES = {"real": REAL, "positive": POSITIVE, "probability": UNIT, "difference of probabilities": _SIGNED}


@dataclass(frozen=True)
class _Contrast(Quantity):
    of: Any
    first: Any
    second: Any

    def _pairs(self, layout: Layout) -> list[tuple[Estimand, Estimand]]:
        of = self.of
        if isinstance(of, str):
            of = Parameter(of) if of in layout.lifetime.parameters else parse_quantity(of, layout)
        if not isinstance(of, OfGroup):
            raise InputError(
                f"A contrast compares a parameter or a quantity such as bc.Quantile(0.5), not {self.of!r}."
            )
        sides: list[dict[str, Any]] = [
            {"at": side} if isinstance(side, Mapping | Profile) else {"group": label_of(side)}
            for side in (self.first, self.second)
        ]
        for name in sides[0].keys() & sides[1].keys():
            if getattr(of, name) is not None:
                has_no_effect(name, f"inside this {type(self).__name__}, whose two sides take its place")
        a, b = (replace(of, **side).estimands(layout) for side in sides)
        if len(a) != len(b):
            raise InputError("A contrast is between two groups, or between two sets of conditions.")
        return list(zip(a, b, strict=True))


def _of_both(name: str, linked: Callable[[Array], Array], support: Support, a: Estimand, b: Estimand) -> Estimand:
    groups, effects = tuple(sorted({*(a.groups or ()), *(b.groups or ())})), tuple(sorted({*a.effects, *b.effects}))
    caution = a.caution or b.caution
    return Estimand(name, linked, support, groups, may_diverge=a.may_diverge, effects=effects, caution=caution)


def _ratio(a: Estimand, b: Estimand) -> Estimand:
    if a.support.lower < 0:
        raise InputError(f"{a.name} may be negative or zero, so a ratio is not defined. Use bc.Difference.")

    def linked(theta: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return np.asarray(a.log_size(a.linked(theta)) - b.log_size(b.linked(theta)))

    return _of_both(f"{a.name} / {b.name}", linked, POSITIVE, a, b)


def _difference(a: Estimand, b: Estimand) -> Estimand:
    values = _SIGNED if a.support == UNIT else REAL
    return _of_both(f"{a.name} - {b.name}", _linking(lambda theta: a(theta) - b(theta), values), values, a, b)


class Ratio(_Contrast):
    """A parameter or quantity of one group or set of conditions, divided by that of another.

    Parameters
    ----------
    of
        A parameter's name, or a quantity such as `Quantile(0.1)`. It must be positive.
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

    def estimands(self, layout: Layout) -> list[Estimand]:
        return [_ratio(*pair) for pair in self._pairs(layout)]


class Difference(_Contrast):
    """A parameter or quantity of one group or set of conditions, less that of another.

    Parameters
    ----------
    of
        A parameter's name, or a quantity such as `Quantile(0.1)`.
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

    def estimands(self, layout: Layout) -> list[Estimand]:
        return [_difference(*pair) for pair in self._pairs(layout)]


@dataclass(frozen=True)
class AccelerationFactor(Quantity):
    """How many times longer life is in use than on test.

    If the conditions only stretch time, it is the same for every quantile. Otherwise it is a ratio of quantiles.

    Parameters
    ----------
    use
        The conditions in use, as for `at=`: a dict such as `{"temp": 40}`, or a stress profile.
    test
        The conditions on test.
    p
        The fraction failed at which the quantiles are compared. By default, the medians.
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
    p: float = 0.5
    cause: Any = None

    def estimands(self, layout: Layout) -> list[Estimand]:
        design, modes = layout.design, layout.lifetime.modes
        if design is None or not all(isinstance(own, Mapping | Profile) for own in (self.use, self.test)):
            raise InputError(
                "An acceleration factor needs a model with a formula, and two dicts of conditions, as in "
                "AccelerationFactor({'temp': 40}, {'temp': 120})."
            )
        cause = None if self.cause is None else choice("cause", label_of(self.cause), modes)
        others = [mode for mode in modes if cause and mode != cause]
        ratios = Ratio(Quantile(self.p, without=others), self.use, self.test).estimands(layout)
        name = f"acceleration{f' of {cause}' if cause else ''}{wording.title(design, self.test)}"
        name += f" over {wording.title(design, self.use).removeprefix(' at').strip()}"
        if (stretch := self._stretch(layout, others)) is not None:
            return [replace(ratios[0], name=name, linked=stretch, may_diverge=False)]
        labels = [f"[{label}]" for label in layout.groups] if layout.n_groups > 1 else [""]
        return [replace(own, name=f"{name}, at p = {self.p:g}{k}") for own, k in zip(ratios, labels, strict=True)]

    def _stretch(self, layout: Layout, without: list[str]) -> Callable[[Array], Array] | None:
        """The log of the factor, if the two lives differ by nothing else."""
        use, test = (Life.at_conditions(layout, own, without) for own in (self.use, self.test))
        if use.is_exposed or test.is_exposed or use.effects != test.effects or not layout.lifetime.scales_with_time:
            return None
        power, predictor = layout.lifetime.time_power[list(use.slots)], layout.without_effects.predictor

        def gaps(theta: Array) -> Array:
            first, second = (predictor.at(theta, 0, own.x) for own in (use, test))
            return np.stack([first[j] - second[j] for j in use.slots], axis=-1)

        def stretch(theta: Array) -> Array:
            return np.asarray(gaps(theta) @ power / (power @ power))

        anywhere = np.sin(np.arange(1.0, layout.size + 1)) * layout.scale
        return stretch if np.allclose(gaps(anywhere), stretch(anywhere) * power, rtol=0, atol=1e-9) else None


@dataclass(frozen=True)
class Derived(Quantity):
    """Any function of the free parameters, with a name and a range.

    Parameters
    ----------
    name
        Its row's label in results.
    function
        Takes a dict of the free parameters, keyed as in a fit's `names`, and returns the value. It is given arrays, or
        one set of numbers at a time if it cannot take those.
    range
        `"real"`, `"positive"`, `"probability"` or `"difference of probabilities"`. Limits stay inside it.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))  # a mean life of 100
    >>> variance = bc.Derived("variance", lambda p: p["rate"] ** -2, range="positive")
    >>> fit.estimate(variance).estimate.round().to_dict()
    {'variance': 10000.0}
    """

    name: str
    function: Callable[[dict[str, Any]], Any] = field(repr=False)
    range: str = "real"

    def estimands(self, layout: Layout) -> list[Estimand]:
        def natural(theta: Array) -> Array:
            values = layout.natural(theta).reshape(math.prod(theta.shape[:-1]), layout.size)  # which may be 0
            try:
                result = np.asarray(self.function(_Named(zip(layout.names, values.T, strict=True))), float)
            except InputError:
                raise
            except (TypeError, ValueError):
                result = np.zeros(0)
            if result.shape != (len(values),):  # it was written for one set of numbers at a time
                result = np.array([float(self.function(_Named(zip(layout.names, row, strict=True)))) for row in values])
            return result.reshape(theta.shape[:-1])

        support = _RANGES[choice("range", self.range, _RANGES)]
        return [Estimand(self.name, _linking(natural, support), support, in_logs=False, may_diverge=True)]


class _Named(dict[str, Any]):
    def __missing__(self, key: str) -> Any:
        raise InputError(unknown("free parameter", key, self))


def _linking(natural: Callable[[Array], Array], support: Support) -> Callable[[Array], Array]:
    def linked(theta: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(support.unconstrained(natural(theta)))

    return linked


_BY_NAME: dict[str, Callable[..., Quantity]] = {
    "reliability": Reliability,
    "hazard": Hazard,
    "quantile": Quantile,
    "mean_life": MeanLife,
    "mean_residual_life": MeanResidualLife,
    "restricted_mean": RestrictedMean,
    "rmst": RestrictedMean,
    "coefficient_of_variation": CoefficientOfVariation,
    "entropy": ShannonEntropy,
    "incidence": Incidence,
    "failure_share": FailureShare,
    "ratio": Ratio,
    "difference": Difference,
    "outlives": Outlives,
    "acceleration_factor": AccelerationFactor,
    "parameter": Parameter,
}


def parse_quantity(text: str, layout: Layout) -> Quantity:
    """Read text such as `quantile(0.1)`. Keywords that name covariates set the conditions, and `at` a profile."""
    name, args, keywords = parse_call(
        text, "quantity", "reliability(100), quantile(0.1), mean_life or incidence(500, 'wear')"
    )
    columns = layout.design.columns if layout.design else []
    at = {column: keywords.pop(column) for column in columns if column in keywords}
    if isinstance(keywords.get("at"), str):
        at[""] = as_stress(keywords.pop("at"))
    if at:
        if name.lower().replace("_", "") not in ("accelerationfactor", "outlives"):
            keywords["at"] = at
        elif any(isinstance(own, list) and len(own) != 2 for own in at.values()):
            raise InputError("Give a covariate its two values, as in acceleration_factor(temp=[40, 120]).")
        else:
            pairs = {column: own if isinstance(own, list) else [own, own] for column, own in at.items()}
            args = [*({column: own[k] for column, own in pairs.items()} for k in range(2)), *args]
    return build("quantity", name, _BY_NAME, args, keywords)


def parameter_estimand(layout: Layout, i: int) -> Estimand:
    owner = layout.owners[i][1] if i < len(layout.owners) else None
    groups = None if owner is None else (owner,)
    effects = (i,) if i >= layout.sds.stop else ()
    return Estimand(layout.names[i], lambda theta: theta[..., i], layout.supports[i], groups, i, effects=effects)


def tail_estimand(layout: Layout, k: int) -> Estimand:
    """How heavy a group's right tail is: the log of the log time that it takes to gain much hazard, far out."""

    def linked(theta: Array) -> Array:
        u = layout.predictor.at(theta, k)
        far, farther = (layout.lifetime.log_time_at(np.log(hazard), u) for hazard in _FAR_HAZARDS)
        with np.errstate(all="ignore"):
            return np.log(farther - far)

    return Estimand("tail", linked, POSITIVE, (k,))


type Of = str | Quantity | Callable[..., Any] | Iterable[Any] | Mapping[Any, Any] | None


def resolve(layout: Layout, of: Any = None) -> list[Estimand]:
    """What `of` asks for: None for the parameters, or names, quantities and functions, alone, listed or in a dict."""
    if of is None:
        return [parameter_estimand(layout, i) for i in range(layout.sds.stop)]
    if isinstance(of, str):
        name, label = split_key(of)
        if name in layout.lifetime.remainders:
            return Parameter(name, group=label).estimands(layout)
        if name == EFFECT and layout.integrates:
            return resolve(layout.with_effects, of)
        if name in (COEFFICIENT, *layout.vectors) or layout.lifetime.named(name):
            return [parameter_estimand(layout, i) for i in layout.positions(of)]
        if "." in name and "(" not in name:
            raise InputError(unknown("parameter", name, layout.lifetime.parameters))
        return parse_quantity(of, layout).estimands(layout)
    if isinstance(of, type) and issubclass(of, Quantity):
        raise InputError(f"Call {of.__name__}(...) to say which one is meant.")
    if isinstance(of, Quantity):
        return of.estimands(layout)
    if callable(of):
        return Derived(getattr(of, "__name__", "function").replace("<lambda>", "function"), of).estimands(layout)
    if isinstance(of, Mapping):
        named = [(str(name), resolve(layout, item)) for name, item in of.items()]
        return [
            replace(t, name=name if len(found) == 1 else f"{name}: {t.name}") for name, found in named for t in found
        ]
    if isinstance(of, Iterable) and (estimands := [estimand for item in of for estimand in resolve(layout, item)]):
        return estimands
    raise InputError(f"of= takes parameter names, quantities such as bc.Reliability(100), or functions; got {of!r}.")
