"""The keys of `fixed`, `priors` and true values: a parameter or a stated quantity, and perhaps one group."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._util.arguments import number, probability
from .._util.calls import parse_call
from ..errors import InputError
from ..lifetimes import POSITIVE, UNIT, Lifetime, Support

COEFFICIENT = "coef"
_EXAMPLES = "quantile(0.1), reliability(1000), mean_life or quantile(0.1, temp=40)"
_TAKES = {"quantile": 1, "reliability": 1, "mean_life": 0}  # numbers, before any covariates


def split_key(key: Any) -> tuple[str, str | None]:
    """ "rate[X]" as ("rate", "X"), and "rate" as ("rate", None)."""
    name, bracket, rest = str(key).partition("[")
    return (name.strip(), rest[:-1]) if bracket and rest.endswith("]") else (str(key).strip(), None)


class StatedQuantity(NamedTuple):
    """A quantity that a prior is stated on, in place of the time parameter."""

    kind: str
    level: float  # a quantile's log cumulative hazard, or a reliability's log time
    at: dict[str, Any]
    replaces: str

    @property
    def support(self) -> Support:
        return UNIT if self.kind == "reliability" else POSITIVE


def stated_quantity(name: str, lifetime: Lifetime) -> StatedQuantity | None:
    """The quantity that a key's name stands for; None if it is not one."""
    if name in lifetime.parameters or name.partition("(")[0].strip() not in _TAKES:
        return None
    kind, numbers, at = parse_call(name, "quantity", _EXAMPLES)
    if len(numbers) != _TAKES[kind]:
        raise InputError(f"Cannot put a prior on {name!r}. Write it like {_EXAMPLES}; and [A] after it for one group.")
    timed = np.flatnonzero(lifetime.time_power)
    if len(timed) != 1 or not lifetime.scales_with_time:
        raise InputError(
            f"A prior on {name} replaces the one on the time parameter, but the {lifetime.name} family has no single "
            "parameter that just stretches time."
        )
    if kind == "mean_life" and "mean" not in lifetime.graphs:
        raise InputError(f"A prior on the mean life needs its formula, which {lifetime.name} lacks. Use quantile(0.5).")
    level = 0.0
    if kind == "quantile":
        level = math.log(-math.log1p(-probability("p", numbers[0])))
    elif kind == "reliability":
        level = math.log(number("time", numbers[0], positive=True))
    return StatedQuantity(kind, level, at, lifetime.parameters[timed[0]])


def parameter_key(key: str, lifetime: Lifetime) -> str:
    """The key of the parameter whose prior this key gives, or replaces."""
    name, label = split_key(key)
    quantity = stated_quantity(name, lifetime)
    return key if quantity is None else quantity.replaces + ("" if label is None else f"[{label}]")
