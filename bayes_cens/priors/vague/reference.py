"""The improper limit of the default priors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..._util.arguments import Array
from ..._util.equations import signed_sum
from ...errors import InputError
from ...lifetimes import POSITIVE, REAL, Support
from ..factors import Factor
from . import polyline
from .base import VaguePrior


@dataclass(frozen=True, repr=False)
class Reference(VaguePrior):
    """Flat in the unconstrained value; or, with `heights`, a broken line through those at the `knots`.

    A model holds it without numbers. They are filled in from the data, as a default's are.
    """

    proper: ClassVar[bool] = False
    typical: float | None = None
    knots: tuple[float, ...] = ()
    heights: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        self._settle(knots=tuple(self.knots), heights=tuple(self.heights))

    def check(self, key: str, support: Support) -> None:
        if support not in (REAL, POSITIVE):
            raise InputError(f"There is no reference prior for {key}, which is {support}. Give it a Beta or Uniform.")

    def factors(self, positions: Sequence[int], support: Support) -> Sequence[Factor]:
        at, heights = (self.knots, self.heights) if self.heights else ((0.0, 1.0), (0.0, 0.0))
        return [polyline.factor(position, at, heights, runs_on=True) for position in positions]

    def sample(self, rng: np.random.Generator, shape: tuple[int, int], positive: bool) -> Array:
        raise InputError(
            "The reference prior is improper, so nothing can be drawn from it. Use the default priors, or your own."
        )

    def typical_value(self, given: Any = None) -> Any:
        return self.typical or 0.0

    def __str__(self) -> str:
        return f"{super().__str__() if self._supports else 'reference'} (improper)"

    def written(self, name: str, supports: Mapping[str, Support]) -> str:
        support = supports.get(name, REAL)
        slope, corners, clauses = polyline.written(support.link(name), self.knots, self.heights, runs_on=True)
        factors = [f"{name}^{slope - 1:.4g}"] if support == POSITIVE else []
        if (exponent := signed_sum([(slope * (support == REAL), name), (bool(corners), corners)])) != "0":
            factors.append(f"exp({exponent})")
        return f"density proportional to {' * '.join(factors) or 1}" + (clauses and f", where {clauses}")
