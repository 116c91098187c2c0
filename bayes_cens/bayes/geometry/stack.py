"""Several tests' posteriors, as an engine samples them together."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._util.arguments import Array
from ...likelihood.problem import Problem
from .. import stacking
from .reparametrisation import Reparametrisation


@dataclass(frozen=True)
class Stack:
    """The `tests` are places in a batch. Their `spaces` all have one `structure_of`."""

    tests: Array
    spaces: list[Reparametrisation]
    problem_of: Callable[[int], Problem]

    @cached_property
    def space(self) -> Reparametrisation:
        """Its points are shaped (tests, draws, size)."""
        transforms = zip(*(own.transforms for own in self.spaces), strict=True)
        posterior = stacking.stacked([own.posterior for own in self.spaces])
        return Reparametrisation(posterior, [], list(map(stacking.stacked_transform, transforms)))

    def pieces(self, most: int) -> Iterator[Stack]:
        """Of at most so many tests, and about equal."""
        for some in np.array_split(np.arange(len(self.tests)), -(-len(self.tests) // max(most, 1))):
            yield Stack(self.tests[some], [self.spaces[i] for i in some], self.problem_of)


def structure_of(space: Reparametrisation) -> Hashable:
    return stacking.structure([*space.posterior.prior.factors, *(transform.forward for transform in space.transforms)])
