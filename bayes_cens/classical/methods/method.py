"""What the rest of the library needs to know of an estimator that uses no prior."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from ..._util.arguments import Array, choice
from ...data.records import Records
from ...errors import InputError
from ...likelihood.effects.marginal import likelihood_of
from ...model.layout import Layout
from ...numerics.newton import Objective, Optima
from ..search.bounds import Bounds, held_on_bounds
from ..search.maxima import Maxima
from ..search.maximise import maximise_likelihood
from ..search.refits import Refitter

WALD = ("wald-log", "wald", "wald-standardized")
INTERVALS = ("profile", *WALD, "boot-p", "boot-t", "calibrated", "exact")


@dataclass(frozen=True)
class Method:
    """An estimator, whose fields are its options. By default it maximises the likelihood of the `scored` rows."""

    name: ClassVar[str]
    title: ClassVar[str]
    objective: ClassVar[str] = "likelihood"
    optimum: ClassVar[str] = "maximum"
    intervals: ClassVar[tuple[str, ...]] = INTERVALS
    for_few_failures: ClassVar[str] = "calibrated"
    at_a_bound: ClassVar[str] = "Use interval='profile' or 'calibrated'."  # the advice for an estimate on a bound

    def scored(self, layout: Layout, rows: Records) -> Records:
        """The rows whose likelihood is maximised. Raises `EngineError` if the method cannot serve the model or rows."""
        return rows

    def search(self, layout: Layout, rows: Records) -> Maxima:
        """Fit every test. Each Hessian is minus the inverse of the estimates' covariance."""
        return maximise_likelihood(layout, self.scored(layout, rows))

    def at(self, layout: Layout, rows: Records, theta: Array, likelihood: Objective) -> tuple[Array, Array]:
        """The value and the Hessian that `search` gives at `theta`. `likelihood` is that of `rows`."""
        scored = self.scored(layout, rows)
        value, _, hessian = (likelihood if scored is rows else likelihood_of(layout, scored))(theta)
        return value, held_on_bounds(hessian, theta, Bounds.of(layout, scored))

    def refitter(self, layout: Layout, theta: Array | None) -> Callable[[Records], Optima]:
        """A function that fits stacks of resampled tests. It finds the estimates of `search`, by any algorithm.

        `theta` is the estimate that all were resampled from, if there is just one.
        """
        return lambda rows: self.search(layout, rows).optima

    def for_bootstrap(self, layout: Layout, rows: Records, fit: Optima) -> tuple[Method, Optima]:
        """The method that refits resamples, and the fit with that method's Hessian, which boot-t divides by."""
        return self, fit

    def cautions(self, layout: Layout, maxima: Maxima) -> list[str]:
        """Warnings about one test's fit that only this method has."""
        return []

    def wald_cautions(self, layout: Layout) -> list[str]:
        """Warnings that only this method has, about its Wald limits."""
        return []

    def bootstrap_cautions(self, layout: Layout, theta: Array) -> list[str]:
        """Warnings that only this method has, about a bootstrap whose refits are the rows of `theta`."""
        return []

    def interval(self, asked: str) -> str:
        """The kind of interval given for the kind `asked`. With no profile, the default is Wald's on the log scale."""
        if choice("interval method", asked, INTERVALS) not in (*self.intervals, "profile"):
            raise InputError(
                f"{self.title} has no {asked} limits. Set interval= to one of {', '.join(self.intervals)}."
            )
        return asked if asked in self.intervals else "wald-log"

    def describe(self, layout: Layout) -> str:
        return self.title


@dataclass(frozen=True)
class Newton(Method):
    name, title = "newton", "Newton's method"

    def describe(self, layout: Layout) -> str:
        return f"Maximum likelihood by {self.title}"

    def refitter(self, layout: Layout, theta: Array | None) -> Callable[[Records], Optima]:
        return Refitter(layout, theta) if theta is not None else lambda rows: maximise_likelihood(layout, rows).optima


@dataclass(frozen=True)
class EM(Newton):
    name, title = "em", "EM"

    def search(self, layout: Layout, rows: Records) -> Maxima:
        return maximise_likelihood(layout, rows, "em")
