"""Quantities of one lifetime: its parameters, reliability, hazard, quantiles, moments and entropy."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._util.arguments import Array, choice, number, probability
from ..errors import InputError
from ..lifetimes import POSITIVE, REAL, UNIT, Lifetime, Support, moments
from ..lifetimes.composed.leaves import last_logit
from ..model.layout import Layout
from ..model.life import Life
from .estimands import AtTime, Estimand, OfGroup


@dataclass(frozen=True)
class Parameter(OfGroup):
    """One of the family's parameters, which is useful at given covariates. A new batch's is the median one.

    Parameters
    ----------
    name
        Such as `"scale"`, or `"wear.shape"` for one mode's.
    group
        One group's label. By default each group gets a row.
    at
        A dict of constant conditions, for a model with a formula. By default, the covariates' mean.
    without
        A failure mode to design out, or a list of them.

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

    def _life(self, layout: Layout) -> Life:
        if (life := super()._life(layout)).is_exposed:
            raise InputError(f"Under a profile, {self.name} has no one value. Give constant conditions in at=.")
        return life

    def _linked(self, lifetime: Lifetime, u: list[Array]) -> Array:
        if self.name in lifetime.remainders:
            return np.asarray(last_logit([u[j] for j in lifetime.remainders[self.name]]))
        return u[lifetime.parameters.index(self.name)]


@dataclass(frozen=True)
class Reliability(AtTime):
    """The probability of surviving past a time.

    Parameters
    ----------
    time
        An age, in the data's unit.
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
    >>> fit = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))  # a mean life of 100
    >>> fit.estimate(bc.Reliability(100)).estimate.round(3).to_dict()  # exp(-1)
    {'reliability(100)': 0.368}
    """

    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        return f"reliability({number('time', self.time, positive=True):.10g})", UNIT

    def _linked(self, lifetime: Lifetime, u: list[Array]) -> Array:
        return lifetime.value("right", np.log(self.time), u) - lifetime.value("left", np.log(self.time), u)


@dataclass(frozen=True)
class Hazard(AtTime):
    """The failure rate among the units still working at a time, per unit of time.

    Parameters
    ----------
    time
        An age, in the data's unit.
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
    >>> fit = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))  # a mean life of 100
    >>> fit.estimate(bc.Hazard(30)).estimate.round(3).to_dict()
    {'hazard(30)': 0.01}
    """

    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        return f"hazard({number('time', self.time, positive=True):.10g})", POSITIVE

    def _linked(self, lifetime: Lifetime, u: list[Array]) -> Array:
        y = np.log(self.time)
        with np.errstate(all="ignore"):
            log_sf = lifetime.value("right", y, u)
            near = lifetime.value("exact", y, u) - log_sf
            if not np.any(far := log_sf < -1e6):
                return near
            # That difference has lost its digits. The hazard is also H / t times the slope of log H in log t.
            before, at, after = (lifetime.value("log_cumulative_hazard", y + step, u) for step in (-1e-4, 0, 1e-4))
            return np.where(far, at - y + np.log((after - before) / 2e-4), near)


@dataclass(frozen=True)
class Quantile(OfGroup):
    """The time by which a fraction has failed. `Quantile(0.1)` is the B10 life.

    Parameters
    ----------
    p
        The fraction, between 0 and 1.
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
    >>> fit = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))  # a mean life of 100
    >>> fit.estimate(bc.Quantile(0.1)).estimate.round(2).to_dict()  # -100 log(0.9)
    {'quantile(0.1)': 10.54}
    """

    p: float

    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        return f"quantile({probability('p', self.p):.10g})", POSITIVE

    def _linked(self, lifetime: Lifetime, u: list[Array]) -> Array:
        return lifetime.log_time_at(np.log(-np.log1p(-self.p)), u)

    def _has_pole(self, lifetime: Lifetime) -> bool:
        return lifetime.may_never_fail


@dataclass(frozen=True)
class MeanLife(OfGroup):
    """The expected lifetime. It is infinite if some units never fail, or if the tail is too heavy.

    Parameters
    ----------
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
    >>> fit = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))  # a mean life of 100
    >>> fit.estimate(bc.MeanLife()).estimate.round(1).to_dict()
    {'mean_life': 100.0}
    """

    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        return "mean_life", POSITIVE

    def _linked(self, lifetime: Lifetime, u: list[Array]) -> Array:
        log_mean = lifetime.log_mean(u)
        return np.where(log_mean == -np.inf, np.nan, log_mean)  # no mean is 0: the formula has lost all its digits

    def _has_pole(self, lifetime: Lifetime) -> bool:
        return True


@dataclass(frozen=True)
class MeanResidualLife(AtTime):
    """The expected further life of a unit that has lasted to a time. It is infinite where the mean life is.

    Parameters
    ----------
    time
        An age, in the data's unit.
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
    >>> fit = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))  # a mean life of 100
    >>> fit.estimate(bc.MeanResidualLife(70)).estimate.round(1).to_dict()  # it has no memory
    {'mean_residual_life(70)': 100.0}
    """

    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        if number("time", self.time) < 0:
            raise InputError(f"time must not be negative; got {self.time}.")
        return f"mean_residual_life({self.time:.10g})", POSITIVE

    def _linked(self, lifetime: Lifetime, u: list[Array]) -> Array:
        return moments.log_mean_residual(lifetime, self.time, u)

    def _has_pole(self, lifetime: Lifetime) -> bool:
        return True


@dataclass(frozen=True)
class RestrictedMean(AtTime):
    """The restricted mean survival time: E[min(T, time)], which is the area under the survival curve up to `time`.

    It is finite for every lifetime, and needs no extrapolation if the data reach that time.

    Parameters
    ----------
    time
        The horizon, in the data's unit.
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
    >>> fit = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))  # a mean life of 100
    >>> fit.estimate(bc.RestrictedMean(100)).estimate.round(1).to_dict()  # 100 (1 - exp(-1))
    {'restricted_mean(100)': 63.2}
    """

    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        horizon = number("time", self.time, positive=True)
        return f"restricted_mean({horizon:.10g})", Support.of(0.0, horizon)

    def _linked(self, lifetime: Lifetime, u: list[Array]) -> Array:
        return moments.log_odds_of_time_alive(lifetime, self.time, u)


@dataclass(frozen=True)
class CoefficientOfVariation(OfGroup):
    """The sd of the lifetime over its mean. It is infinite where the variance is.

    Parameters
    ----------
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
    >>> fit = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))  # a mean life of 100
    >>> fit.estimate(bc.CoefficientOfVariation()).estimate.round(3).to_dict()
    {'coefficient_of_variation': 1.0}
    """

    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        return "coefficient_of_variation", POSITIVE

    def _linked(self, lifetime: Lifetime, u: list[Array]) -> Array:
        return moments.log_variation(lifetime, u)

    def of_life(self, life: Life, group: int) -> Estimand:
        return replace(super().of_life(life, group), may_settle=True)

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
        Conditions, for a model with a formula: a dict such as `{"temp": 40}`, or a stress profile. By default, the
        covariates' mean.
    without
        A failure mode to design out, or a list of them.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))  # a mean life of 100
    >>> fit.estimate(bc.ShannonEntropy()).estimate.round(3).to_dict()  # 1 + log(100)
    {'entropy': 5.605}
    """

    def _describe(self, lifetime: Lifetime) -> tuple[str, Support]:
        if lifetime.may_never_fail:
            raise InputError(f"Some units of {lifetime.name} never fail, so it has no density to take the entropy of.")
        return "entropy", REAL

    def _linked(self, lifetime: Lifetime, u: list[Array]) -> Array:
        return moments.entropy(lifetime, u)
