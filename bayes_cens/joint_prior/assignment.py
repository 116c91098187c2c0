"""A prior together with the positions that it covers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from .._util.arguments import Array
from ..errors import InputError
from ..lifetimes import POSITIVE, REAL, Support
from ..lifetimes.keys import split_key, stated_quantity
from ..model.layout import Layout
from ..priors import Prior
from ..priors.factors import Factor, OpaqueFactor
from ..priors.scalar import gaussian
from ..priors.traced import TracedPrior
from .stated_quantity import PriorReparametrisation

_MOST_DIFFERENTIATED = 12  # positions in one factor; the code for its Hessian grows with their square
_DRAWS_FOR_STAND_IN = 4000


@dataclass(frozen=True)
class Assignment:
    """A prior and the positions it covers: one, unless it is joint.

    With a `reparametrisation`, the prior and the `support` are those of the quantity that replaces the parameter.
    """

    name: str
    prior: Prior
    positions: list[int]
    support: Support
    default: bool = False
    extras: tuple[Assignment, ...] = ()  # of the prior's hyperparameters
    reparametrisation: PriorReparametrisation | None = None
    given: tuple[int, ...] = ()  # the positions that the prior is conditional on

    @classmethod
    def of(cls, key: str, prior: Prior, positions: list[int], layout: Layout, default: bool = False) -> Assignment:
        """The `key` names a parameter, or a quantity that replaces the parameter at the one position."""
        name, label = split_key(key)[0], split_key(layout.names[positions[0]])[1]
        if (quantity := stated_quantity(name, layout.lifetime)) is None:
            name = key if prior.joint or len(positions) > 1 else layout.names[positions[0]]
            support, given = layout.supports[positions[0]], _given(key, prior, layout)
            return cls(name, prior.covering(name, len(positions), support), positions, support, default, given=given)
        name += "" if label is None else f"[{label}]"
        return cls(
            name,
            prior.covering(name, 1, quantity.support),
            positions,
            quantity.support,
            reparametrisation=PriorReparametrisation.of(quantity, layout, positions[0]),
        )

    @property
    def parameter(self) -> str:
        """The name without any group."""
        return split_key(self.name)[0]

    @property
    def positive(self) -> bool:
        return self.support == POSITIVE

    @property
    def reads(self) -> list[int]:
        """The positions that its density depends on."""
        return [*self.owned, *self.given]

    @property
    def owned(self) -> list[int]:
        """The positions that it covers, followed by those of its extras."""
        return [*self.positions, *(extra.positions[0] for extra in self.extras)]

    @property
    def is_vague(self) -> bool:
        return self.default or not self.prior.proper

    @property
    def is_bounded(self) -> bool:
        """Whether the prior rules out values that the parameter could otherwise take."""
        return self.prior.is_cut or self.prior.range(self.positive) != self.support

    @cached_property
    def stated_factors(self) -> Sequence[Factor | OpaqueFactor]:
        """The log-density's factors, as functions of the values that the prior is stated on."""
        if isinstance(self.prior, TracedPrior) and type(self.prior).log_density is not TracedPrior.log_density:
            return Prior.factors(self.prior, self.reads, self.support)  # a subclass's own density must not be dropped
        return self.prior.factors(self.reads, self.support)

    @cached_property
    def factors(self) -> Sequence[Factor | OpaqueFactor]:
        """The log-density's factors as functions of the point, with the Jacobian of any reparametrisation."""
        if self.reparametrisation is None:
            return self.stated_factors
        to_quantity = self.reparametrisation.to_quantity
        return [*(factor.after(to_quantity.forward) for factor in self.stated_factors), to_quantity.log_slope]

    def only(self, new: Mapping[int, int]) -> Assignment:
        """A copy whose positions are renumbered by `new`."""
        reparametrisation = self.reparametrisation and replace(
            self.reparametrisation, positions=tuple(new[i] for i in self.reparametrisation.positions)
        )
        return replace(
            self,
            positions=[new[i] for i in self.positions],
            reparametrisation=reparametrisation,
            given=tuple(new[i] for i in self.given),
        )

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # the factors are rebuilt when needed

    def with_extras(self, first: int) -> Assignment:
        """A copy that includes the prior's hyperparameters, at the positions from `first` on."""
        hyperpriors = self.prior.extras(self.parameter, self.support).items()
        extras = []
        for i, (name, (prior, support)) in enumerate(hyperpriors, first):
            nested = range(i + 1, i + 1 + len(prior.extras(name, support)))  # a hyperprior's hyperparameters follow it
            is_default = self.default and i == first and not self.prior.is_of_series  # only a centre has a default
            extras.append(Assignment(name, prior, [i], support, is_default, given=tuple(nested)))
        return replace(self, extras=tuple(extras)) if extras else self

    def sample(self, rng: np.random.Generator, draws: int, *given: Array) -> Array:
        """Unconstrained draws from the prior, shape (draws, positions)."""
        drawn = self.prior.sample(rng, (draws, len(self.positions)), self.positive, *given)
        with np.errstate(divide="ignore"):
            return drawn if self.positive else self.support.unconstrained(drawn)

    def smoothed(self) -> list[Assignment]:
        """This assignment, if Newton's method can maximise it; or else a smooth approximation for each position."""
        is_traced = all(
            isinstance(f, Factor) and f.positions.shape[1] <= _MOST_DIFFERENTIATED for f in self.stated_factors
        )
        if is_traced and not self.is_bounded and not self.extras:
            return [self]
        stand_in = self.prior.stand_in(self.positive) if self.support in (REAL, POSITIVE) else None
        if stand_in is None or stand_in is self.prior:
            drawn = self.sample(np.random.default_rng(0), _DRAWS_FOR_STAND_IN)
            low, high = np.quantile(drawn, ndtr([-1, 1]), axis=0)
            priors = [gaussian(self.support, (a + b) / 2, (b - a) / 2) for a, b in zip(low, high, strict=True)]
            return [
                replace(self, prior=p, positions=[i], extras=()) for p, i in zip(priors, self.positions, strict=True)
            ]
        parts = [self.positions] if stand_in.joint else [[i] for i in self.positions]
        return [
            smooth for part in parts for smooth in replace(self, prior=stand_in, positions=part, extras=()).smoothed()
        ]


def _given(key: str, prior: Prior, layout: Layout) -> tuple[int, ...]:
    given = prior.conditional_on() or ()
    names = [given] if isinstance(given, str) else given
    for name in names:
        if name not in layout.names or layout.specs[layout.names.index(name)].time_power:
            raise InputError(
                f"The prior given for {key} is another fit's default, which depends on {name}. This model has no free "
                f"shape parameter of that name. Give {key} another prior, or none."
            )
    return tuple(map(layout.names.index, names))
