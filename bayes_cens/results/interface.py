"""What a kind of fit defines, and the warnings that every answer from a fit repeats."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from .._util.arguments import Array, Seed, generator
from .._util.former import has_no_effect
from ..data import LifeData
from ..data.records import Records
from ..draws import Draws
from ..errors import InputError, warn
from ..likelihood.problem import Problem
from ..model.model import Model
from ..quantities.curves import Gathered, Together
from ..quantities.estimands import Estimand, cautions_of
from ..quantities.negative_life import ABOUT_THE_FIT, Question, in_answers

_DRAWS_FOR_A_BAND, _DRAWS_FOR_A_WARNING = 2000, 1000
_DEFAULT_SEED = 20_201  # any number serves, but it should differ from the seeds that users pick to simulate data


class FitInterface(ABC):
    """Only `uncertainty` must be defined. The other methods work from its draws, unless a subclass overrides them."""

    centre: ClassVar[str] = "estimate"  # what the middle row of `limits` is, for captions

    problem: Problem
    warnings: tuple[str, ...] = ()

    @property
    def model(self) -> Model:
        """The `Model` that was fitted."""
        return self.problem.model

    @property
    def data(self) -> LifeData:
        """The `LifeData` that the model was fitted to."""
        return self.problem.data

    @property
    def names(self) -> list[str]:
        """The free parameters; for a posterior, followed by any random effects."""
        return list(self.problem.layout.names)

    @abstractmethod
    def uncertainty(self, size: int | None = None) -> Draws:
        """Draws of the parameters, from the posterior or a bootstrap. The same call gives the same draws.

        Parameters
        ----------
        size
            The number of draws, for a fit that computes them on request. A posterior gives all its draws.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> fit = bc.fit_mle("weibull", bc.load_dataset("ball_bearings"))
        >>> fit.uncertainty(500).theta.shape
        (500, 2)
        """

    def checked_uncertainty(self, size: int | None = None) -> Draws:
        """`uncertainty`, with a clear error if a subclass returns anything but draws of this model."""
        draws, names = self.uncertainty(size), self.problem.layout.with_effects.names
        if not isinstance(draws, Draws) or draws.theta.shape[1] != len(names):
            raise InputError(
                f"{type(self).__name__}.uncertainty must return bc.Draws with a column for each of {names}."
            )
        return draws

    def estimate_or_draws(self) -> Draws:
        """The parameter values behind a point answer: the estimate if there is one, and otherwise the draws."""
        draws = self.checked_uncertainty()
        return draws if draws.estimate is None else Draws(draws.estimate[None], source="estimates")

    def quick_draws(self, size: int, rng: np.random.Generator) -> Draws:
        """Independent draws that need no refits, for work that would otherwise bootstrap each of several fits."""
        draws = self.checked_uncertainty()
        return Draws(draws.at_random(size, rng), source=draws.source, estimate=draws.estimate, warnings=draws.warnings)

    def point(self) -> Array:
        """One typical `theta`, with any random effects: the estimate, or else the medians of the draws."""
        draws = self.estimate_or_draws()
        return draws.quantiles(draws.theta, draws.theta, [0.5])[0]

    def limits(
        self, estimands: Sequence[Estimand], prob: float, interval: str | None = None, seed: Seed = None
    ) -> Array:
        """The lower limit, the estimate or median, and the upper limit, shape (3, estimands).

        `interval` and `seed` are for a fit that has several kinds of limits.
        """
        return limits_from(self.checked_uncertainty(), estimands, prob)

    def kind_of_limits(self, interval: str | None) -> str | None:
        """The kind of interval that the fit gives for this `interval=`, or None if the fit has only one kind."""
        if interval is not None:
            has_no_effect(
                "interval", f"on a {type(self).__name__.lower()}, which has no choice of confidence intervals"
            )
        return None

    def band(self, estimands: Sequence[Estimand], prob: float) -> Array:
        """As `limits`, for neighbouring points of one curve. It is quicker, and accurate to the width of a line."""
        return limits_from(self.checked_uncertainty().thinned(_DRAWS_FOR_A_BAND), estimands, prob)

    def probability_points(self, rows: Records) -> tuple[Array, Array] | None:
        """The times and plotting positions of some rows, for a fit by rank regression; otherwise None."""
        return None

    def refit(self, problem: Problem) -> Any:
        """A fit of the same kind, by the same method, to other data."""
        raise InputError(
            f"A {type(self).__name__} cannot be fitted again to other data, and this method needs such a refit."
        )

    def describe(self) -> str:
        """How the fit was computed, in one line."""
        return f"{type(self).__name__}: {self.checked_uncertainty()}"

    @property
    def warnings_to_repeat(self) -> tuple[str, ...]:
        """The fit's warnings, worded for a result that is computed from the fit."""
        warnings = (self.warnings,) if isinstance(self.warnings, str) else self.warnings
        return (*warnings, *self.checked_uncertainty().warnings)

    def cautions(self, estimands: Sequence[Estimand]) -> tuple[str, ...]:
        """The warnings that belong to these estimands: of extrapolation, and of negative lives."""
        return (*cautions_of(estimands), *self.negative_lives(q for each in estimands for q in each.questions))

    def negative_lives(self, questions: Iterable[Question]) -> list[str]:
        """Warnings for answers that are affected by the fitted probability of a negative life, as under a normal."""
        layout = self.problem.layout
        if not layout.lifetime.may_be_negative or not (questions := list(questions)):
            return []
        theta, draws = self.point(), self.quick_draws(_DRAWS_FOR_A_WARNING, self.generator(0)).theta
        has_warned = not layout.design and any(ABOUT_THE_FIT in message for message in self.warnings)
        return in_answers(questions, theta, draws, has_warned)

    def warned(self, cautions: Iterable[str | None] = ()) -> Self:
        """Issue the fit's warnings and any `cautions`, such as for extrapolation. Each result does so once."""
        for message in dict.fromkeys(filter(None, (*self.warnings_to_repeat, *cautions))):
            warn(message)
        return self

    def generator(self, seed: Any) -> np.random.Generator:
        """The random generator for simulated outcomes. Without a seed it uses a fixed seed, so results repeat."""
        return generator(_DEFAULT_SEED if seed is None else seed)


def limits_from(draws: Draws, estimands: Sequence[Estimand], prob: float) -> Array:
    def of_curve(curve: Together) -> Array:
        values = curve.values(draws.points).T
        limits = draws.quantiles(values, values, [(1 - prob) / 2, 0.5, (1 + prob) / 2])
        if draws.estimate is not None:
            limits[1] = draws.centre(values)
        return limits.T

    return Gathered.of(estimands).rows(of_curve).T
