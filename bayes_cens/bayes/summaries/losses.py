"""Loss functions, and the Bayes estimates under them."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from ..._util.arguments import Array, number
from ..._util.calls import build, parse_call
from ...draws.weights import PARETO_LIMIT, pareto_k
from ...errors import InputError
from ...quantities.estimands import Estimand
from ..sample import Sample
from .function_loss import FunctionLoss

NO_EXPECTATION = "the expectation does not exist"
NO_MLE = "there is no MLE, which the balanced loss needs"
UNDEFINED = "it is undefined at some draws"
NO_MINIMUM = "the expected loss has no single minimum within the range of the draws"
FEW_DRAWS = "it is dominated by a few draws"
_NOTABLE_SHARE, _MOST_SHARE = 0.01, 0.1  # one draw's share of a mean: to test the tail, and to flag it in any case


@dataclass(frozen=True)
class SquaredError:
    """Squared-error loss. Its Bayes estimate is the posterior mean."""

    def log_integrand(self, target: Estimand, linked: Array) -> Array:
        """log |g| at each draw, where the Bayes estimate is a function of E[g]. Here g is the quantity itself."""
        return target.log_size(linked)

    def for_gamma(self, shape: float, rate: float) -> float:
        return shape / rate

    def risk(self, estimate: Array, truth: Any) -> Array:
        return np.asarray((estimate - truth) ** 2)

    def blend(self, values: Array, weights: Array) -> tuple[float, float]:
        """The estimate if the truth took one of two values with these weights, and its slope in the second."""
        return float(weights @ values), float(weights[1])

    def __str__(self) -> str:
        return "squared"


@dataclass(frozen=True)
class _Asymmetric:
    c: float

    def __post_init__(self) -> None:
        if number("c", self.c) == 0:
            raise InputError(f"{type(self).__name__} needs a nonzero c.")

    def __str__(self) -> str:
        return f"{type(self).__name__.lower()}({self.c:.10g})"


def _blend(c: float, values: Array, weights: Array) -> tuple[float, float]:
    """`blend` under LINEX loss. Values are taken relative to the one with the larger term, so nothing overflows."""
    top = values[np.argmax(np.where(weights > 0, -c * values, -np.inf))]
    terms = np.where(weights > 0, np.expm1(np.minimum(-c * (values - top), 0)), 0)
    excess = float(weights @ terms)
    return float(top - np.log1p(excess) / c), float(weights[1] * (1 + terms[1]) / (1 + excess))


class Linex(_Asymmetric):
    """LINEX loss, `exp(c d) - c d - 1` with `d = estimate - truth`. Its Bayes estimate is `-log(E[exp(-c x)]) / c`.

    Parameters
    ----------
    c
        Not 0, and in units of 1 over the quantity. A positive c penalises overestimates more than underestimates.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.LifeData.from_times([2, 3, 5, 9], [1, 1, 1, 0])  # 3 failures in a total time of 19
    >>> model = bc.Model("exponential", priors={"rate": bc.Gamma(2, 1)})
    >>> post = bc.fit_bayes(model, data, "conjugate", seed=1)  # the rate is Gamma(5, 20)
    >>> post.estimate(loss=bc.Linex(5))["estimate"].round(3).to_dict()  # log(1 + 5 / 20)
    {'rate': 0.223}
    """

    def log_integrand(self, target: Estimand, linked: Array) -> Array:
        return -self.c * target.from_link(linked)

    def from_log_mean(self, log_mean: float) -> tuple[float, float]:
        """The Bayes estimate from log E[g], and the absolute value of its derivative in log E[g]."""
        return -log_mean / self.c, 1 / abs(self.c)

    def for_gamma(self, shape: float, rate: float) -> float:
        return shape / self.c * float(np.log1p(self.c / rate)) if self.c > -rate else np.nan

    def risk(self, estimate: Array, truth: Any) -> Array:
        return np.asarray(np.expm1(self.c * (estimate - truth)) - self.c * (estimate - truth))

    def blend(self, values: Array, weights: Array) -> tuple[float, float]:
        return _blend(self.c, values, weights)


class Entropy(_Asymmetric):
    """General entropy loss, `r ** c - c log(r) - 1` with `r = estimate / truth`, for a positive quantity.

    Its Bayes estimate is `E[x ** -c] ** (-1 / c)`.

    Parameters
    ----------
    c
        Not 0. A positive c penalises overestimates more, and -1 gives the posterior mean.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.LifeData.from_times([2, 3, 5, 9], [1, 1, 1, 0])  # 3 failures in a total time of 19
    >>> model = bc.Model("exponential", priors={"rate": bc.Gamma(2, 1)})
    >>> post = bc.fit_bayes(model, data, "conjugate", seed=1)  # the rate is Gamma(5, 20)
    >>> post.estimate(loss=bc.Entropy(1))["estimate"].round(3).to_dict()  # (5 - 1) / 20
    {'rate': 0.2}
    """

    def log_integrand(self, target: Estimand, linked: Array) -> Array:
        return -self.c * np.where(target.from_link(linked) < 0, np.nan, target.log_size(linked))

    def from_log_mean(self, log_mean: float) -> tuple[float, float]:
        estimate = np.exp(-log_mean / self.c)
        return estimate, estimate / abs(self.c)

    def for_gamma(self, shape: float, rate: float) -> float:
        return float(np.exp((gammaln(shape) - gammaln(shape - self.c)) / self.c)) / rate if self.c < shape else np.nan

    def risk(self, estimate: Array, truth: Any) -> Array:
        scaled = self.c * np.log(estimate / truth)
        return np.asarray(np.expm1(scaled) - scaled)

    def blend(self, values: Array, weights: Array) -> tuple[float, float]:
        log_estimate, slope = _blend(self.c, np.log(values), weights)
        return float(np.exp(log_estimate)), float(slope * np.exp(log_estimate) / values[1])


type Plain = SquaredError | Linex | Entropy


@dataclass(frozen=True)
class Balanced:
    """Balanced loss, `weight * L(estimate, MLE) + (1 - weight) * L(estimate, truth)`.

    Parameters
    ----------
    weight
        From 0 to 1. 0 gives the plain Bayes estimate, and 1 the MLE.
    loss
        The loss L: "squared", a `Linex` or an `Entropy`, also as text such as "linex(0.5)".

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.LifeData.from_times([2, 3, 5, 9], [1, 1, 1, 0])  # 3 failures in a total time of 19
    >>> model = bc.Model("exponential", priors={"rate": bc.Gamma(2, 1)})
    >>> post = bc.fit_bayes(model, data, "conjugate", seed=1)  # the rate is Gamma(5, 20)
    >>> post.estimate(loss=bc.Balanced(0.5))["estimate"].round(3).to_dict()  # halfway from 3 / 19 to 5 / 20
    {'rate': 0.204}
    """

    weight: float
    loss: Any = "squared"

    def __post_init__(self) -> None:
        if not 0 <= (weight := number("weight", self.weight)) <= 1:
            raise InputError(f"weight must be from 0 to 1, not {weight:g}.")
        vars(self).update(weight=weight, loss=as_loss(self.loss))
        if isinstance(self.loss, Balanced | FunctionLoss):
            raise InputError("Balanced takes a squared, LINEX or entropy loss.")

    def __str__(self) -> str:
        return f"balanced({self.weight:.10g}, {self.loss})"

    def toward(self, mle: float, own: Estimate) -> Estimate:
        """The balanced estimate, from the MLE and `own`, the Bayes estimate under the plain loss."""
        if np.isnan(mle) and self.weight:
            return Estimate(np.nan, np.nan, NO_MLE)
        with np.errstate(all="ignore"):
            weights = np.array([self.weight, 1 - self.weight])
            value, slope = self.loss.blend(np.where(weights > 0, [mle, own.estimate], 1.0), weights)
        return Estimate(value, slope * own.mcse, own.flag)


type Loss = Plain | Balanced | FunctionLoss
_BY_NAME: dict[str, Callable[..., Any]] = {loss.__name__.lower(): loss for loss in (Linex, Entropy, Balanced)}
_BY_NAME["squared"] = SquaredError


def plain(loss: Loss) -> Plain | FunctionLoss:
    return loss.loss if isinstance(loss, Balanced) else loss  # type: ignore[no-any-return]


def is_loss(value: Any) -> bool:
    """Whether `value` names a loss and not a quantity. Bare "entropy" is Shannon's, and "entropy(0.5)" the loss."""
    if not isinstance(value, str):
        return isinstance(value, SquaredError | Linex | Entropy | Balanced)
    return bool(re.match(r"\s*(squared|linex|balanced|entropy\s*\(\s*([-+.\d]|c\s*=))", value, re.IGNORECASE))


def as_loss(loss: Any) -> Loss:
    if isinstance(loss, SquaredError | Linex | Entropy | Balanced | FunctionLoss):
        return loss
    if callable(loss) and not isinstance(loss, type):
        return FunctionLoss(loss)
    examples = "squared, linex(0.5), entropy(0.5) or balanced(0.3, linex(0.5))"
    name, args, keywords = parse_call(loss, "loss", examples, nested=True)
    return build("loss", name, _BY_NAME, args, keywords)  # type: ignore[no-any-return]


class Estimate(NamedTuple):
    estimate: float
    mcse: float
    flag: str


def estimate_with_error(
    loss: Plain | FunctionLoss, estimand: Estimand, linked: Array, sample: Sample, positions: Array | None
) -> Estimate:
    """The estimate from an estimand's `linked` values at the draws."""
    if isinstance(loss, FunctionLoss):
        return _by_minimising(loss, estimand.from_link(linked), sample, positions)
    with np.errstate(all="ignore"):
        log_terms = _log_terms(loss, estimand, linked, sample)
        if isinstance(loss, SquaredError):
            value, _, error = sample.mean_and_error(estimand.from_link(linked), positions)
        else:
            log_mean, top = _log_mean(log_terms, sample), log_terms.max()
            value, slope = loss.from_log_mean(log_mean)
            error = sample.mean_and_error(np.expm1(log_terms - top), positions)[2] / np.exp(log_mean - top) * slope
    value, flag = _flagged(loss, value, log_terms, sample)
    return Estimate(float(value), float(error), str(flag))


def _by_minimising(loss: FunctionLoss, values: Array, sample: Sample, positions: Array | None) -> Estimate:
    """The Monte Carlo error is that of the mean slope of the loss, divided by the expected loss's curvature."""
    with np.errstate(all="ignore"):
        estimate, slopes, curvature = loss.minimum(values, sample.weights)
        if np.isnan(curvature):
            return Estimate(float(estimate), np.nan, UNDEFINED if np.isnan(estimate) else NO_MINIMUM)
        error = sample.mean_and_error(slopes, positions)[2] / curvature
        flag = FEW_DRAWS if rests_on_few(np.log(np.abs(slopes)), sample) else ""
    return Estimate(float(estimate), float(error), flag)


def bayes_estimates(
    loss: Plain | FunctionLoss, estimand: Estimand, linked: Array, sample: Sample
) -> tuple[Array, Array]:
    """The Bayes estimate and its flag for each test of a stack, each of shape (tests,), with no Monte Carlo error."""
    if isinstance(loss, FunctionLoss):
        found = [estimate_with_error(loss, estimand, row, sample.of_tests(k), None) for k, row in enumerate(linked)]
        return np.array([result.estimate for result in found]), np.array([result.flag for result in found])
    with np.errstate(all="ignore"):
        log_terms = _log_terms(loss, estimand, linked, sample)
        if isinstance(loss, SquaredError):
            value = sample.mean(estimand.from_link(linked))
        else:
            value = loss.from_log_mean(_log_mean(log_terms, sample))[0]
    return _flagged(loss, value, log_terms, sample)


def _flagged(loss: Plain, value: Any, log_terms: Array, sample: Sample) -> tuple[Array, Array]:
    top = log_terms.max(axis=-1)
    undefined = "this loss needs a positive quantity" if isinstance(loss, Entropy) else UNDEFINED
    faults = {undefined: np.isnan(top), NO_EXPECTATION: top == np.inf, FEW_DRAWS: rests_on_few(log_terms, sample)}
    return np.where(np.isnan(top), np.nan, value), np.select(list(faults.values()), list(faults), "")


def _log_terms(loss: Plain, estimand: Estimand, linked: Array, sample: Sample) -> Array:
    return np.where(sample.weights > 0, loss.log_integrand(estimand, linked), -np.inf)


def _log_mean(log_terms: Array, sample: Sample) -> Any:
    """log E[exp(log_terms)]. expm1 keeps the digits when c x the quantity is tiny, and the shift avoids overflow."""
    top = log_terms.max(axis=-1)
    shifted = log_terms - top[..., None]
    excess = sample.mean(np.expm1(shifted))
    relative = np.where(excess > -0.5, np.log1p(excess), np.log(sample.mean(np.exp(shifted))))
    return np.where(np.isfinite(top), top + relative, top)[()]


def rests_on_few(log_terms: Array, sample: Sample) -> Any:
    """Whether the weighted terms of a mean are so heavy-tailed that a few draws dominate it."""
    with np.errstate(all="ignore"):
        log_terms = np.where(sample.weights > 0, log_terms + np.log(sample.weights), -np.inf)
        top = log_terms.max(axis=-1)
        largest = 1 / np.exp(log_terms - top[..., None]).sum(axis=-1)
    is_heavy = np.array(largest > max(_NOTABLE_SHARE, 10 / log_terms.shape[-1]))
    if is_heavy.any():
        is_heavy[is_heavy] = pareto_k(log_terms[is_heavy]) > PARETO_LIMIT
    return (top == np.inf) | (largest > _MOST_SHARE) | is_heavy


def _log_integrand(loss: Plain | FunctionLoss, estimand: Estimand, linked: Array) -> Callable[[Array], Array]:
    """log |g| as a function of the linked value, where the Bayes estimate needs E[g] to be finite."""
    if not isinstance(loss, FunctionLoss):
        return partial(loss.log_integrand, estimand)
    low, high = np.nanquantile(estimand.from_link(linked), [0.25, 0.75])

    def log_difference(points: Array) -> Array:
        """Only differences of the loss between two estimates must have a mean. An overflow proves nothing."""
        values = estimand.from_link(points)
        try:
            difference = np.abs(loss.risk(high, values) - loss.risk(low, values))
        except InputError:  # the function need not be defined so far from the draws
            return np.full(values.shape, np.nan)
        return np.log(np.where(difference < np.inf, difference, np.nan))

    return log_difference


def diverges(
    loss: Plain | FunctionLoss, estimand: Estimand, linked: Array, sample: Sample, log_density: Callable[[Array], Array]
) -> bool:
    """Whether the integrand outgrows the posterior somewhere far beyond the draws.

    Rays leave the centre along each axis and through the draws with the largest terms. Growth along one proves
    that the expectation is infinite; finding none proves nothing.
    """
    theta = sample.flat
    centre = sample.weights @ theta
    with np.errstate(all="ignore"):
        log_integrand = _log_integrand(loss, estimand, linked)
        terms = np.nan_to_num(np.where(sample.weights > 0, log_integrand(linked), -np.inf), nan=-np.inf)
        axes = np.diag(np.sqrt(sample.weights @ (theta - centre) ** 2))[:50]
        directions = np.concatenate([theta[np.argsort(terms)[-5:]] - centre, axes, -axes])
        directions = directions[np.abs(directions).max(axis=1) > 0]
        reach = np.geomspace(0.5, 300, 24)[:, None, None] / np.abs(directions).max(axis=1)[:, None]
        points = centre + reach * directions
        integrand = log_integrand(estimand.linked(points))
        integrand = np.where(estimand.in_logs | (integrand < np.inf), integrand, np.nan)
        at_centre = log_integrand(estimand.linked(centre[None]))[0]
        rising = np.any(integrand > at_centre, axis=0)  # the density is the costly part, and the others cannot grow
        densities = log_density(np.concatenate([centre[None], points[:, rising].reshape(-1, len(centre))]))
        heights = densities[1:].reshape(len(reach), -1) + integrand[:, rising]
    # A ray is judged where it can last be computed.
    rays, start = (ray[~np.isnan(ray)] for ray in heights.T), densities[0] + at_centre
    return any(np.inf in ray or (len(ray) > 1 and ray[-1] > max(ray[-2], start, -1e300)) for ray in rays)
