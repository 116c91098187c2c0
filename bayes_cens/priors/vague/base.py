"""The base class of the scalar vague priors: one PyMC variable for all the groups, built from their factors."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..._util.arguments import Array, Seed, generator
from ..._util.equations import Equation, Text
from ...errors import InputError
from ...lifetimes import POSITIVE, REAL, Support
from ...lifetimes.parameters import LARGEST_LOG
from ..base import Prior, as_formula
from ..factors import merged
from ..traced import TracedPrior


@dataclass(frozen=True, repr=False)
class VaguePrior(TracedPrior):
    """A prior for one parameter, stated on its unconstrained value.

    PyMC would start a stock distribution this wide at its mean, which is absurdly far out. So each has a `typical`
    value to start from.
    """

    positive = True  # whether the parameter is; a field of some subclasses
    _supports: ClassVar[Mapping[str, Support]] = {}  # set by `printable`

    @abstractmethod
    def typical_value(self, given: Any = None) -> Any:
        """An unconstrained value to start from. `given` may be a tensor."""

    @abstractmethod
    def written(self, name: str, supports: Mapping[str, Support]) -> str:
        """The distribution of the parameter `name`, as a formula with its numbers. `supports` are by parameter."""

    def printable(self, supports: Mapping[str, Support]) -> Prior:
        """An equal prior that prints with these parameters' domains, of which "x" is that of its own parameter."""
        (other := copy(self))._settle(_supports=supports)
        return other

    def __str__(self) -> str:
        return self.written("x", self._supports)

    __repr__ = as_formula

    def _repr_latex_(self) -> str:
        return Text(Equation(f"x ~ {self}")).latex

    def from_standard_normal(self, z: Any, given: Any = None) -> Any:
        """A proper prior's unconstrained draws from standard normal ones, in PyTensor."""
        raise NotImplementedError

    def check(self, key: str, support: Support) -> None:
        if support != (POSITIVE if self.positive else REAL):
            raise InputError(
                f"The prior {self} is for a {'positive' if self.positive else 'real'} parameter, so it does not "
                f"suit {key}."
            )

    def logpdf(self, x: Any) -> Array:
        """The log-density at `x`."""
        support, x = POSITIVE if self.positive else REAL, np.asarray(x, float)
        with np.errstate(all="ignore"):
            u = support.unconstrained(x)
            inside = self.log_density(u[..., None], self.positive) - support.log_slope(u)
        return np.where(support.holds(x) | np.isnan(x), inside, -np.inf)[()]

    def draw(self, size: int, seed: Seed = None) -> Array:
        """Random values."""
        drawn = self.sample(generator(seed), (size, 1), self.positive)[:, 0]
        return np.exp(drawn) if self.positive else drawn

    def stacks_with(self, other: Prior) -> bool:
        return isinstance(other, VaguePrior) and self._form() == other._form()

    def _form(self) -> tuple[Any, bool]:
        graphs = [(factor.graph, len(factor.positions)) for factor in self.factors([0], REAL)]
        return graphs, self.conditional_on() is None

    def to_pymc(self, name: str, *, positive: bool = False, **kwargs: Any) -> Any:
        return self.stacked([self], name, positive=positive, **kwargs)

    @classmethod
    def stacked(cls, priors: Sequence[Any], name: str, *, positive: bool, given: Any = None, **kwargs: Any) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        from ...formulas.tensors import apply, evaluate

        support, is_vector = POSITIVE if positive else REAL, kwargs.get("dims") is not None
        positions = [0] if given is None else [0, 1]
        factors = merged(factor for prior in priors for factor in prior.factors(positions, support))

        def logp(value: Any, *others: Any) -> Any:
            u = apply(support.unconstrained, value)
            variables = {"u0": u[..., None], "u1": (others[0] if others else u)[..., None]}  # a last axis for the rows
            by_prior = (len(priors), -1) if is_vector else (-1,)
            total = -apply(support.log_slope, u)
            for factor in factors:
                constants = {key: column.reshape(by_prior) for key, column in factor.inputs.items()}
                total += evaluate(factor.graph, variables | constants).sum(axis=-1)
            return total

        def natural_values(method: str, *tensors: Any) -> Any:
            """The natural values, from each prior's method at its own entries of the tensors."""
            entries = [[tensor[..., k] if is_vector else tensor for tensor in tensors] for k in range(len(priors))]
            u = pt.stack([getattr(prior, method)(*entries[k]) for k, prior in enumerate(priors)], axis=-1)
            u = u if is_vector else u[..., 0]
            return pt.exp(pt.clip(u, -LARGEST_LOG, LARGEST_LOG)) if positive else u

        def dist(*others_and_size: Any) -> Any:
            *others, size = others_and_size
            return natural_values(
                "from_standard_normal", pm.Normal.dist(np.zeros(len(priors)) if is_vector else 0, size=size), *others
            )

        def refuse(rng: np.random.Generator, size: Any) -> Any:
            return priors[0].sample(rng, (1, 1), positive)

        return pm.CustomDist(
            name,
            *([] if given is None else [given]),
            logp=logp,
            **({"dist": dist} if cls.proper else {"random": refuse}),
            support_point=lambda variable, size, *others: natural_values("typical_value", *others).astype("float64"),
            default_transform=pm.distributions.transforms.log if positive else None,
            **kwargs,
        )
