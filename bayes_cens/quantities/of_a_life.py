"""Quantities of one lifetime: its parameters, reliability, hazard, quantiles, moments and entropy."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from .._util.arguments import Array, choice, number, probability
from ..data.time_zero import AT_ONCE
from ..distributions import LOG_ZERO, Distribution, FromArrays, Parametric, moments
from ..errors import InputError
from ..lifetimes import POSITIVE, REAL, UNIT, Lifetime, Support
from ..lifetimes.location_scale import LocationScale
from ..lifetimes.parts import last_logit
from .curves import Curve
from .negative_life import Question
from .of_group import AtTime, OfGroup
from .subjects import Subject


def _age(time: Any) -> float:
    if (age := number("time", time)) < 0:
        raise InputError(f"time must be positive or 0, and not negative; got {time}.")
    return age


@dataclass(frozen=True)
class Parameter(OfGroup):
    """One of the family's parameters, at given covariates. For a new batch, it is the median over batches.

    Parameters
    ----------
    name
        Such as `"scale"`, or `"wear.shape"` for one mode's.
    group
        One group's label. By default each group gets a row.
    at
        Constant conditions, for a model with a formula: a dict, or a data frame. By default, the covariates' mean.
    without
        A failure mode to design out, or a list of them.
    average
        Must be False: a mixed population has no one value of a parameter.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))  # a mean life of 100
    >>> fit.estimate(bc.Parameter("rate")).estimate.round(3).to_dict()
    {'rate': 0.01}
    """

    name: str

    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        if choice("parameter", self.name, [*lifetime.parameters, *lifetime.remainders]) in lifetime.remainders:
            return self.name, UNIT
        return self.name, lifetime.supports[lifetime.parameters.index(self.name)]

    def _curve(self, subject: Subject, points: list[Self]) -> Curve:
        if subject.life.time_scales:
            raise InputError(
                f"Under a stress profile, {self.name} has no single value. Give constant conditions in at=."
            )
        if subject.weights is not None:
            raise InputError(
                f"With average=True there is no single value of {self.name}. Average a quantity such as "
                "bc.Quantile(0.5)."
            )
        return super()._curve(subject, points)

    def _linked(self, life: Distribution) -> Array:
        assert isinstance(life, FromArrays)
        if self.name in (remainders := life.lifetime.remainders):
            return np.asarray(last_logit([life.u[j] for j in remainders[self.name]]))
        return np.asarray(life.u[life.lifetime.parameters.index(self.name)])


@dataclass(frozen=True)
class Reliability(AtTime):
    """The probability of surviving past a time.

    Parameters
    ----------
    time
        An age in the data's unit, or a list of them.
    group
        One group's label. By default each group gets a row.
    at
        Conditions, for a model with a formula: a dict such as `{"temp": 40}`, a stress profile, or a data frame with a
        row for each set of conditions. By default, the covariates' mean.
    without
        A failure mode to design out, or a list of them.
    average
        Whether to give one value for the population that the rows of `at` make up, in place of one for each row.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))  # a mean life of 100
    >>> fit.estimate(bc.Reliability(100)).estimate.round(3).to_dict()  # exp(-1)
    {'reliability(100)': 0.368}
    """

    _takes_arrays: ClassVar[bool] = True

    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        return f"reliability({_age(self.time):.10g})", UNIT

    @property
    def _log_time(self) -> Array:
        return np.log(np.maximum(self.time, np.exp(LOG_ZERO)))

    def _linked(self, life: Distribution) -> Array:
        return life.log_odds_of_surviving(self._log_time)

    def _natural(self, life: Distribution) -> Array:
        return np.exp(life.value("right", self._log_time))

    def _question(self, subject: Subject) -> Question:
        return Question(subject, time=float(self.time))

    def _curve(self, subject: Subject, points: list[Self]) -> Curve:
        natural = partial(self._along, Reliability._natural, subject, points)
        return replace(super()._curve(subject, points), natural=natural)


@dataclass(frozen=True)
class Hazard(AtTime):
    """The failure rate among the units still working at a time, per unit of time.

    Parameters
    ----------
    time
        An age in the data's unit, or a list of them.
    group
        One group's label. By default each group gets a row.
    at
        Conditions, for a model with a formula: a dict such as `{"temp": 40}`, a stress profile, or a data frame with a
        row for each set of conditions. By default, the covariates' mean.
    without
        A failure mode to design out, or a list of them.
    average
        Whether to give one value for the population that the rows of `at` make up, in place of one for each row.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))  # a mean life of 100
    >>> fit.estimate(bc.Hazard(30)).estimate.round(3).to_dict()
    {'hazard(30)': 0.01}
    """

    _takes_arrays: ClassVar[bool] = True

    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        return f"hazard({number('time', self.time, positive=True):.10g})", POSITIVE

    def _linked(self, life: Distribution) -> Array:
        return life.log_hazard(np.log(self.time))


@dataclass(frozen=True)
class Quantile(OfGroup):
    """The time by which a fraction has failed. `Quantile(0.1)` is the B10 life.

    A negative quantile, such as a normal distribution has, is given as 0 with a warning.

    Parameters
    ----------
    p
        The fraction, between 0 and 1, or a list of them.
    group
        One group's label. By default each group gets a row.
    at
        Conditions, for a model with a formula: a dict such as `{"temp": 40}`, a stress profile, or a data frame with a
        row for each set of conditions. By default, the covariates' mean.
    without
        A failure mode to design out, or a list of them.
    average
        Whether to give one value for the population that the rows of `at` make up, in place of one for each row.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))  # a mean life of 100
    >>> fit.estimate(bc.Quantile(0.1)).estimate.round(2).to_dict()  # -100 log(0.9)
    {'quantile(0.1)': 10.54}
    """

    _argument: ClassVar[str | None] = "p"
    _takes_arrays: ClassVar[bool] = True

    p: Any

    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        return f"quantile({probability('p', self.p):.10g})", POSITIVE

    def _linked(self, life: Distribution) -> Array:
        return life.log_time_at(np.log(-np.log1p(-self.p)))

    def _has_pole(self, lifetime: Lifetime) -> bool:
        return lifetime.may_never_fail or lifetime.may_be_negative

    def _question(self, subject: Subject) -> Question:
        return Question(subject, p=float(self.p))


@dataclass(frozen=True)
class MeanLife(OfGroup):
    """The expected lifetime. It is infinite if some units never fail, or if the tail is too heavy.

    Parameters
    ----------
    group
        One group's label. By default each group gets a row.
    at
        Conditions, for a model with a formula: a dict such as `{"temp": 40}`, a stress profile, or a data frame with a
        row for each set of conditions. By default, the covariates' mean.
    without
        A failure mode to design out, or a list of them.
    average
        Whether to give one value for the population that the rows of `at` make up, in place of one for each row.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))  # a mean life of 100
    >>> fit.estimate(bc.MeanLife()).estimate.round(1).to_dict()
    {'mean_life': 100.0}
    """

    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        return "mean_life", POSITIVE

    def _linked(self, life: Distribution) -> Array:
        log_mean = life.log_mean()
        if life.may_be_negative:  # a negative mean is given as 0
            return log_mean
        return np.where(log_mean == -np.inf, np.nan, log_mean)  # no mean is 0: the formula has lost all its digits

    def _has_pole(self, lifetime: Lifetime) -> bool:
        return True


@dataclass(frozen=True)
class MeanResidualLife(AtTime):
    """The expected further life of a unit that has lasted to a time. It is infinite if the mean life is.

    Parameters
    ----------
    time
        An age in the data's unit, or a list of them.
    group
        One group's label. By default each group gets a row.
    at
        Conditions, for a model with a formula: a dict such as `{"temp": 40}`, a stress profile, or a data frame with a
        row for each set of conditions. By default, the covariates' mean.
    without
        A failure mode to design out, or a list of them.
    average
        Whether to give one value for the population that the rows of `at` make up, in place of one for each row.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))  # a mean life of 100
    >>> fit.estimate(bc.MeanResidualLife(70)).estimate.round(1).to_dict()  # it has no memory
    {'mean_residual_life(70)': 100.0}
    """

    _nodes: ClassVar[int] = 150

    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        return f"mean_residual_life({_age(self.time):.10g})", POSITIVE

    def _linked(self, life: Distribution) -> Array:
        return life.log_moment(age=max(self.time, AT_ONCE) if life.may_be_negative else self.time)

    def _has_pole(self, lifetime: Lifetime) -> bool:
        return True


@dataclass(frozen=True)
class RestrictedMean(AtTime):
    """The restricted mean survival time: E[min(T, time)], which is the area under the survival curve up to `time`.

    It is finite for every lifetime, and needs no extrapolation if the data reach that time.

    Parameters
    ----------
    time
        The horizon in the data's unit, or a list of them.
    group
        One group's label. By default each group gets a row.
    at
        Conditions, for a model with a formula: a dict such as `{"temp": 40}`, a stress profile, or a data frame with a
        row for each set of conditions. By default, the covariates' mean.
    without
        A failure mode to design out, or a list of them.
    average
        Whether to give one value for the population that the rows of `at` make up, in place of one for each row.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))  # a mean life of 100
    >>> fit.estimate(bc.RestrictedMean(100)).estimate.round(1).to_dict()  # 100 (1 - exp(-1))
    {'restricted_mean(100)': 63.2}
    """

    _nodes: ClassVar[int] = 50

    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        horizon = number("time", self.time, positive=True)
        return f"restricted_mean({horizon:.10g})", Support.of(0.0, horizon)

    def _linked(self, life: Distribution) -> Array:
        alive, lost = np.moveaxis(life.log_times_alive_and_lost(self.time), -1, 0)
        return np.asarray(alive - lost)


@dataclass(frozen=True)
class CoefficientOfVariation(OfGroup):
    """The sd of the lifetime divided by its mean. It is infinite if the variance is.

    Parameters
    ----------
    group
        One group's label. By default each group gets a row.
    at
        Conditions, for a model with a formula: a dict such as `{"temp": 40}`, a stress profile, or a data frame with a
        row for each set of conditions. By default, the covariates' mean.
    without
        A failure mode to design out, or a list of them.
    average
        Whether to give one value for the population that the rows of `at` make up, in place of one for each row.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))  # a mean life of 100
    >>> fit.estimate(bc.CoefficientOfVariation()).estimate.round(3).to_dict()
    {'coefficient_of_variation': 1.0}
    """

    _nodes: ClassVar[int] = 300
    _may_settle: ClassVar[bool] = True

    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        return "coefficient_of_variation", POSITIVE

    def _linked(self, life: Distribution) -> Array:
        if isinstance(life, Parametric) and isinstance(life.lifetime, LocationScale):
            return life.lifetime.log_variation(life.u)
        square = life.log_moment(power=2)
        with np.errstate(all="ignore"):
            return np.where(square == np.inf, np.inf, np.log(np.expm1(square - 2 * life.log_moment())) / 2)

    def _has_pole(self, lifetime: Lifetime) -> bool:
        return True


@dataclass(frozen=True)
class ShannonEntropy(OfGroup):
    """The lifetime's entropy in nats: minus the mean of its log-density. A change of time unit adds a constant.

    Parameters
    ----------
    group
        One group's label. By default each group gets a row.
    at
        Conditions, for a model with a formula: a dict such as `{"temp": 40}`, a stress profile, or a data frame with a
        row for each set of conditions. By default, the covariates' mean.
    without
        A failure mode to design out, or a list of them.
    average
        Whether to give one value for the population that the rows of `at` make up, in place of one for each row.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))  # a mean life of 100
    >>> fit.estimate(bc.ShannonEntropy()).estimate.round(3).to_dict()  # 1 + log(100)
    {'entropy': 5.605}
    """

    _nodes: ClassVar[int] = 130

    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        if lifetime.may_never_fail:
            raise InputError(
                f"Some units of {lifetime.name} never fail, so the lifetime has no proper density, and its entropy is "
                "not defined."
            )
        return "entropy", REAL

    def _linked(self, life: Distribution) -> Array:
        if isinstance(life, Parametric) and isinstance(life.lifetime, LocationScale):
            return life.lifetime.entropy(life.u)
        return moments.entropy(life)
