"""The keys of `fixed`, `priors` and true values: a parameter or a stated quantity, and perhaps one group."""

from __future__ import annotations

import math
import re
from typing import Any, NamedTuple

import numpy as np

from .._util.arguments import number, probability
from .._util.calls import parse_call
from ..errors import InputError
from . import POSITIVE, UNIT, Lifetime, Support
from .composed.base import ANY_CAUSE, as_name

COEFFICIENT, EFFECT_SD, EFFECT = "coef", "effect_sd", "effect"
EFFECT_CORR, EFFECT_VARIANCE = "effect_corr", "effect_variance"
_EXAMPLES = "quantile(0.1), reliability(1000), mean_life or quantile(0.1, temp=40)"
_TAKES = {"quantile": 1, "reliability": 1, "mean_life": 0}  # numbers, before any covariates
_LABELLED = rf"(?:(.*?)\.)??((?:{'|'.join(_TAKES)})\s*\(.*\)|[^.]*)"


def split_key(key: Any) -> tuple[str, str | None]:
    """ "rate[X]" as ("rate", "X"), and "rate" as ("rate", None)."""
    name, bracket, rest = str(key).partition("[")
    return (name.strip(), rest[:-1]) if bracket and rest.endswith("]") else (str(key).strip(), None)


def split_label(name: str) -> tuple[str, str]:
    """ "wear.quantile(0.1)" as ("wear", "quantile(0.1)"), and "shape" as ("", "shape")."""
    label, bare_name = re.fullmatch(_LABELLED, name.strip(), re.DOTALL).groups("")  # type: ignore[union-attr]
    return as_name(label), bare_name


class StatedQuantity(NamedTuple):
    """A quantity, such as a quantile, whose prior replaces the prior on the scale or rate parameter."""

    kind: str
    level: float  # a quantile's log cumulative hazard, or a reliability's log time
    at: dict[str, Any]
    replaces: str
    lifetime: Lifetime  # the model's lifetime, or the part to which the quantity belongs
    slots: tuple[int, ...]  # the indices of that lifetime's parameters among the model's

    @property
    def support(self) -> Support:
        return UNIT if self.kind == "reliability" else POSITIVE


def stated_quantity(name: str, lifetime: Lifetime) -> StatedQuantity | None:
    """The quantity that a key's name stands for; None if it is not one."""
    label, bare_name = split_label(name)
    if name in lifetime.parameters or bare_name.partition("(")[0].strip() not in _TAKES:
        return None
    kind, numbers, at = parse_call(bare_name, "quantity", _EXAMPLES)
    parameters, (lifetime, index) = lifetime.parameters, _part(lifetime, label, name, bool(at))
    if len(numbers) != _TAKES[kind]:
        raise InputError(
            f"Cannot put a prior on {name!r}. Write it like {_EXAMPLES}. For one group, add its label in brackets, "
            "such as [A]."
        )
    timed = np.flatnonzero(lifetime.time_power)
    if len(timed) != 1 or not lifetime.scales_with_time:
        raise InputError(
            f"A prior on {name} replaces the prior on a scale or a rate, but the {lifetime.name} family has no "
            "single parameter that only rescales time. Put priors on its parameters instead."
        )
    if kind == "mean_life" and "mean" not in lifetime.graphs:
        raise InputError(
            f"A prior on mean_life needs a formula for the mean, and the {lifetime.name} family has none. Put the "
            "prior on the median, quantile(0.5), instead."
        )
    level = 0.0
    if kind == "quantile":
        level = math.log(-math.log1p(-probability("p", numbers[0])))
    elif kind == "reliability":
        level = math.log(number("time", numbers[0], positive=True))
    return StatedQuantity(kind, level, at, parameters[index[timed[0]]], lifetime, index)


def _part(lifetime: Lifetime, label: str, name: str, has_conditions: bool) -> tuple[Lifetime, tuple[int, ...]]:
    """The lifetime that a quantity's label names, and the indices of its parameters.

    A composed lifetime needs a label, because no single parameter rescales its time.
    """
    if not lifetime.has_parts:
        if label:
            raise InputError(
                f"Cannot put a prior on {name!r}: {lifetime.name} has no part {label!r}. Remove that prefix."
            )
        lifetime = lifetime if has_conditions else lifetime.leaves[0].lifetime  # at the mean, any multiplier is 1
        return lifetime, tuple(range(len(lifetime.specs)))
    plain = [leaf for leaf in lifetime.leaves if not (leaf.fractions or leaf.thresholds)]
    for leaf in plain:
        if label and (leaf.label == label or (lifetime.awaits_causes and leaf.label == ANY_CAUSE)):
            if leaf.multipliers and has_conditions:
                raise InputError(
                    f"Cannot put a prior on {name!r}, since a regression formula multiplies the hazard or the odds "
                    f"of {label!r}. Leave out the covariates' values; the prior then applies at the covariates' mean."
                )
            return leaf.lifetime, leaf.slots
    example = f", or on one part's quantity, as in '{plain[0].label}.quantile(0.1)'" if plain else ""
    raise InputError(
        f"A prior on {name} would replace the prior on a scale or a rate, but {lifetime.name} has no single "
        f"parameter that sets this quantity. Put priors on its parameters{example}."
    )


def parameter_key(key: str, lifetime: Lifetime) -> str:
    """The key of the parameter whose prior this key gives, or replaces."""
    name, label = split_key(key)
    quantity = stated_quantity(name, lifetime)
    if quantity is None:
        return key
    cause = split_label(name)[0]
    return quantity.replaces.replace(ANY_CAUSE, cause) + ("" if label is None else f"[{label}]")
