"""What a formula acts on: time, one part's time, or one parameter."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._util.arguments import Array
from ...errors import InputError, unknown
from ...lifetimes import Lifetime

TIME = "time"


class Target(NamedTuple):
    """`loading` is how far a term with a coefficient of 1 moves each unconstrained parameter.

    If that only rescales time, `stretch` is how far it moves each leaf's log life. Otherwise it is None.
    """

    name: str
    loading: Array
    stretch: Array | None

    @staticmethod
    @lru_cache(maxsize=256)
    def of(name: str, lifetime: Lifetime) -> Target:
        loading = _loading(name, lifetime)
        return Target(name, loading, _log_acceleration(loading, lifetime))

    def label(self, term: str) -> str:
        """A term as results name it."""
        return term if self.name == TIME else f"{self.name} ~ {term}"


def is_time(name: str) -> bool:
    return name == TIME or name.endswith(f".{TIME}")


def _loading(name: str, lifetime: Lifetime) -> Array:
    names = np.array(lifetime.parameters)
    if not is_time(name):
        if any(len(weights) > 1 and name in names[list(weights)] for weights in lifetime.remainders.values()):
            raise InputError(f"A formula for {name} could take three or more weights past 1. It suits two components.")
        return np.asarray(1.0 * (names == name))
    loading = lifetime.time_power * np.char.startswith(names, name.removesuffix(TIME))
    if not loading.any() or _log_acceleration(loading, lifetime) is None:
        parts = [leaf.label for leaf in lifetime.leaves if leaf.label]
        others = [key for label in parts if (key := f"{label}.{TIME}") != name]
        raise InputError(f"{unknown('key of formula:', name, [TIME, *others])} A part needs a time scale of its own.")
    return np.asarray(loading)


def _log_acceleration(loading: Array, lifetime: Lifetime) -> Array | None:
    """How far `loading` moves each leaf's log life, shape (leaves,); None unless it only rescales time."""
    by_leaf, explained = [], np.zeros(len(loading), bool)
    for leaf in lifetime.leaves:
        slots = [*leaf.slots, *leaf.thresholds]
        power = lifetime.time_power[slots]
        by_leaf.append(loading[slots] @ power / (power @ power or 1))
        explained[slots] = True
        if not np.allclose(loading[slots], by_leaf[-1] * power):
            return None
        if by_leaf[-1] and not leaf.lifetime.scales_with_time:
            return None
    return None if loading[~explained].any() else np.array(by_leaf)
