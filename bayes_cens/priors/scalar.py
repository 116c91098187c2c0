"""The built-in priors for a single parameter."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from .._util.arguments import Array, number, probability
from ..errors import EngineError, InputError
from ..lifetimes import POSITIVE, REAL, Support
from ..numerics.roots import bisect
from . import released
from .base import Prior, as_formula, log_gamma_draws
from .factors import Factor, Formula
from .traced import FormulaPrior

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


@dataclass(frozen=True, repr=False)
class StockPrior(FormulaPrior):
    """A prior that PyMC has under the same name, with the same arguments."""

    stand_in = released.itself
    check = Prior.check  # a subclass from the first release has no formula of its own to verify
    check_support = Prior.check_support  # a positive prior on a real parameter is more likely a slip than meant

    def stacks_with(self, other: Prior) -> bool:
        return type(other) is type(self)

    @classmethod
    def stacked(cls, priors: Sequence[Any], name: str, *, positive: bool, **kwargs: Any) -> Any:
        hyper = np.array([list(prior.arguments().values()) for prior in priors]).T
        return cls.variable(name, *hyper, positive=positive, **kwargs)

    @classmethod
    def variable(cls, name: str, *hyper: Any, positive: bool, **kwargs: Any) -> Any:
        """The PyMC variable of this kind, whose hyperparameters may be vectors."""
        import pymc as pm

        if not hasattr(pm, cls.__name__):
            raise EngineError(f"PyMC has no {cls.__name__}. Give that prior a to_pymc, or use method='importance'.")
        return getattr(pm, cls.__name__)(name, *hyper, **kwargs)


def _interval(lower: float, upper: float, prob: float, positive: bool) -> tuple[float, float, float]:
    lower, upper = number("lower", lower, positive=positive), number("upper", upper, positive=positive)
    if lower >= upper:
        raise InputError(f"lower ({lower:g}) must be less than upper ({upper:g}).")
    return lower, upper, (1 - probability("prob", prob)) / 2


@dataclass(frozen=True, repr=False)
class Gamma(StockPrior):
    """A gamma prior for a positive parameter. Its mean is shape / rate.

    Parameters
    ----------
    shape
        Positive. The prior's sd is its mean / sqrt(shape).
    rate
        Positive; the inverse of the gamma's scale.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.Gamma(4, 2).quantile([0.05, 0.95]).round(2).tolist()
    [0.68, 3.88]
    """

    shape: float
    rate: float

    def __post_init__(self) -> None:
        self._settle(**{k: number(f"Gamma's {k}", v, positive=True) for k, v in self.arguments().items()})

    @classmethod
    def from_mean_sd(cls, mean: float, sd: float) -> Self:
        """The prior with this mean and standard deviation.

        Parameters
        ----------
        mean
            The parameter's prior mean.
        sd
            Its prior standard deviation.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> bc.Gamma.from_mean_sd(2, 1)
        Gamma(shape=4, rate=2)
        """
        mean, sd = number("mean", mean, positive=True), number("sd", sd, positive=True)
        return cls(mean / sd * (mean / sd), mean / sd / sd)

    @classmethod
    def from_interval(cls, lower: float, upper: float, prob: float = 0.9) -> Self:
        """The prior whose equal-tailed interval of probability `prob` runs from `lower` to `upper`.

        Parameters
        ----------
        lower
            The lower end of the interval, in the parameter's units.
        upper
            Its upper end.
        prob
            The prior probability between the two.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> bc.Gamma.from_interval(1, 4).quantile([0.05, 0.95]).round(6).tolist()
        [1.0, 4.0]
        """
        lower, upper, tail = _interval(lower, upper, prob, positive=True)

        def excess(log_shape: float) -> float:
            low, high = special.gammaincinv(math.exp(log_shape), [tail, 1 - tail])
            return math.log(high) - math.log(max(low, 1e-300)) - (math.log(upper) - math.log(lower))

        if not excess(-5) > 0 > excess(40):
            raise InputError(f"No gamma prior fits ({lower:g}, {upper:g}). Use LogNormal.from_interval.")
        shape = math.exp(bisect(lambda log_shape: excess(float(log_shape)) <= 0, -5.0, 40.0))
        return cls(shape, float(special.gammaincinv(shape, 1 - tail)) / upper)

    form = released.gamma_form

    @staticmethod
    def formula(value: Any, shape: Any, rate: Any) -> Any:
        return shape * np.log(rate) - special.gammaln(shape) + (shape - 1) * np.log(value) - rate * value

    def quantile(self, p: Any) -> Array:
        return special.gammaincinv(self.shape, p) / self.rate

    def sample(self, rng: np.random.Generator, shape: tuple[int, int], positive: bool) -> Array:
        return log_gamma_draws(rng, self.shape, shape) - np.log(self.rate)


@dataclass(frozen=True, repr=False)
class _Gaussian(StockPrior):
    _positive: ClassVar[bool] = True
    mu: float
    sigma: float

    def __post_init__(self) -> None:
        name = type(self).__name__
        self._settle(mu=number(f"{name}'s mu", self.mu), sigma=number(f"{name}'s sigma", self.sigma, positive=True))

    @classmethod
    def from_interval(cls, lower: float, upper: float, prob: float = 0.9) -> Self:
        """The prior whose equal-tailed interval of probability `prob` runs from `lower` to `upper`.

        For a `Normal`, the probabilities are those before any truncation at 0.

        Parameters
        ----------
        lower
            The lower end of the interval, in the parameter's units.
        upper
            Its upper end.
        prob
            The prior probability between the two.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> bc.LogNormal.from_interval(0.5, 2)
        LogNormal(mu=0, sigma=0.421404)
        >>> bc.Normal.from_interval(-1, 1, prob=0.95)
        Normal(mu=0, sigma=0.510213)
        """
        lower, upper, tail = _interval(lower, upper, prob, cls._positive)
        low, high = (math.log(lower), math.log(upper)) if cls._positive else (lower, upper)
        return cls((low + high) / 2, (low - high) / 2 / float(special.ndtri(tail) or -1e-300))

    form = released.gaussian_form

    def is_normal_on(self, support: Support) -> bool:
        return support == self.support

    def quantile(self, p: Any) -> Array:
        return self.support.natural(self.mu + self.sigma * special.ndtri(p))

    def sample(self, rng: np.random.Generator, shape: tuple[int, int], positive: bool) -> Array:
        return rng.normal(self.mu, self.sigma, shape)


class LogNormal(_Gaussian):
    """A lognormal prior for a positive parameter: its log is normal.

    Parameters
    ----------
    mu
        The mean of the parameter's natural log.
    sigma
        The sd of that log.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.LogNormal(0, 1).quantile([0.05, 0.5, 0.95]).round(2).tolist()
    [0.19, 1.0, 5.18]
    """

    @staticmethod
    def formula(value: Any, mu: Any, sigma: Any) -> Any:
        return Normal.formula(np.log(value), mu, sigma) - np.log(value)

    @classmethod
    def from_mean_sd(cls, mean: float, sd: float) -> Self:
        """The prior under which the parameter itself has this mean and standard deviation.

        Parameters
        ----------
        mean
            The parameter's prior mean.
        sd
            Its prior standard deviation.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> bc.LogNormal.from_mean_sd(1, 1)  # sigma squared is log(2)
        LogNormal(mu=-0.346574, sigma=0.832555)
        """
        ratio = number("sd", sd, positive=True) / number("mean", mean, positive=True)
        variance = math.log1p(ratio * ratio)
        return cls(math.log(mean) - variance / 2, math.sqrt(variance))


class Normal(_Gaussian):
    """A normal prior. On a positive parameter it is truncated at 0, so `Normal(0, sigma)` is then a half-normal.

    `quantile`, `logpdf` and `draw` are those of the whole normal.

    Parameters
    ----------
    mu
        The mean, before any truncation.
    sigma
        The sd, before any truncation.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.Model("lognormal", priors={"mu": bc.Normal(7, 2)})
    Model: lognormal
    Prior: mu ~ Normal(mu=7, sigma=2)
    """

    _positive: ClassVar[bool] = False

    @property
    def support(self) -> Support:
        return REAL

    @staticmethod
    def formula(value: Any, mu: Any, sigma: Any) -> Any:
        return -0.5 * ((value - mu) / sigma) ** 2 - (np.log(sigma) + LOG_ROOT_2PI)

    @classmethod
    def from_mean_sd(cls, mean: float, sd: float) -> Self:
        """The prior with this mean and standard deviation, before any truncation.

        Parameters
        ----------
        mean
            The parameter's prior mean.
        sd
            Its prior standard deviation.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> bc.Normal.from_mean_sd(7, 2)
        Normal(mu=7, sigma=2)
        """
        return cls(mean, sd)

    def restraint(self, values: Array, support: Support) -> Array:
        """An infinitely wide normal is flat in the value itself, and not in its log."""
        return np.asarray(-0.5 * np.sum(((support.natural(values) - self.mu) / self.sigma) ** 2, axis=-1))

    def check_support(self, key: str, positive: bool) -> None:
        if positive and self.mu < -3 * self.sigma:
            raise InputError(
                f"{key} is positive, but {self} lies almost wholly below 0. For a prior on its log, use LogNormal."
            )

    range = Prior.range

    def formula_on(self, support: Support) -> Formula:
        return _truncated_normal if support == POSITIVE else self.formula

    def sample(self, rng: np.random.Generator, shape: tuple[int, int], positive: bool) -> Array:
        if not positive:
            return super().sample(rng, shape, positive)
        log_above = special.log_ndtr(self.mu / self.sigma) - rng.standard_exponential(shape)
        return np.log(self.mu - self.sigma * special.ndtri_exp(log_above))

    @classmethod
    def variable(cls, name: str, *hyper: Any, positive: bool, **kwargs: Any) -> Any:
        import pymc as pm

        return pm.TruncatedNormal(name, *hyper, lower=0, **kwargs) if positive else pm.Normal(name, *hyper, **kwargs)


def _truncated_normal(value: Any, mu: Any, sigma: Any) -> Any:
    return Normal.formula(value, mu, sigma) - special.log_ndtr(mu / sigma)


@dataclass(frozen=True, repr=False)
class LogitNormal(FormulaPrior):
    """A prior between two bounds, under which logit((x - lower) / (upper - lower)) is normal.

    Parameters
    ----------
    mu
        The mean of that logit.
    sigma
        The sd of that logit. At 1.5 the prior is fairly flat; a much larger sd puts most weight near the bounds.
    lower
        The lower bound.
    upper
        The upper bound.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.LogitNormal(0, 1.5, lower=1, upper=5).quantile(0.5).item()
    3.0
    """

    definition = "Under LogitNormal, logit((x - lower) / (upper - lower)) is Normal(mu, sigma)."
    ends_with_bounds: ClassVar[bool] = True
    mu: float
    sigma: float
    lower: float = 0.0
    upper: float = 1.0

    def __post_init__(self) -> None:
        self._settle(**{k: number(f"LogitNormal's {k}", v, positive=k == "sigma") for k, v in self.arguments().items()})
        Support.of(self.lower, self.upper)

    @property
    def support(self) -> Support:
        return Support.of(self.lower, self.upper)

    @staticmethod
    def formula(value: Any, mu: Any, sigma: Any, lower: Any, upper: Any) -> Any:
        below, above = np.log(value - lower), np.log(upper - value)
        return Normal.formula(below - above, mu, sigma) + np.log(upper - lower) - below - above

    def quantile(self, p: Any) -> Array:
        return np.asarray(self.support.natural(self.mu + self.sigma * special.ndtri(p)))[()]

    def is_normal_on(self, support: Support) -> bool:
        return support == self.support

    def factors(self, positions: Sequence[int], support: Support) -> Sequence[Factor]:
        if support == self.support:  # going through the value would round a large logit to the bound
            return Normal(self.mu, self.sigma).factors(positions, REAL)
        return super().factors(positions, support)


@dataclass(frozen=True, repr=False)
class LogNormalBeyond(FormulaPrior):
    """The default for a parameter with one bound: the log of its distance from that `end` is normal.

    `side` is 1 for values above the end, and -1 for those below it.
    """

    mu: float
    sigma: float
    end: float
    side: float

    @property
    def support(self) -> Support:
        return Support.of(lower=self.end) if self.side > 0 else Support.of(upper=self.end)

    @staticmethod
    def formula(value: Any, mu: Any, sigma: Any, end: Any, side: Any) -> Any:
        return LogNormal.formula(side * (value - end), mu, sigma)

    def quantile(self, p: Any) -> Array:
        return self.support.natural(self.side * self.mu + self.sigma * special.ndtri(p))

    def factors(self, positions: Sequence[int], support: Support) -> Sequence[Factor]:
        return Normal(self.side * self.mu, self.sigma).factors(positions, REAL)

    def __str__(self) -> str:
        return f"{self.end:g} {'+' if self.side > 0 else '-'} {LogNormal(self.mu, self.sigma)}"

    __repr__ = as_formula


def gaussian(support: Support, mu: float, sigma: float) -> FormulaPrior:
    """The prior under which a parameter's unconstrained value is normal."""
    if support in (REAL, POSITIVE):
        return LogNormal(mu, sigma) if support == POSITIVE else Normal(mu, sigma)
    if np.isinf(support.lower):
        return LogNormalBeyond(-mu, sigma, support.upper, -1.0)
    if np.isinf(support.upper):
        return LogNormalBeyond(mu, sigma, support.lower, 1.0)
    return LogitNormal(mu, sigma, support.lower, support.upper)
