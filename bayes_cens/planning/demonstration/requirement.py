"""The requirement to demonstrate, and the chance of passing a test at any true reliability or mean life."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaincc, gammaincc

from ..._util.arguments import Array, Seed, number, probability
from ..._util.display import figure
from ...distributions import FromArrays, Parametric
from ...errors import InputError
from ...lifetimes.keys import parameter_key
from ...model.layout import Layout
from ...model.life import Life
from ...results import Fit
from ..values import Values, draws_of, model_and_params, one_group


@dataclass(frozen=True, eq=False)
class Lives:
    """The distribution of life at each draw of the parameters, shape (draws,)."""

    distribution: FromArrays
    source: str
    has_scale: bool = True  # False if only the shape is known, and the time scale is arbitrary

    @classmethod
    def of(cls, model: Any, params: Any, draws: int, group: Any, at: Any, seed: Seed) -> Lives:
        model, params = model_and_params(model, params)
        if isinstance(params, Fit):
            return cls.of_fit(params.problem.layout, *draws_of(params, draws, at), group, at)
        if model.formula or group is not None or at is not None:
            raise InputError(
                "A formula, group= and at= need an earlier fit. Without a fit, leave them out and give the parameters "
                "at the use conditions."
            )
        layout = Layout(model)
        given = dict(model.priors) if params is None else params
        stand_in = _stand_in_scale(layout, given) if isinstance(given, Mapping) else {}
        values = Values.stated(layout, {**given, **stand_in} if stand_in else params, draws, seed)
        source = ", ".join(f"{key} = {value}" for key, value in {**model.fixed, **given}.items())
        return cls(layout.lifetime.bind([value[:, 0] for value in values.u]), source, not stand_in)

    @classmethod
    def of_fit(cls, layout: Layout, theta: Array, source: str, group: Any, at: Any) -> Lives:
        if at is None and layout.design and layout.design.covariates:
            raise InputError("The earlier fit has covariates. Give the use conditions with at=, as in at={'temp': 40}.")
        if (life := Life.at_conditions(layout, at)).unknown_terms:
            raise InputError(
                "The plan assumes that units fail independently, but units of a new batch share a random effect. Give "
                "a posterior, and in at= name a batch that is in its data."
            )
        return cls(life.at(theta, one_group(layout, group)), source)

    def log_survival(self, log_time: Any) -> Array:
        return self.distribution.value("right", log_time)


def _stand_in_scale(layout: Layout, given: Mapping[str, Any]) -> dict[str, float]:
    """An arbitrary value for the only time-scale parameter, if none is given: the requirement sets the scale anyway."""
    lifetime = layout.lifetime
    timed = [name for name, power in zip(lifetime.parameters, lifetime.time_power, strict=True) if power]
    stated = {*layout.model.fixed, *(parameter_key(key, lifetime) for key in given)}
    if len(timed) > 1 or not lifetime.scales_with_time or stated.issuperset(timed):
        return {}
    return {timed[0]: float(layout.supports[layout.positions(timed[0])[0]].natural(0.0))}


@dataclass(frozen=True, eq=False)
class Requirement:
    """A reliability at `time`, or a mean life. Without `lives`, nothing is known of the reliability at other times."""

    level: float  # the required reliability or mean life
    time: float | None
    is_mean: bool
    lives: Lives | None
    acceleration: float
    replaces: bool  # whether failed units are replaced

    @classmethod
    def of(
        cls, reliability: Any, time: Any, mean_life: Any, lives: Lives | None, acceleration: Any, replaces: bool
    ) -> Requirement:
        if (reliability is None) == (mean_life is None) or (mean_life is not None and time is not None):
            raise InputError("Give the requirement to demonstrate: reliability= with its time=, or else mean_life=.")
        is_mean, time = mean_life is not None, None if time is None else number("time", time, positive=True)
        if lives is None and (is_mean or replaces):
            raise InputError("mean_life= and replace=True need a model, as in demonstration_plan('exponential', ...).")
        if lives is not None and time is None and not is_mean:
            raise InputError("Give time=, the age at which the reliability is required.")
        level = number("mean_life", mean_life, positive=True) if is_mean else probability("reliability", reliability)
        requirement = cls(level, time, is_mean, lives, number("acceleration", acceleration, positive=True), replaces)
        if lives is not None:
            requirement.check_suits(lives)
            if not np.isfinite(requirement._log_time_factor(level)).all():
                lacks = "its mean life is infinite" if is_mean else f"under {100 * (1 - level):g}% of units ever fail"
                if np.any(requirement._log_time_factor(level) == -np.inf):
                    lacks = "it gives too much probability to negative lives"
                raise InputError(
                    f"The {lives.distribution.name} lifetime cannot have the {requirement} at any scale, because "
                    f"{lacks}. Give other values in params."
                )
        return requirement

    def check_suits(self, lives: Lives) -> None:
        if self.replaces and not (
            isinstance(lives.distribution, Parametric) and lives.distribution.lifetime.is_exponential
        ):
            raise InputError(
                "When failed units are replaced, the number of failures is Poisson only under 'exponential'. Leave "
                "replace= out."
            )

    def checked(self, name: str, level: Any) -> float:
        return number(name, level, positive=True) if self.is_mean else probability(name, level, closed=level == 1)

    def _log_time_factor(self, level: Any) -> Array:
        """The shift of log time that gives `lives` this reliability or mean life, shape (..., draws)."""
        assert self.lives is not None
        distribution, level = self.lives.distribution, np.asarray(level, float)[..., None]
        with np.errstate(all="ignore"):
            if self.is_mean:
                return np.asarray(distribution.log_mean() - np.log(level))
            return np.asarray(distribution.log_time_at(np.log(-np.log(level))) - np.log(self.time or 1))

    def log_survival(self, level: Any, duration: Any) -> Array:
        """The log probability that a unit survives the test, at the true value `level`; shape (..., draws)."""
        if self.lives is None:
            return np.log(np.asarray(level, float))[..., None]
        y = np.log(np.asarray(duration, float) * self.acceleration)[..., None] + self._log_time_factor(level)
        return np.select([y == np.inf, y == -np.inf], [np.nan, 0.0], self.lives.log_survival(y))

    def passing(self, log_survival: Array, units: Any, failures: Any) -> Array:
        """P(at most `failures` fail), averaged over the draws: binomial, or Poisson if units are replaced."""
        units, failures = (np.asarray(count, float)[..., None] for count in (units, failures))
        if self.replaces:
            return np.asarray(gammaincc(failures + 1, -units * log_survival).mean(axis=-1))
        chances = betaincc(failures + 1, np.maximum(units - failures, 1), -np.expm1(log_survival))
        return np.asarray(np.where(failures < units, chances, 1.0).mean(axis=-1))

    def chance(self, level: Any, units: Any, duration: Any, failures: Any) -> Array:
        return self.passing(self.log_survival(level, duration), units, failures)

    def at(self, level: float) -> str:
        if self.is_mean:
            return f"mean life {figure(level)}"
        return f"reliability {level:.8g}" + ("" if self.time is None else f" at time {figure(self.time)}")

    def __str__(self) -> str:
        return self.at(self.level)
