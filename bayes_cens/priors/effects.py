"""The distributions that random effects can have: normal, perhaps correlated; or the logs of gamma frailties.

Each is conditional on some positions of `theta`, which are called `given`: the correlations, and then a log sd for each
random term. Everything else asks a `RandomEffects` for its density, its draws or a quadrature rule, whichever it is.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from .._util.arguments import Array
from ..lifetimes import Support
from . import correlations
from .factors import Factor, merged
from .scalar import LOG_ROOT_2PI, Normal
from .traced import TracedPrior

LEAST_LOG_SD = -100.0  # a smaller sd gives the same results as 0, and its powers would underflow
_SMALL_EFFECT = 1e-3  # below this, exp(b) - 1 - b comes from its series
_NEARLY_NORMAL = 1e-5  # a frailty's sd below which its log is normal to within the error of the gamma's quantile
_TINY_LOG_QUANTILE = -40.0  # below this, the gamma CDF is the first term of its series
_NEWTON_STEPS = 20  # enough to invert the trigamma function at any variance up to 1e8
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188)  # the coefficients of 1 / x, 1 / x^3, ...
_STIRLING_SHIFT = 8  # from here on, those give the remainder to 2e-13


@dataclass(frozen=True, repr=False)
class RandomEffects(TracedPrior):
    """The effects of all random terms. `sizes` counts each term's levels, and `given` names what they depend on.

    `to_pymc` samples each effect divided by its sd to the power 1 - `centring`: 0 suits small batches, and 1 large.
    `ranks` counts, for each term, the terms just before it with which it is correlated. It is empty if none is.
    """

    joint: ClassVar[bool] = True
    meaning: ClassVar[str]  # for a printed fit
    given: tuple[str, ...]
    sizes: tuple[int, ...]
    centring: tuple[float, ...]
    ranks: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        self._settle(given=tuple(self.given), sizes=tuple(self.sizes), centring=tuple(self.centring))
        self._settle(ranks=tuple(self.ranks) or (0,) * len(self.sizes))

    @staticmethod
    @abstractmethod
    def formula(effect: Any, log_sd: Any) -> Any:
        """The log-density of one independent effect. It is traced."""

    @staticmethod
    @abstractmethod
    def standardised(z: Any, log_sd: Any) -> Any:
        """The log-density of z = effect / sd. It is traced."""

    @staticmethod
    @abstractmethod
    def quantile_at(score: Any, sd: Any) -> Array:
        """The independent effect that has the same CDF as a standard normal `score`."""

    @staticmethod
    @abstractmethod
    def matching(mean: Array, variance: Array) -> tuple[Array, Array]:
        """The shift and the sd for which `shift + quantile_at(score, sd)` has this mean and this variance."""

    @staticmethod
    @abstractmethod
    def at_node(node: Any, log_sd: Any) -> tuple[Any, Any]:
        """A smooth map to an effect from a nearly standard normal variable, and that variable's log-density.

        The density lacks a constant factor. Unlike `quantile_at`, it is traced.
        """

    @abstractmethod
    def written(self, effect: str, sd: str) -> str:
        """The distribution of one effect, as an equation in these two names."""

    @abstractmethod
    def _offsets_in_pymc(self, name: str, log_sd: Any, centring: Array, **kwargs: Any) -> Any:
        """The PyMC variable of independent effects, each divided by its sd to the power 1 - `centring`."""

    def arguments(self) -> dict[str, Any]:
        return {name: value for name, value in super().arguments().items() if name != "ranks" or any(self.ranks)}

    def conditional_on(self) -> tuple[str, ...]:
        return self.given

    @property
    def _term(self) -> Array:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def _by_term(self, values: Any) -> list[Any]:
        """An array or a tensor whose last axis runs over the effects, split by term."""
        return [values[..., stop - size : stop] for size, stop in zip(self.sizes, np.cumsum(self.sizes), strict=True)]

    def reads(self, term: int) -> tuple[range, list[int]]:
        """What `correlations.conditional` needs for a term: the earlier terms, and some indices into `given`."""
        rank, first_sd = self.ranks[term], sum(self.ranks)
        of_correlations = range(sum(self.ranks[: term - rank]), sum(self.ranks[: term + 1]))
        return range(term - rank, term), [*of_correlations, *range(first_sd + term - rank, first_sd + term + 1)]

    def factors(self, positions: Sequence[int], support: Support) -> Sequence[Factor]:
        effects, given = np.split(np.asarray(positions), [sum(self.sizes)])
        by_term, found = self._by_term(effects), []
        for k, rank in enumerate(self.ranks):
            earlier, others = self.reads(k)
            columns = np.broadcast_arrays(by_term[k], *(by_term[j] for j in earlier), *given[others])
            found.append(Factor.of(_conditional_log_density, np.column_stack(columns), (), (self.formula, rank)))
        return merged(found)

    def at_scores(self, scores: Sequence[Any], given: Array) -> list[Array]:
        """Each term's effects, from independent standard normal scores. All the arrays broadcast together."""
        with np.errstate(over="ignore"):
            sds = np.exp(given[sum(self.ranks) :])
        return list(map(self.quantile_at, correlations.mixed(self.ranks, scores, given), sds))

    def sample(self, rng: np.random.Generator, shape: tuple[int, int], positive: bool, *given: Array) -> Array:
        return np.hstack(self.at_scores(self._by_term(rng.standard_normal(shape)), np.array(given)[..., None]))

    def to_pymc(self, name: str, *, positive: bool = False, given: Any = None, **kwargs: Any) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        given, n_correlations = pt.atleast_1d(given), sum(self.ranks)
        log_sd, centring = given[n_correlations:][self._term], np.array(self.centring)[self._term]
        offset = self._offsets_in_pymc(f"{name}_offset", log_sd, centring, **kwargs)
        if not n_correlations:
            return pm.Deterministic(name, offset * pt.exp((1 - centring) * log_sd), dims=kwargs.get("dims"))
        scores = self._by_term(offset * pt.exp(-centring * log_sd))
        mixed = pt.concatenate(correlations.mixed(self.ranks, scores, given, pt))
        return pm.Deterministic(name, mixed * pt.exp(log_sd), dims=kwargs.get("dims"))

    def latent(self, name: str, theta: Array, positive: bool, extras: Mapping[str, Array]) -> dict[str, Array]:
        effects, given = np.split(theta, [sum(self.sizes)], axis=-1)
        by_term, given, offsets = self._by_term(effects), np.moveaxis(given, -1, 0)[..., None], []
        for k, (rank, centring) in enumerate(zip(self.ranks, self.centring, strict=True)):
            earlier, others = self.reads(k)
            mean, log_sd = correlations.conditional(rank, *(by_term[j] for j in earlier), *given[others])
            offsets.append((by_term[k] - mean) * np.exp(centring * given[others[-1]] - log_sd))
        return {f"{name}_offset": np.concatenate(offsets, axis=-1)}


def _conditional_log_density(formula: Any, rank: int, effect: Any, *others: Any) -> Any:
    mean, log_sd = correlations.conditional(rank, *others)
    return formula(effect - mean, log_sd)


@dataclass(frozen=True, repr=False)
class NormalEffects(RandomEffects):
    """Normal effects with mean 0. Those of one level may be correlated across terms."""

    meaning: ClassVar[str] = "normal on the log or logit scale"

    @staticmethod
    def formula(effect: Any, log_sd: Any) -> Any:
        return Normal.formula(effect, 0.0, np.exp(log_sd))

    @staticmethod
    def standardised(z: Any, log_sd: Any) -> Any:
        return Normal.formula(z, 0.0, 1.0)

    @staticmethod
    def quantile_at(score: Any, sd: Any) -> Array:
        return np.asarray(sd * score)

    @staticmethod
    def matching(mean: Array, variance: Array) -> tuple[Array, Array]:
        return mean, np.sqrt(variance)

    @staticmethod
    def at_node(node: Any, log_sd: Any) -> tuple[Any, Any]:
        return np.exp(log_sd) * node, -0.5 * node**2

    def written(self, effect: str, sd: str) -> str:
        return f"{effect} ~ Normal(0, {sd})"

    def _offsets_in_pymc(self, name: str, log_sd: Any, centring: Array, **kwargs: Any) -> Any:
        import pymc as pm

        return pm.Normal(name, 0, pm.math.exp(centring * log_sd), **kwargs)

    def __str__(self) -> str:
        return "Normal(mu=0, sigma=effect_sd" + (", corr=effect_corr)" if any(self.ranks) else ")")


@dataclass(frozen=True, repr=False)
class GammaEffects(RandomEffects):
    """Independent effects b whose frailties exp(b) are gamma, with mean 1 and variance v = sd^2: shape = rate = 1 / v.

    The formulas are arranged so that nothing cancels as the sd tends to 0, where b / sd tends to a standard normal.
    """

    meaning: ClassVar[str] = "the logs of gamma frailties with mean 1 and variance effect_sd^2"
    definition: ClassVar[str] = "A level's frailty is exp(effect). Its mean is 1, and its variance is effect_sd^2."

    @staticmethod
    def formula(effect: Any, log_sd: Any) -> Any:
        variance = np.exp(2 * log_sd)
        return -exp_remainder(effect) / variance - (log_sd + LOG_ROOT_2PI + stirling_remainder(variance))

    @staticmethod
    def standardised(z: Any, log_sd: Any) -> Any:
        return GammaEffects.formula(z * np.exp(log_sd), log_sd) + log_sd

    @staticmethod
    def quantile_at(score: Any, sd: Any) -> Array:
        with np.errstate(all="ignore"):
            score, shape = np.broadcast_arrays(score, np.maximum(sd, _NEARLY_NORMAL) ** -2.0)
            logs = np.array((special.log_ndtr(score) + special.gammaln(shape + 1)) / shape)
            for inverse, side in ((special.gammaincinv, score <= 0), (special.gammainccinv, score > 0)):
                some = side & (logs > _TINY_LOG_QUANTILE)
                logs[some] = np.log(inverse(shape[some], special.ndtr(-np.abs(score[some]))))
            return np.where(sd < _NEARLY_NORMAL, sd * score, logs - np.log(shape))

    @staticmethod
    def matching(mean: Array, variance: Array) -> tuple[Array, Array]:
        """The gamma's shape k solves trigamma(k) = variance. Newton's method finds it, on the scale 1 / trigamma."""
        is_normal = variance < _NEARLY_NORMAL**2
        target = np.where(is_normal, 1.0, variance)
        shape = 0.5 + 1 / target
        for _ in range(_NEWTON_STEPS):
            trigamma = special.polygamma(1, shape)
            shape = shape + trigamma * (1 - trigamma / target) / special.polygamma(2, shape)
        shift = mean + np.where(is_normal, 0.0, np.log(shape) - special.digamma(shape))
        return shift, np.where(is_normal, np.sqrt(variance), shape**-0.5)

    @staticmethod
    def at_node(node: Any, log_sd: Any) -> tuple[Any, Any]:
        """With w = sd x node, the effect is about w near 0, -w^2 far below and log(w^2) far above, as quantiles are."""
        sd = np.exp(np.maximum(log_sd, LEAST_LOG_SD))
        angle = np.arcsinh(sd * node / 2)
        excess = np.expm1(-angle)
        effect, slope = 2 * angle - excess**2, (1 + excess * (1 + excess)) / np.cosh(angle)
        return effect, np.log(slope) - exp_remainder(effect) / sd**2

    def written(self, effect: str, sd: str) -> str:
        return f"exp({effect}) ~ Gamma(shape=1 / {sd}^2, rate=1 / {sd}^2)"

    def _offsets_in_pymc(self, name: str, log_sd: Any, centring: Array, **kwargs: Any) -> Any:
        import pymc as pm

        from ..formulas.tensors import apply

        def logp(offset: Any, log_sd: Any, log_unit: Any) -> Any:
            return apply(self.formula, offset * pm.math.exp(log_unit), log_sd) + log_unit

        def random(log_sd: Array, log_unit: Array, rng: np.random.Generator, size: Any) -> Array:
            scores = rng.standard_normal(size or np.shape(log_sd))
            return np.asarray(self.quantile_at(scores, np.exp(log_sd)) / np.exp(log_unit))

        return pm.CustomDist(name, log_sd, (1 - centring) * log_sd, logp=logp, random=random, **kwargs)

    def __str__(self) -> str:
        return "log(Gamma(shape=1 / effect_sd^2, rate=1 / effect_sd^2))"


DISTRIBUTIONS: dict[str, type[RandomEffects]] = {"normal": NormalEffects, "gamma": GammaEffects}


def exp_remainder(x: Any) -> Any:
    """exp(x) - 1 - x."""
    return np.where(x * x < _SMALL_EFFECT**2, x * x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x / 120))), np.expm1(x) - x)


def stirling_remainder(reciprocal: Any) -> Any:
    """log Gamma(k) - (k - 1/2) log k + k - log(2 pi) / 2, from 1 / k. It is the series at k + 8, carried back to k."""
    rising, inverse, series = 1.0, reciprocal / (1 + _STIRLING_SHIFT * reciprocal), 0.0
    for step in range(1, _STIRLING_SHIFT):
        rising = rising * (1 + step * reciprocal)
    for coefficient in reversed(_STIRLING):
        series = coefficient + series * inverse * inverse
    carried = (1 / reciprocal + _STIRLING_SHIFT - 0.5) * np.log1p(_STIRLING_SHIFT * reciprocal) - _STIRLING_SHIFT
    return series * inverse + carried - np.log(rising)
