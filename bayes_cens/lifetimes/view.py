"""A lifetime as it looks in circumstances that its own graphs do not describe. It is worked out numerically."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._util.arguments import Array
from . import numerics
from .lifetime import Lifetime


class View(Lifetime):
    """Its methods take the inner lifetime's parameters, and then `n_more` arrays that describe the circumstances.

    It serves quantities, predictions and simulation. It has no graphs, so it cannot be fitted.
    """

    def __init__(self, inner: Lifetime, n_more: int):
        self.inner = inner
        self._declare(inner.name, inner.specs)
        self.time_power = np.append(inner.time_power, np.zeros(n_more))
        self.modes, self.remainders, self.may_never_fail = inner.modes, inner.remainders, inner.may_never_fail
        self.is_smooth = inner.is_smooth
        self.fingerprint = f"{inner.fingerprint} {id(self)}"

    @property
    def thresholds(self) -> tuple[int, ...]:  # type: ignore[override]
        return self.inner.thresholds

    def log_time_at(self, log_hazard: Any, u: Sequence[Any]) -> Array:
        return numerics.invert(self, self.if_reached(log_hazard, u), u)
