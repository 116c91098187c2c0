"""An order restriction between groups."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, permutations
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..._util.arguments import Array
from ..._util.labels import label_of
from ...errors import InputError, listed
from ...formulas.tracing import log1mexp, log_total, softplus
from ...lifetimes import POSITIVE, REAL, Support
from ...lifetimes.keys import split_key
from ..base import Prior
from ..conversion import Classes, converted
from ..factors import Factor, Transform
from ..scalar import Gamma, LogNormal, Normal
from ..traced import TracedPrior
from . import beta_gamma
from .beta_gamma import BetaGamma

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

_CLASSES: Classes = {cls.__name__: cls for cls in (Gamma, LogNormal, Normal, BetaGamma)}
_WIDEST = 10.0  # the largest plausible sd of a gap's coordinate
_LEAST_GAP = 0.5  # between starting values, in sds
_MOST_PERMUTED = 4


@dataclass(frozen=True, repr=False)
class Ordered(TracedPrior):
    """The groups' values of a parameter are known to rise in a given order. They are sorted draws from `prior`.

    Parameters
    ----------
    prior
        A `Gamma`, `LogNormal` or `Normal` for each value, or a `BetaGamma` for them all. By default it is a wide
        normal (in the log, for a positive parameter), centred on all the groups' data.
    order
        The groups, from the least value to the greatest. By default they are in the order of `data.groups`.
    places
        Leave it out. A fit fills it in, with each value's place among the data's groups.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.Ordered(bc.Gamma(2, 1), order=["old", "new"])
    Ordered(prior=Gamma(shape=2, rate=1), order=['old', 'new'])
    """

    definition = "Under Ordered, the groups' values are a draw from the inner prior, sorted to rise in the given order."
    joint: ClassVar[bool] = True
    is_cut: ClassVar[bool] = True
    prior: Any = None
    order: Sequence[Any] | None = None
    places: Sequence[int] | None = None  # of the values in that order, once the groups are known

    def __post_init__(self) -> None:
        prior = None if self.prior is None else converted(self.prior, _CLASSES)
        if not isinstance(prior, Gamma | LogNormal | Normal | BetaGamma | None):
            raise InputError(f"Ordered takes a {', '.join(_CLASSES)} prior with fixed numbers, not {prior}.")
        if isinstance(prior, BetaGamma) and len(prior.weights) > _MOST_PERMUTED:
            raise InputError(f"An ordered BetaGamma supports at most {_MOST_PERMUTED} groups. Use a Gamma.")
        if isinstance(self.order, str) or not isinstance(self.order, Sequence | None):
            raise InputError(f'order must list the groups, as in ["old", "new"]; got {self.order!r}.')
        order = None if self.order is None else tuple(map(label_of, self.order))
        self._settle(prior=prior, order=order, places=self.places and tuple(self.places))

    @property
    def takes_default(self) -> bool:
        return self.prior is None

    def check(self, key: str, support: Support) -> None:
        if support not in (REAL, POSITIVE):
            raise InputError(f"Ordered supports only positive and real parameters, but {key} is {support}.")
        if self.prior is not None:
            self.prior.check(key, support)

    def completed(self, names: Sequence[str], default: Callable[[], Prior | None]) -> Prior:
        groups = [str(split_key(name)[1]) for name in names]
        if sorted(order := self.order or groups) != sorted(groups):
            raise InputError(f"order= must name each of the groups {listed(groups)} once; got {listed(order)}.")
        if (prior := self.prior or default()) is None:
            raise InputError("Ordered needs a prior here, because there are no data from which to set a default.")
        return replace(self, prior=prior.completed(names, default), order=order, places=list(map(groups.index, order)))

    def _rising(self, size: int) -> list[int]:
        return list(self.places or range(size))

    def in_order(self, positions: Sequence[int]) -> list[int]:
        return [positions[i] for i in self._rising(len(positions))]

    def _pairs(self, positions: Sequence[int]) -> list[tuple[int, int]]:
        """Each position but the least, with the one below it."""
        return [(above, below) for below, above in pairwise(self.in_order(positions))]

    def factors(self, positions: Sequence[int], support: Support) -> Sequence[Factor]:
        size = len(positions)
        if isinstance(self.prior, BetaGamma):
            numbers = (self.prior.a0, self.prior.b0, *self.prior.weights)
            unordered, log_copies = [Factor.of(_in_any_order, list(positions), numbers, (size,))], 0.0
        else:
            unordered, log_copies = list(self.prior.factors(positions, support)), math.lgamma(size + 1)
        return [*unordered, Factor.of(_if_above, self._pairs(positions), (log_copies / (size - 1),))]

    def changes(self, positions: Sequence[int], support: Support, theta: Array, sd: Array) -> list[Transform]:
        units = np.minimum(sd, 1)[self._rising(len(positions))[1:]]
        pairs = zip(self._pairs(positions), units, strict=True)
        return [Transform.of(_from_gap, _to_gap, [pair], (unit,), widest=_WIDEST) for pair, unit in pairs]

    def start(self, theta: Array, sd: Array, support: Support) -> tuple[Array, Array]:
        from scipy.optimize import isotonic_regression

        rising, start = self._rising(len(theta)), np.empty(len(theta))
        gaps = _LEAST_GAP * min(sd.min(), 1) * np.arange(len(theta))
        start[rising] = isotonic_regression(theta[rising] - gaps, weights=sd[rising] ** -2).x + gaps
        return start, np.zeros(0)

    def restraint(self, values: Array, support: Support) -> Array:
        return np.asarray(self.prior.restraint(values, support))

    def sample(self, rng: np.random.Generator, shape: tuple[int, int], positive: bool) -> Array:
        return np.sort(self.prior.sample(rng, shape, positive), axis=1)[:, np.argsort(self._rising(shape[1]))]

    def stand_in(self, positive: bool) -> Prior:
        return self.prior  # type: ignore[no-any-return]

    def to_pymc(self, name: str, *, positive: bool = False, **kwargs: Any) -> TensorVariable:
        import pymc as pm
        import pytensor.tensor as pt

        if self.prior is None:
            raise InputError("Outside a bayes_cens model, Ordered needs a prior, as in Ordered(Gamma(2, 1)).")
        values = pt.sort(self.prior.to_pymc(f"{name}_unsorted", positive=positive, **kwargs))
        values = values[np.argsort(self.places)] if self.places else values
        return pm.Deterministic(name, values, dims=kwargs.get("dims"))

    def latent(self, name: str, theta: Array, positive: bool, extras: Mapping[str, Array]) -> dict[str, Array]:
        unsorted = {f"{name}_unsorted": np.exp(theta) if positive else theta}
        return unsorted | dict(self.prior.latent(f"{name}_unsorted", theta, positive, extras))

    def __repr__(self) -> str:
        return f"Ordered(prior={self.prior}, order={self.order and list(self.order)})"


def _if_above(value: Any, below: Any, log_height: Any) -> Any:
    return np.where(value < below, -np.inf, log_height)


def _in_any_order(size: int, *arguments: Any) -> Any:
    orders = permutations(arguments[:size])
    return log_total([beta_gamma.log_density(size, *logs, *arguments[size:]) for logs in orders])


def _from_gap(x: Any, below: Any, unit: Any) -> Any:
    """below + unit x softplus(x). Far from the bound that is linear, and keeps the posterior's shape."""
    return below + unit * softplus(x)


def _to_gap(value: Any, below: Any, unit: Any) -> Any:
    gap = (value - below) / unit
    return gap + log1mexp(-gap)
