"""The log-densities of several tests as one, which takes points as (tests, draws, size).

Tests can be stacked if their factors have the same graphs and positions. Only the numbers then differ, as those of
default priors do.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from .._util.arguments import Array
from ..data.records import Records
from ..joint_prior import JointPrior
from ..priors.factors import Factor, Transform
from .log_posterior import LogPosterior


def structure(factors: Iterable[Factor]) -> Hashable:
    return tuple((own.graph, own.positions.shape, own.positions.tobytes()) for own in factors)


def alike(structures: Iterable[Hashable]) -> list[Array]:
    """The places of those that are equal."""
    places: dict[Hashable, list[int]] = {}
    for i, own in enumerate(structures):
        places.setdefault(own, []).append(i)
    return list(map(np.array, places.values()))


def stacked_factor(factors: Sequence[Factor]) -> Factor:
    if all(own is factors[0] for own in factors):
        return factors[0]
    return replace(factors[0], constants=np.array([own.constants for own in factors])[:, None])


def stacked_transform(transforms: Sequence[Transform]) -> Transform:
    parts = zip(*((own.forward, own.log_slope, own.inverse) for own in transforms), strict=True)
    forward, log_slope, inverse = map(stacked_factor, parts)
    return Transform(forward, log_slope, inverse, transforms[0].widest)


class StackedPrior(JointPrior):
    """Only its density and derivatives are every test's. The rest is the first one's."""

    def __init__(self, first: JointPrior, factors: Iterable[Factor]):
        super().__init__(first.assignments)
        self.factors = list(factors)

    @classmethod
    def joining(cls, priors: Sequence[JointPrior]) -> StackedPrior:
        return cls(priors[0], map(stacked_factor, zip(*(own.factors for own in priors), strict=True)))

    def of_tests(self, tests: Array) -> StackedPrior:
        own = (f if f.constants.ndim == 2 else replace(f, constants=f.constants[tests]) for f in self.factors)
        return StackedPrior(self, own)


def stacked(posteriors: Sequence[LogPosterior]) -> LogPosterior:
    rows = Records.of_tests([own.rows for own in posteriors])
    return LogPosterior(posteriors[0].layout, rows, StackedPrior.joining([own.prior for own in posteriors]))
