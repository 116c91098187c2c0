"""The default prior of a weight among three or more: one step of a uniform Dirichlet distribution."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from .._util.arguments import Array
from ..errors import InputError
from ..lifetimes import UNIT, Support
from .base import as_formula
from .factors import Factor, Transform
from .traced import TracedPrior


@dataclass(frozen=True, repr=False)
class Share(TracedPrior):
    """weight = (`room` - the weights named in `given`) x Beta(1, `later`), where `later` components follow this one."""

    later: int
    room: float = 1.0
    given: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self._settle(given=tuple(self.given))

    def conditional_on(self) -> tuple[str, ...]:
        return self.given

    def range(self, positive: bool) -> Support:
        return UNIT

    def check(self, key: str, support: Support) -> None:
        if support != UNIT:
            raise InputError(f"The prior {self} is for a mixture's weight, so it does not suit {key}.")

    def factors(self, positions: Sequence[int], support: Support) -> Sequence[Factor]:
        return [Factor.of(_log_density, [positions], [self.room, self.later])]

    def changes(self, positions: Sequence[int], support: Support, theta: Array, sd: Array) -> list[Transform]:
        return [Transform.of(_weight_from_share, _share_from_weight, [positions], [self.room])]

    def restraint(self, values: Array, support: Support) -> Array:
        return np.zeros(values.shape[:-1])

    def sample(self, rng: np.random.Generator, shape: tuple[int, int], positive: bool, *given: Array) -> Array:
        return np.asarray(np.reshape(_left(given, self.room), (-1, 1)) * rng.beta(1, self.later, shape))

    def to_pymc(self, name: str, *, positive: bool = False, given: Any = None, **kwargs: Any) -> Any:
        import pymc as pm

        def logp(value: Any, room: Any) -> Any:
            return pm.logp(pm.Beta.dist(1, self.later), value / room) - pm.math.log(room)

        return pm.CustomDist(
            name,
            self.room - (0.0 if given is None else pm.math.invlogit(given).sum()),
            logp=logp,
            random=lambda room, rng, size: room * rng.beta(1, self.later, size),
            support_point=lambda variable, size, room: room / (1 + self.later),
            default_transform=pm.distributions.transforms.Interval(bounds_fn=lambda *inputs: (0.0, inputs[-1])),
            **kwargs,
        )

    def __str__(self) -> str:
        left = " - ".join([f"{self.room:g}", *self.given])
        return ("" if left == "1" else f"({left}) * ") + f"Beta(a=1, b={self.later})"

    __repr__ = as_formula


def _left(logits: Sequence[Any], room: Any) -> Any:
    return room - sum(map(expit, logits))


def _log_density(logit: Any, *rest: Any) -> Any:
    *given, room, later = rest
    left, weight = _left(given, room), expit(logit)
    inside = np.log(later) + (later - 1) * np.log(left - weight) - later * np.log(left) + UNIT.log_slope(logit)
    return np.where(weight < left, inside, -np.inf)


def _weight_from_share(logit: Any, *rest: Any) -> Any:
    return UNIT.unconstrained(_left(rest[:-1], rest[-1]) * expit(logit))


def _share_from_weight(logit: Any, *rest: Any) -> Any:
    return UNIT.unconstrained(expit(logit) / _left(rest[:-1], rest[-1]))
