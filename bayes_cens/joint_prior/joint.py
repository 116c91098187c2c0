"""The prior over a whole point: the model's priors put in place, and defaults for the rest.

A point is `theta` followed by the extras, which are the priors' hyperparameters, all unconstrained.
"""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from .._util.arguments import Array
from ..data.records import Records
from ..errors import InputError
from ..lifetimes import REAL
from ..lifetimes.keys import EFFECT
from ..model.layout import Layout
from ..numerics.newton import Derivatives
from ..priors import Prior
from ..priors.factors import Factor, OpaqueFactor, Transform, merged
from ..priors.vague import Coefficients, GivenShape, VaguePrior
from .assignment import Assignment
from .defaults import pseudo_failures
from .placing import placed

_DRAWS_TO_CHECK = 2000


def default_locations(assignments: Iterable[Assignment]) -> list[Assignment]:
    """The assignments of default priors to time parameters and coefficients, which Jeffreys' factor adjusts."""
    return [a for a in assignments if a.default and isinstance(a.prior, GivenShape | Coefficients)]


class JointPrior:
    """`assignments` cover `theta`, each position once.

    The prior is also multiplied by the likelihood of any `pseudo_failures`. A `LogPosterior` scores those with the
    data's rows, so they are not in the density, the derivatives or the draws of this class.
    """

    def __init__(self, assignments: Iterable[Assignment], pseudo_failures: Records | None = None):
        given, self.pseudo_failures = list(assignments), pseudo_failures
        self.n_theta = sum(len(assignment.positions) for assignment in given)
        self.assignments: list[Assignment] = []
        self.extras: list[Assignment] = []
        for assignment in given:
            self.assignments.append(assignment.with_extras(first=self.n_theta + len(self.extras)))
            self.extras += self.assignments[-1].extras
        self.size = self.n_theta + len(self.extras)

    @classmethod
    def of(cls, layout: Layout, rows: Records | None) -> JointPrior:
        """The defaults are set from `rows`. Without rows, the user must give every parameter a prior."""
        assignments = placed(layout, rows)
        by_default = [i for assignment in default_locations(assignments) for i in assignment.positions]
        joint = cls(assignments, None if rows is None else pseudo_failures(layout, rows, by_default))
        joint._check_mean_lives()
        return joint

    def _check_mean_lives(self) -> None:
        for assignment in self.reparametrised:
            if not assignment.reparametrisation or assignment.reparametrisation.kind != "mean_life":
                continue
            if not np.isfinite(self.sample(np.random.default_rng(0), _DRAWS_TO_CHECK)[:, assignment.positions]).all():
                raise InputError(
                    f"{assignment.name} cannot have the prior {assignment.prior}, because the priors of the other "
                    "parameters allow an infinite mean life. Put the prior on quantile(0.5), or give the shape a "
                    "prior that rules heavy tails out."
                )

    def __reduce__(self) -> tuple[Any, ...]:
        return JointPrior, (self.assignments, self.pseudo_failures)

    @cached_property
    def reparametrised(self) -> list[Assignment]:
        return [assignment for assignment in self.assignments if assignment.reparametrisation]

    def as_stated(self, points: Array) -> Array:
        """The points, with each reparametrised position holding the unconstrained quantity that its prior is on."""
        stated = points.copy() if self.reparametrised else points
        for transform in self.from_stated:
            transform.undo(stated)
        return stated

    @property
    def from_stated(self) -> list[Transform]:
        return [a.reparametrisation.to_theta for a in self.reparametrised if a.reparametrisation]

    @property
    def proper(self) -> bool:
        return all(assignment.prior.proper for assignment in self.assignments)

    @property
    def defaults(self) -> list[Assignment]:
        """The assignments that have a default prior."""
        return [
            assignment
            for assignment in (*self.assignments, *self.extras)
            if assignment.default and (assignment.prior.is_of_series or not assignment.extras)
        ]

    @property
    def is_hierarchical(self) -> bool:
        """Whether some values are drawn around a centre, with a spread that is sampled too."""
        return bool(self.extras) or any(assignment.name == EFFECT for assignment in self.assignments)

    @property
    def links_groups(self) -> bool:
        return any(assignment.prior.joint or assignment.extras for assignment in self.assignments)

    def covering(self, positions: Sequence[int]) -> list[Assignment]:
        """The assignments of these positions, in order."""
        return [assignment for assignment in self.assignments if assignment.positions[0] in positions]

    def only(self, positions: Sequence[int] | Array) -> JointPrior:
        """The prior of some positions, none of which has a joint prior."""
        new = {int(old): i for i, old in enumerate(positions)}
        return JointPrior(a.only(new) for a in self.assignments if a.positions[0] in new)

    @cached_property
    def smoothed(self) -> JointPrior:
        """A prior like this one over `theta` alone, with `derivatives` everywhere."""
        smooth = [part for assignment in self.assignments for part in assignment.smoothed()]
        return self if smooth == self.assignments else JointPrior(smooth)

    @cached_property
    def factors(self) -> list[Factor]:
        """The factors that are traced graphs. The rest are `opaque_factors`."""
        return merged(f for a in (*self.assignments, *self.extras) for f in a.factors if isinstance(f, Factor))

    @cached_property
    def opaque_factors(self) -> list[OpaqueFactor]:
        return [f for a in (*self.assignments, *self.extras) for f in a.factors if isinstance(f, OpaqueFactor)]

    def transforms(self, theta: Array, sd: Array) -> list[Transform]:
        """The priors' changes of variable, given a `theta` that is known to within `sd`."""
        stated = self.as_stated(theta)
        by_prior = (a.prior.changes(a.reads, a.support, stated[a.positions], sd[a.positions]) for a in self.assignments)
        return [*chain.from_iterable(by_prior), *self.from_stated]

    def log_density(self, points: Array) -> Array:
        total = np.zeros(points.shape[:-1])
        with np.errstate(invalid="ignore"):
            for factor in self.factors + self.opaque_factors:
                total += factor.log_density(points)
        return np.where(np.isnan(total), -np.inf, total)

    def derivatives(self, points: Array) -> Derivatives:
        assert not self.opaque_factors, "only a smoothed prior is sure to have derivatives"
        gradient, hessian = np.zeros_like(points), np.zeros((*points.shape, self.size))
        total = np.zeros(points.shape[:-1])
        with np.errstate(invalid="ignore"):
            for factor in self.factors:
                total += factor.add_derivatives(points, gradient, hessian)
        return np.where(np.isnan(total), -np.inf, total), gradient, hessian

    def sample(self, rng: np.random.Generator, draws: int) -> Array:
        """Draws of `theta`, shape (draws, positions)."""
        theta = np.empty((draws, self.n_theta))
        for assignment in sorted(self.assignments, key=lambda assignment: len(assignment.given)):
            theta[:, assignment.positions] = assignment.sample(rng, draws, *theta.T[list(assignment.given)])
        for transform in self.from_stated:
            transform.apply(theta)
        return theta

    def start(self, theta: Array, sd: Array) -> tuple[Array, Array]:
        """A point that every prior allows, near a `theta` that is known to within `sd`; and rough sds of its extras."""
        point, spreads, stated = np.empty(self.size), [], self.as_stated(theta)
        for a in self.assignments:
            point[a.owned], spread = a.prior.start(stated[a.positions], sd[a.positions], a.support)
            spreads.append(spread)
        for transform in self.from_stated:
            transform.apply(point)
        return point, np.concatenate(spreads)

    def split(self, points: Array) -> tuple[Array, dict[str, Array]]:
        """`theta`, and the extras' natural values by name."""
        with np.errstate(over="ignore"):
            extras = {extra.name: extra.support.natural(points[..., extra.positions[0]]) for extra in self.extras}
        return points[..., : self.n_theta], extras

    def join(self, theta: Array, extras: Mapping[str, Array]) -> Array:
        """The inverse of `split`."""
        if not self.extras:
            return theta
        with np.errstate(divide="ignore"):
            columns = [
                extra.support.unconstrained(extras[extra.name]).reshape(*theta.shape[:-1], 1) for extra in self.extras
            ]
        return np.concatenate([theta, *columns], axis=-1)

    def by_name(self, layout: Layout) -> dict[str, Prior]:
        priors: dict[str, Prior] = {}
        for assignment in self.assignments:
            if parts := assignment.prior.marginals():
                priors |= {layout.names[i]: part for i, part in zip(assignment.positions, parts, strict=True)}
            elif assignment.name != EFFECT:  # their distribution is part of the model
                priors[assignment.name] = assignment.prior
        supports = dict(zip(layout.names, layout.supports, strict=False))
        for name, prior in priors.items():
            if isinstance(prior, VaguePrior):
                priors[name] = prior.printable(ChainMap({"x": supports.get(name, REAL)}, supports))
        return priors
