"""What a formula acts on: time, the hazard or the odds, for the whole lifetime or one part; or one parameter."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._util.arguments import Array
from ...distributions import cause_key
from ...errors import InputError, unknown
from ...formulas.kernels import as_is
from ...lifetimes import Lifetime
from ...lifetimes.composed.proportional import HAZARD, MULTIPLIERS, Multiplied

TIME = "time"


class Target(NamedTuple):
    """`loading` is how far a term with a coefficient of 1 moves each unconstrained parameter.

    If that only rescales time, `stretch` is how far it moves each leaf's log life. Otherwise it is None.
    If it acts on a hazard or the odds, `multiplier` is the kind of lifetime that says how.
    """

    name: str
    loading: Array
    stretch: Array | None
    multiplier: type[Multiplied] | None = None

    @staticmethod
    @lru_cache(maxsize=256)
    def of(name: str, lifetime: Lifetime) -> Target:
        loading = _loading(name, lifetime)
        multiplier = MULTIPLIERS[name.rpartition(".")[2]] if loading[lifetime.multipliers].any() else None
        return Target(name, loading, _log_acceleration(loading, lifetime), multiplier)

    @property
    def ratio(self) -> str | None:
        """What exp(coefficient) is a ratio of: HAZARD, ODDS or neither."""
        return self.multiplier.link if self.multiplier and not self.multiplier.is_power else None

    @property
    def part(self) -> str:
        """The label of the part that the formula acts on; empty for the whole lifetime."""
        return self.name.rpartition(".")[0]

    @property
    def multiplied(self) -> str:
        """What a `ratio` multiplies, in words."""
        what = "the hazard" if self.ratio == HAZARD else "the odds of failure"
        return f"{what} of {self.part}" if self.part else what

    def label(self, term: str) -> str:
        """A term as results name it."""
        return term if self.name == TIME else f"{self.name} ~ {term}"


def is_time(name: str) -> bool:
    return name == TIME or name.endswith(f".{TIME}")


def is_multiplier(name: str, family: Lifetime) -> bool:
    """Whether a formula's key stands for a hazard or the odds. A family's own parameter of that name comes first."""
    return name.rpartition(".")[2] in MULTIPLIERS and not family.named(name)


def _loading(name: str, lifetime: Lifetime) -> Array:
    names = np.array(lifetime.parameters)
    if not is_time(name):
        if name not in names:
            kind = name.rpartition(".")[2]
            keys = [kind, *(f"{leaf.label}.{kind}" for leaf in lifetime.leaves if leaf.label)]
            raise InputError(unknown("key of formula:", name, keys))
        if any(len(weights) > 1 and name in names[list(weights)] for weights in lifetime.remainders.values()):
            raise InputError(
                f"A formula for {name} could make the weights add up to more than 1. A formula for a weight needs a "
                "mixture of only two components."
            )
        return np.asarray(1.0 * (names == name))
    loading = lifetime.time_power * np.char.startswith(names, name.removesuffix(TIME))
    if not loading.any() or _log_acceleration(loading, lifetime) is None:
        parts = [leaf.label for leaf in lifetime.leaves if leaf.label]
        others = [key for label in parts if (key := f"{label}.{TIME}") != name]
        raise InputError(
            f"{unknown('key of formula:', name, [TIME, *others])} A key such as 'wear.time' needs a mode or "
            "component of that name, with a scale or rate parameter that it does not share."
        )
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


def effects_on_density(lifetime: Lifetime) -> Array:
    """A matrix with a column for each parameter, whose rank shows which moves of the parameters can be told apart.

    A multiplier may do just what another parameter does: a Weibull's hazard ratio only rescales time. The columns are
    then the log-density's derivatives at some times. Otherwise the matrix is the identity.
    """
    n_parameters = len(lifetime.specs)
    if not lifetime.multipliers or any(leaf.lifetime.breakpoints for leaf in lifetime.leaves):
        return np.eye(n_parameters)
    u = list(0.5 * np.sin(np.arange(1.0, n_parameters + 1)))
    with np.errstate(all="ignore"):
        y = np.hstack(lifetime.landmarks(np.linspace(-3, 1, 2 * n_parameters), u))
        keys = [*map(cause_key, lifetime.modes)] or ["exact"]
        by_key = [np.broadcast_arrays(y, *lifetime.kernel(key, 1)(as_is, y, *u))[1:] for key in keys]
    values, *slopes = np.hstack(by_key)
    matrix = np.transpose(slopes)[np.isfinite(values + sum(slopes))]
    return np.asarray(matrix / np.sqrt(len(matrix))) if len(matrix) >= n_parameters else np.eye(n_parameters)
