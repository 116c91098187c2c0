"""A demonstration test, and its chance of being passed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
import pandas as pd

from ..._util.arguments import Array, Seed, whole
from ..._util.display import Card, Shown, figure, plural
from ...errors import InputError
from ...lifetimes import POSITIVE, UNIT
from ...model.model import Model
from ...model.regression.wording import extrapolation
from ...priors import as_prior
from ...results import Fit
from ...schemes import TypeI
from ..values import MOST_DRAWS
from .requirement import Lives, Requirement
from .solve import Solver

_CHANCES_SHOWN = (0.5, 0.8, 0.9, 0.95)


@dataclass(frozen=True, eq=False, repr=False)
class Demonstration(Shown):
    """A test from `demonstration_plan`: run `units` for `duration`, and pass if at most `failures` fail.

    Attributes
    ----------
    units
        The number of units to test.
    duration
        How long each unit is tested; None if the plan was given no time.
    failures
        The most failures with which the test is still passed.
    good
        The true reliability or mean life that should pass, if one was given.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> plan = bc.demonstration_plan(reliability=0.9, confidence=0.9)
    >>> plan.units, plan.failures, round(plan.consumer_risk, 4)  # 0.9**22
    (22, 0, 0.0985)
    """

    units: int
    duration: float | None
    failures: int
    good: float | None
    _requirement: Requirement
    _earlier: tuple[Any, Any, Any, Any]  # the model, params, group and at that it was planned with

    @property
    def requirement(self) -> str:
        """The requirement to demonstrate, in words."""
        return str(self._requirement)

    @property
    def required(self) -> float:
        """The reliability or the mean life to demonstrate."""
        return self._requirement.level

    @property
    def consumer_risk(self) -> float:
        """The chance that a product that only just meets the requirement passes the test."""
        return float(self._chance(self._requirement.level))

    @property
    def confidence(self) -> float:
        """The confidence level of a pass, 1 - `consumer_risk`. It is at least the level that was requested."""
        return 1 - self.consumer_risk

    @property
    def producer_risk(self) -> float | None:
        """The chance that a `good` product fails the test; None if `good` was not given."""
        return None if self.good is None else 1 - float(self._chance(self.good))

    @property
    def scheme(self) -> TypeI:
        """The test as a `TypeI` scheme. It needs a duration, and no replaced units."""
        if self.duration is None or self._requirement.replaces:
            raise InputError("This plan has no Type-I scheme, because it has no duration or it replaces failed units.")
        return TypeI(self.duration)

    @property
    def is_for_a_mean(self) -> bool:
        """Whether the requirement is a mean life, and not a reliability."""
        return self._requirement.is_mean

    @property
    def time_unit(self) -> str | None:
        params = self._earlier[1]
        return params.data.time_unit if isinstance(params, Fit) else None

    def _chance(self, level: Any) -> Array:
        return self._requirement.chance(level, self.units, self.duration, self.failures)

    @overload
    def chance_of_passing(self, true_value: float) -> float: ...

    @overload
    def chance_of_passing(self, true_value: Sequence[float] | Array | None = None) -> pd.Series: ...

    def chance_of_passing(self, true_value: Any = None) -> float | pd.Series:
        """The chance that a product passes the test.

        Parameters
        ----------
        true_value
            The product's true reliability or mean life, or a list of them. By default, a grid of 101 values.

        Returns
        -------
        float or Series
            A number for one value, and otherwise a series by true value.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> plan = bc.demonstration_plan(reliability=0.9, confidence=0.9)
        >>> round(plan.chance_of_passing(0.99), 3)  # 0.99**22
        0.802
        """
        requirement = self._requirement
        if true_value is None:
            ends = self._level_for([min(self.consumer_risk / 4, 0.01), 0.995])
            low, high = np.where(np.isfinite(ends), ends, requirement.level)
            true_value = np.linspace(low, high, 101)
        levels = np.array([requirement.checked("true_value", level) for level in np.ravel(true_value).tolist()])
        if not np.ndim(true_value):
            return float(self._chance(levels[0]))
        index = pd.Index(levels, name="mean life" if requirement.is_mean else "reliability")
        return pd.Series(self._chance(levels), index, name="chance of passing")

    def _level_for(self, chances: Any) -> Array:
        return Solver(self._requirement, 0).level(self.units, self.duration or 1, self.failures, np.array(chances))

    def assurance(
        self, belief: Any = None, *, group: Any = None, at: Any = None, draws: int = 4000, seed: Seed = 0
    ) -> float:
        """The chance of passing the test, averaged over a prior or a posterior for the product.

        Parameters
        ----------
        belief
            A prior for the reliability, such as `bc.Beta(40, 2)`, or for the mean life; an earlier posterior; an
            earlier MLE, which is bootstrapped; a dict of priors for the model's parameters; or a `Model` with
            priors. By default, the plan's `params`.
        group
            The group, for an earlier fit that has several.
        at
            A dict of the use conditions, for an earlier fit with covariates.
        draws
            How many draws of the belief to average over.
        seed
            The seed for those draws.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> plan = bc.demonstration_plan(reliability=0.9, confidence=0.9)
        >>> round(plan.assurance(bc.Beta(78, 1)), 2)  # 78 / (78 + 22)
        0.78
        """
        model, params, *conditions = self._earlier
        if belief is None:
            if self._requirement.lives is None or not self._requirement.lives.has_scale:
                raise InputError("assurance needs belief=: a prior, such as bc.Beta(40, 2), or an earlier fit.")
            belief = params
            group, at = (
                planned if given is None else given for given, planned in zip((group, at), conditions, strict=True)
            )
        draws = whole("draws", draws, 1, MOST_DRAWS)
        if isinstance(belief, Fit):
            found = belief.checked_uncertainty(draws)
            found = found.resampled(draws) if found.estimate is None else found
            layout = belief.problem.layout.with_effects
            belief.warned([*found.warnings, extrapolation(layout.design, at)])
            return self._under(Lives.of_fit(layout, found.theta, str(found), group, at))
        if group is not None or at is not None:
            raise InputError("group= and at= are for a belief that is an earlier fit. Leave them out.")
        if isinstance(belief, Model):
            model, belief = belief, None
        if not isinstance(belief, Mapping | None):
            return float(self._chance(self._levels_of(belief, draws)).mean())
        if model is None:
            raise InputError("Priors on parameters need a model. Give bc.Model(..., priors=...) as the belief.")
        return self._under(Lives.of(model, belief, draws, group, at, seed))

    def _levels_of(self, belief: Any, draws: int) -> Array:
        """The prior's quantiles at (i + 0.5) / draws, as reliabilities or mean lives, shape (draws,)."""
        prior, support = as_prior(belief), POSITIVE if self._requirement.is_mean else UNIT
        if not hasattr(prior, "quantile"):
            raise InputError(f"belief= needs a prior with quantiles, such as bc.Beta or bc.LogNormal, not {prior}.")
        levels = np.asarray(prior.quantile((np.arange(draws) + 0.5) / draws), float)
        if not np.all((levels >= support.lower) & (levels <= support.upper)):
            raise InputError(
                f"A prior for the {self.requirement} must lie from 0 to {support.upper:g}, and {prior} does not."
            )
        return np.clip(levels, np.finfo(float).tiny, np.nextafter(support.upper, 0))

    def _under(self, lives: Lives) -> float:
        requirement = self._requirement
        requirement.check_suits(lives)
        if self.duration is None:
            raise InputError(
                "The plan has no duration, so its chance of passing under a lifetime model cannot be computed. Make "
                "the plan with time=."
            )
        if not lives.has_scale:
            raise InputError("belief= leaves out the scale. Give a value or a prior for every parameter.")
        return float(
            requirement.passing(
                lives.log_survival(np.log(self.duration * requirement.acceleration)), self.units, self.failures
            )
        )

    def card(self) -> Card:
        requirement, lives = self._requirement, self._requirement.lives
        test = f"Test {plural(self.units, 'unit')}"
        if self.duration is not None:
            test += f" for a duration of {figure(self.duration)}"
        if requirement.acceleration != 1:
            test += f", with an acceleration factor of {requirement.acceleration:g}"
        test += ", replacing those that fail" if requirement.replaces else ""
        lines = [
            f"{test}. Pass with {f'at most {plural(self.failures, "failure")}' if self.failures else 'no failure'}",
            f"A pass demonstrates the {requirement} with {self.confidence:.2%} confidence",
        ]
        if lives is not None and not np.isclose(
            (self.duration or 0) * requirement.acceleration, requirement.time or 0, rtol=1e-9, atol=0
        ):
            lines.append(
                f"This assumes that the lifetime is {lives.distribution.name}"
                + (f", with {lives.source}" if lives.source else "")
            )
        if self.good is not None:
            lines.append(
                f"A product with the {requirement.at(self.good)} fails the test with a chance of "
                f"{self.producer_risk:.2%}"
            )
        levels = [
            figure(float(level)) if requirement.is_mean else f"{level:.6f}" for level in self._level_for(_CHANCES_SHOWN)
        ]
        needed = {
            "chance of passing": _CHANCES_SHOWN,
            f"true {'mean life' if requirement.is_mean else 'reliability'}": levels,
        }
        return Card([*lines, pd.DataFrame(needed)])
