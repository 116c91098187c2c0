"""How `of=` is read: from names, text, quantities and functions to a list of estimands."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from .._util.arguments import Array
from ..errors import InputError, unknown
from ..lifetimes import POSITIVE
from ..lifetimes.keys import COEFFICIENT, EFFECT, EFFECT_SD, EFFECT_VARIANCE, split_key
from ..model.layout import Layout
from .contrasts import AccelerationFactor, Difference, Ratio
from .derived import Derived
from .estimands import Estimand, Quantity
from .hazard_ratios import RATIOS, HazardRatio, named_ratios, ratio_estimands
from .negative_life import Question
from .of_a_life import Parameter
from .outliving import Outlives
from .text import OF_ONE_LIFE, parse

_FAR_HAZARDS = (300.0, 600.0)  # cumulative hazards at which only the tail's law matters


def parse_quantity(text: str, layout: Layout) -> Quantity:
    of_two = {
        "ratio": Ratio,
        "difference": Difference,
        "outlives": Outlives,
        "acceleration_factor": AccelerationFactor,
        "hazard_ratio": HazardRatio,
    }
    return parse(text, layout, {**OF_ONE_LIFE, **of_two})


def parameter_estimand(layout: Layout, i: int) -> Estimand:
    owner = layout.owners[i][1] if i < len(layout.owners) else None
    groups = None if owner is None else (owner,)
    effects = (i,) if i >= layout.sds.stop else ()
    return Estimand(layout.names[i], lambda theta: theta[..., i], layout.supports[i], groups, i, effects=effects)


def variance_estimand(layout: Layout, i: int) -> Estimand:
    """The square of the random term's sd at position `i`."""
    name = layout.names[i].replace(EFFECT_SD, EFFECT_VARIANCE, 1)
    return Estimand(name, lambda theta: 2 * theta[..., i], POSITIVE)


def after_the_parameters(layout: Layout) -> list[Estimand]:
    """A default summary's rows after the parameters: the variances of gamma frailties, and hazard or odds ratios."""
    return [*(resolve(layout, EFFECT_VARIANCE) if layout.model.effects == "gamma" else ()), *ratio_estimands(layout)]


def tail_estimand(layout: Layout, k: int) -> Estimand:
    """The heaviness of group `k`'s right tail: log(t2 / t1), where H(t1) and H(t2) are the two `_FAR_HAZARDS`."""

    def linked(theta: Array) -> Array:
        u = layout.predictor.at(theta, k)
        far, farther = (layout.lifetime.log_time_at(np.log(hazard), u) for hazard in _FAR_HAZARDS)
        with np.errstate(all="ignore"):
            return np.log(farther - far)

    return Estimand("tail", linked, POSITIVE, (k,))


def negative_life_estimand(question: Question, groups: tuple[int, ...] | None) -> Estimand:
    """-log F(0) for the life that a question is about. Where that is least, a quantile is nearest to being negative."""
    return Estimand("negative life", lambda theta: np.log(-question.life(theta).log_negative()), POSITIVE, groups)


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
        if name == EFFECT_VARIANCE and EFFECT_SD in layout.vectors:
            return [variance_estimand(layout, i) for i in layout.positions(of.replace(name, EFFECT_SD, 1))]
        if name in (COEFFICIENT, *layout.vectors) or layout.model.family.named(name):
            return [parameter_estimand(layout, i) for i in layout.positions(of)]
        if name.rpartition(".")[2] in RATIOS:
            return named_ratios(layout, of.strip())
        if "." in name and "(" not in name:
            raise InputError(unknown("parameter", name, layout.model.family.parameters))
        return parse_quantity(of, layout).estimands(layout)
    if isinstance(of, type) and issubclass(of, Quantity):
        raise InputError(
            f"{of.__name__} is a class, and not yet a quantity. Call {of.__name__}(...) with its arguments."
        )
    if isinstance(of, Estimand):
        return [of]
    if isinstance(of, Quantity):
        return of.estimands(layout)
    if callable(of):
        return Derived(getattr(of, "__name__", "function").replace("<lambda>", "function"), of).estimands(layout)
    if isinstance(of, Mapping):
        return [estimand for name, item in of.items() for estimand in _renamed(resolve(layout, item), str(name))]
    if isinstance(of, Iterable) and (estimands := [estimand for item in of for estimand in resolve(layout, item)]):
        return estimands
    raise InputError(f"of= takes parameter names, quantities such as bc.Reliability(100), or functions; got {of!r}.")


def _renamed(estimands: list[Estimand], name: str) -> list[Estimand]:
    """The estimands, named by the user's dict key. If there are several, each is named "<key>: <name>"."""
    return [
        replace(
            estimand,
            name=name if len(estimands) == 1 else f"{name}: {estimand.name}",
            labels=estimand.labels and {**estimand.labels, "quantity": name},
        )
        for estimand in estimands
    ]


def without_labels(estimands: Iterable[Estimand]) -> list[Estimand]:
    """For a table that identifies each row by its name alone, even where `of` has a list or a data frame."""
    return [replace(estimand, labels=None) for estimand in estimands]


def named_apart(estimands: list[Estimand], theta: Array) -> dict[str, Estimand]:
    """The estimands by name, without repeats. One with the same name but another value at `theta` gets a number."""
    found: dict[str, Estimand] = {}
    for estimand in estimands:
        for name in (estimand.name if k == 1 else f"{estimand.name} ({k})" for k in count(1)):
            kept = found.setdefault(name, estimand if name == estimand.name else replace(estimand, name=name))
            if kept.linked is estimand.linked or np.array_equal(kept(theta[None]), estimand(theta[None]), True):
                break
    return found
