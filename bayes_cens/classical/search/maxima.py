"""What a search for the maximum found, for each of a stack of tests."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._util.arguments import Array
from ...numerics.newton import Optima, Status
from .existence import NoMaximumReason


@dataclass
class Maxima:
    """Each test's best end point, the start that led to it, and why there is no maximum if there is none."""

    optima: Optima
    start: Array  # (tests, positions)
    reasons: Array  # (tests, groups): a `NoMaximumReason`
    rival: Array  # the drop in log-likelihood to the next proper maximum; infinite if none is known
    beyond: Array  # the known rise in log-likelihood toward a boundary; infinite for a spike on many ties

    @classmethod
    def unrivalled(cls, optima: Optima, start: Array, cause: Array) -> Maxima:
        return cls(optima, start, cause, np.full(len(start), np.inf), np.zeros(len(start)))

    def rule_out(self, at_fault: Array, reason: NoMaximumReason | Array) -> None:
        """Record that there is no maximum, and why. Both arguments broadcast to shape (tests, groups)."""
        np.copyto(self.reasons, reason, where=at_fault)
        self.optima.status[at_fault.any(axis=1)] = Status.NO_MAXIMUM

    @property
    def found(self) -> Array:
        return np.asarray(self.optima.status == Status.MAXIMUM)

    @property
    def at_limit(self) -> Array:
        """The tests that lack a maximum only because they rise toward a limiting family."""
        is_limit = self.reasons == NoMaximumReason.LIMIT
        return np.asarray(is_limit.any(axis=1) & (is_limit | (self.reasons == NoMaximumReason.NONE)).all(axis=1))
