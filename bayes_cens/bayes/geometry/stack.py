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
    """Tests whose `spaces` all have one `structure_of`. `tests` holds their indices among all the tests."""

    tests: Array
    spaces: list[Reparametrisation]
    problem_of: Callable[[int], Problem]

    @cached_property
    def space(self) -> Reparametrisation:
        """All the tests as one posterior, whose points have shape (tests, draws, size)."""
        transforms = zip(*(space.transforms for space in self.spaces), strict=True)
        posterior = stacking.stacked([space.posterior for space in self.spaces])
        return Reparametrisation(posterior, [], list(map(stacking.stacked_transform, transforms)))

    def pieces(self, most: int) -> Iterator[Stack]:
        """Split into stacks of about equal size, each of at most `most` tests."""
        for chunk in np.array_split(np.arange(len(self.tests)), -(-len(self.tests) // max(most, 1))):
            yield Stack(self.tests[chunk], [self.spaces[i] for i in chunk], self.problem_of)


def structure_of(space: Reparametrisation) -> Hashable:
    return stacking.structure([*space.posterior.prior.factors, *(transform.forward for transform in space.transforms)])
