"""Functions of the parameters that every engine can estimate."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from .._util.arguments import Array, choice, number, probability
from .._util.calls import build, parse_call
from ..errors import InputError, unknown
from ..lifetimes import POSITIVE, REAL, UNIT, Lifetime, Support
from ..lifetimes.composed import Composed, panels
from ..lifetimes.composed.leaves import last_logit
from ..lifetimes.numerics import log_hazard_of, unit_rule
from .by_cause import FailureShare, Incidence
from .estimands import AtTime, Estimand, OfGroup, Quantity
from .keys import COEFFICIENT, split_key
from .layout import Layout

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
class Parameter(OfGroup):
    """A family parameter by `name`; useful with `at=`, the covariates' values."""

    name: str

    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        if choice("parameter", self.name, [*lifetime.parameters, *lifetime.remainders]) in lifetime.remainders:
            return self.name, UNIT
        return self.name, lifetime.supports[lifetime.parameters.index(self.name)]

    def _linked(self, lifetime: Lifetime, u: list[Array]) -> Array:
        if self.name in lifetime.remainders:
            return np.asarray(last_logit([u[j] for j in lifetime.remainders[self.name]]))
        return u[lifetime.parameters.index(self.name)]


@dataclass(frozen=True)
class Reliability(AtTime):
    """The probability of surviving past `time`, for each group or for one `group`, optionally `at` covariates."""

    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        return f"reliability({number('time', self.time, positive=True):.10g})", UNIT

    def _linked(self, lifetime: Lifetime, u: list[Array]) -> Array:
        return lifetime.value("right", np.log(self.time), u) - lifetime.value("left", np.log(self.time), u)


@dataclass(frozen=True)
class Hazard(AtTime):
    """The failure rate at `time` among units still working."""

    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        return f"hazard({number('time', self.time, positive=True):.10g})", POSITIVE

    def _linked(self, lifetime: Lifetime, u: list[Array]) -> Array:
        y = np.log(self.time)
        with np.errstate(all="ignore"):
            log_sf = lifetime.value("right", y, u)
            near = lifetime.value("exact", y, u) - log_sf
            if not np.any(far := log_sf < -1e6):
                return near
            # That difference has lost its digits. The hazard is also H / t times the slope of log H in log t.
            before, at, after = (lifetime.value("log_cumulative_hazard", y + step, u) for step in (-1e-4, 0, 1e-4))
            return np.where(far, at - y + np.log((after - before) / 2e-4), near)


@dataclass(frozen=True)
class Quantile(OfGroup):
    """The time by which a fraction `p` has failed. `Quantile(0.1)` is the B10 life."""

    p: float

    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        return f"quantile({probability('p', self.p):.10g})", POSITIVE

    def _linked(self, lifetime: Lifetime, u: list[Array]) -> Array:
        return lifetime.log_time_at(np.log(-np.log1p(-self.p)), u)

    def _has_pole(self, lifetime: Lifetime) -> bool:
        return lifetime.may_never_fail


@dataclass(frozen=True)
class MeanLife(OfGroup):
    """The expected lifetime. It is infinite if some units never fail, or for a Lomax or log-logistic shape up to 1."""

    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        return "mean_life", POSITIVE

    def _linked(self, lifetime: Lifetime, u: list[Array]) -> Array:
        log_mean = lifetime.log_mean(u)
        return np.where(log_mean == -np.inf, np.nan, log_mean)  # no mean is 0: the formula has lost all its digits

    def _has_pole(self, lifetime: Lifetime) -> bool:
        return True


@dataclass(frozen=True)
class _Contrast(Quantity):
    of: Any
    first: Any
    second: Any

    def _pair(self, layout: Layout) -> tuple[Estimand, Estimand, tuple[int, ...]]:
        of = self.of
        if isinstance(of, str):
            of = Parameter(of) if of in layout.lifetime.parameters else parse_quantity(of, layout)
        if not isinstance(of, OfGroup):
            raise InputError(
                f"A contrast compares a parameter or a quantity such as bc.Quantile(0.5), not {self.of!r}."
            )
        groups = layout.group_position(self.first), layout.group_position(self.second)
        a, b = (replace(of, group=layout.groups[k]).estimands(layout)[0] for k in groups)
        return a, b, tuple(sorted(set(groups)))


class Ratio(_Contrast):
    """A parameter or quantity `of` the `first` group, divided by that of the `second`."""

    def estimands(self, layout: Layout) -> list[Estimand]:
        a, b, groups = self._pair(layout)
        if a.support.lower < 0:
            raise InputError(f"{a.name} may be negative or zero, so a ratio is not defined. Use bc.Difference.")
        return [
            Estimand(
                f"{a.name} / {b.name}",
                lambda theta: a.log_size(a.linked(theta)) - b.log_size(b.linked(theta)),
                POSITIVE,
                groups,
                may_diverge=a.may_diverge,
            )
        ]


class Difference(_Contrast):
    """A parameter or quantity `of` the `first` group, less that of the `second`."""

    def estimands(self, layout: Layout) -> list[Estimand]:
        a, b, groups = self._pair(layout)
        values = _SIGNED if a.support == UNIT else REAL
        linked = _linking(lambda theta: a(theta) - b(theta), values)
        return [Estimand(f"{a.name} - {b.name}", linked, values, groups, may_diverge=a.may_diverge)]


@dataclass(frozen=True)
class Outlives(Quantity):
    """The probability that a unit of the `first` group outlives one of the `second`."""

    first: Any
    second: Any

    def estimands(self, layout: Layout) -> list[Estimand]:
        i, k = layout.group_position(self.first), layout.group_position(self.second)
        lifetime, (log_v, log_rest, weights) = layout.lifetime, unit_rule(1 / 10)
        levels, middle = log_hazard_of(log_v, log_rest), len(weights) // 2

        def odds(over: list[Array], other: list[Array]) -> tuple[Array, Array]:
            """Log odds that `other` outlives `over`, and the spread of the log times integrated over."""
            y = lifetime.log_time_at(levels, over)
            tails = [logsumexp(lifetime.value(kind, y, other), b=weights, axis=-1) for kind in ("right", "left")]
            return tails[0] - tails[1], y[..., middle + 3] - y[..., middle - 3]

        def linked(theta: Array) -> Array:
            if isinstance(lifetime, Composed):
                return panels.outlives(lifetime, layout.predictor.at(theta, i), layout.predictor.at(theta, k))
            flat = theta.reshape(-1, layout.size)
            result = np.empty(len(flat))
            for start in range(0, len(flat), 2000):
                a, b = (layout.predictor.at(flat[start : start + 2000], [g]) for g in (i, k))
                (forward, wide_b), (backward, wide_a) = odds(b, a), odds(a, b)
                # The integrand is smooth when the narrower distribution is the one integrated over.
                result[start : start + 2000] = np.where(wide_b <= wide_a, forward, -backward)
            return result.reshape(theta.shape[:-1])

        return [
            Estimand(
                f"P({layout.groups[i]} outlives {layout.groups[k]})",
                linked,
                UNIT,
                tuple(sorted({i, k})),
            )
        ]


@dataclass(frozen=True)
class Derived(Quantity):
    """Any `function` of a dict of the free parameters, which it receives as arrays.

    `range` is "real", "positive" or "probability"; intervals stay inside it.

    >>> cv = Derived("1 / sqrt(shape)", lambda p: p["shape"] ** -0.5, range="positive")
    """

    name: str
    function: Callable[[dict[str, Any]], Any] = field(repr=False)
    range: str = "real"

    def estimands(self, layout: Layout) -> list[Estimand]:
        def natural(theta: Array) -> Array:
            values = layout.natural(theta).reshape(-1, layout.size)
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
    "incidence": Incidence,
    "failure_share": FailureShare,
    "ratio": Ratio,
    "difference": Difference,
    "outlives": Outlives,
    "parameter": Parameter,
}


def parse_quantity(text: str, layout: Layout) -> Quantity:
    """Read text such as `quantile(0.1)`. Keywords that name covariates set the conditions."""
    name, args, keywords = parse_call(
        text, "quantity", "reliability(100), quantile(0.1), mean_life or incidence(500, 'wear')"
    )
    columns = layout.design.columns if layout.design else []
    if at := {column: keywords.pop(column) for column in columns if column in keywords}:
        keywords["at"] = at
    return build("quantity", name, _BY_NAME, args, keywords)


def parameter_estimand(layout: Layout, i: int) -> Estimand:
    owner = layout.owners[i][1] if i < len(layout.owners) else None
    groups = None if owner is None else (owner,)
    return Estimand(layout.names[i], lambda theta: theta[..., i], layout.supports[i], groups, i)


def tail_estimand(layout: Layout, k: int) -> Estimand:
    """How heavy a group's right tail is: the log of the log time that it takes to gain much hazard, far out."""

    def linked(theta: Array) -> Array:
        u = layout.predictor.at(theta, k)
        far, farther = (layout.lifetime.log_time_at(np.log(hazard), u) for hazard in _FAR_HAZARDS)
        with np.errstate(all="ignore"):
            return np.log(farther - far)

    return Estimand("tail", linked, POSITIVE, (k,))


def resolve(layout: Layout, of: Any = None) -> list[Estimand]:
    """What `of` asks for: None for the parameters, or names, quantities and functions, alone, listed or in a dict."""
    if of is None:
        return [parameter_estimand(layout, i) for i in range(layout.size)]
    if isinstance(of, str):
        name, label = split_key(of)
        if name in layout.lifetime.remainders:
            return Parameter(name, group=label).estimands(layout)
        if name == COEFFICIENT or layout.lifetime.named(name):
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
