"""Quantities of one failure mode."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from .._util.arguments import Array, choice, number
from .._util.labels import label_of
from ..errors import InputError
from ..lifetimes import UNIT, Lifetime, Support
from ..model.layout import Layout
from .estimands import AtTime, Estimand, OfGroup


class _OfCause(OfGroup):
    cause: Any

    def estimands(self, layout: Layout) -> list[Estimand]:
        modes = self._life(layout).lifetime.modes
        if not modes:
            raise InputError(f"{type(self).__name__} needs competing modes, as in bc.Competing('weibull').")
        if self.cause is None:
            return [own for mode in modes for own in replace(self, cause=mode).estimands(layout)]  # type: ignore[call-arg]
        choice("cause", label_of(self.cause), modes)
        return super().estimands(layout)

    def _own_and_others(self, lifetime: Lifetime, log_time: float, u: list[Array]) -> tuple[Array, Array]:
        """The log-probabilities of failing by then from this cause, and from any other."""
        by_mode, k = lifetime.log_incidences(log_time, u), lifetime.modes.index(label_of(self.cause))
        return by_mode[..., k], logsumexp(np.delete(by_mode, k, axis=-1), axis=-1)


@dataclass(frozen=True)
class Incidence(_OfCause, AtTime):
    """The probability of failing from one cause by a time, with the other modes acting too.

    Parameters
    ----------
    time
        An age, in the data's unit.
    cause
        A mode of a `Competing` lifetime. By default each gets a row.
    group
        One group's label. By default each group gets a row.
    at
        Conditions, for a model with a formula: a dict such as `{"temp": 40}`, or a stress profile. By default, the
        covariates' mean.
    without
        A failure mode to design out, or a list of them.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.read({"time": [1, 2, 3, 4], "cause": ["wear", "wear", "shock", "wear"]})
    >>> fit = bc.fit_mle(bc.Competing("exponential"), data)
    >>> fit.estimate(bc.Incidence(2.5, "wear")).estimate.round(3).to_dict()  # (1 - exp(-1)) 3 / 4
    {'incidence(2.5, wear)': 0.474}
    """

    cause: Any = None

    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        return f"incidence({number('time', self.time, positive=True):.10g}, {label_of(self.cause)})", UNIT

    def _linked(self, lifetime: Lifetime, u: list[Array]) -> Array:
        own, others = self._own_and_others(lifetime, np.log(self.time), u)
        with np.errstate(invalid="ignore"):
            return np.asarray(own - np.logaddexp(others, lifetime.value("right", np.log(self.time), u)))


@dataclass(frozen=True)
class FailureShare(_OfCause):
    """The share of all failures that are from one cause.

    Parameters
    ----------
    cause
        A mode of a `Competing` lifetime. By default each gets a row.
    by
        Count only the failures up to this age. By default, all in the long run.
    group
        One group's label. By default each group gets a row.
    at
        Conditions, for a model with a formula: a dict such as `{"temp": 40}`, or a stress profile. By default, the
        covariates' mean.
    without
        A failure mode to design out, or a list of them.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.read({"time": [1, 2, 3, 4], "cause": ["wear", "wear", "shock", "wear"]})
    >>> fit = bc.fit_mle(bc.Competing("exponential"), data)
    >>> fit.estimate(bc.FailureShare()).estimate.round(3).to_dict()
    {'failure_share(shock)': 0.25, 'failure_share(wear)': 0.75}
    """

    cause: Any = None
    by: float | None = None

    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        by = "" if self.by is None else f", by {number('by', self.by, positive=True):.10g}"
        return f"failure_share({label_of(self.cause)}{by})", UNIT

    def _linked(self, lifetime: Lifetime, u: list[Array]) -> Array:
        own, others = self._own_and_others(lifetime, np.inf if self.by is None else np.log(self.by), u)
        with np.errstate(invalid="ignore"):
            return np.asarray(own - others)
