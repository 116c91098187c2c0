"""Weighted values of the parameters: the one form in which a fit hands on its uncertainty."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._util.arguments import Array
from ..errors import InputError
from .weights import resample

LEAST_IN_A_TAIL = 4.99  # draws or resamples: five, less rounding
_MOST_BIAS = 0.75  # in sds. Correcting for more would leave the limits to a handful of resamples


@dataclass(frozen=True, eq=False, repr=False)
class Draws:
    """Values of a fit's parameters: a posterior's draws, a bootstrap's refits, or draws from a normal distribution.

    Parameters
    ----------
    theta
        Shape (draws, parameters), in the order of the fit's `names` and then any random effects. Each parameter is on
        the real line: as its log if it is positive, and as its logit if it is bounded.
    weights
        One for each draw. By default they are equal.
    source
        What the draws are, as a plural noun. A forecast records it.
    estimate
        The point estimate, if the draws describe its sampling error. Means are then taken at this point.
    has_predicted_effects
        Whether the estimate includes predictions of random effects. Those stay uncertain in a sample of any size, so
        means are then taken over the draws.
    is_biased
        Whether the draws are plain bootstrap refits, whose bias forecasts should correct.
    warnings
        Messages to issue whenever the draws are used.
    warning_if_uncorrected
        The message to issue when biased draws are used without that correction.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> import numpy as np
    >>> bc.Draws(np.log([[0.01], [0.02]]), weights=[3, 1]).weights.tolist()
    [0.75, 0.25]
    """

    theta: Array
    weights: Any = None
    _: KW_ONLY
    source: str = "draws"
    estimate: Array | None = None
    has_predicted_effects: bool = False
    is_biased: bool = False
    warnings: tuple[str, ...] = ()
    warning_if_uncorrected: str | None = None

    def __post_init__(self) -> None:
        theta = np.asarray(self.theta, float)
        if theta.ndim != 2 or not len(theta):
            raise InputError(f"theta must have a row for each draw and a column for each parameter, not {theta.shape}.")
        weights = np.ones(len(theta)) if self.weights is None else np.asarray(self.weights, float)
        if weights.shape != (len(theta),) or not np.all((weights >= 0) & (weights < np.inf)) or not weights.any():
            raise InputError("weights must be a finite number for each draw: none negative, and not all 0.")
        if self.is_biased and self.estimate is None:
            raise InputError("With is_biased=True, the draws need the estimate to measure their bias. Give estimate=.")
        if not (is_kept := weights > 0).all():  # a draw with no weight may have no value
            theta, weights = theta[is_kept], weights[is_kept]
        if np.isnan(theta).any():
            raise InputError(f"Draw {np.isnan(theta).any(axis=1).argmax() + 1:,} has a parameter that is not a number.")
        estimate = None if self.estimate is None else np.asarray(self.estimate, float)
        if estimate is not None and estimate.shape != theta.shape[1:]:
            raise InputError(f"The estimate must have one value for each of the {theta.shape[1]} columns of theta.")
        vars(self).update(theta=theta, weights=weights / weights.sum(), estimate=estimate)

    def __len__(self) -> int:
        return len(self.theta)

    def __repr__(self) -> str:
        return f"{len(self):,} {self.source}"

    def resampled(self, size: int) -> Draws:
        """Exactly `size` draws of equal weight, by systematic resampling."""
        return replace(self, theta=self.theta[resample(self.weights, size)], weights=None)

    def thinned(self, most: int) -> Draws:
        """At most `most` draws. Resampling adds error, so a smaller set is returned unchanged, with its weights."""
        return self.resampled(most) if len(self) > most else self

    def equally_weighted(self, most: int) -> Array:
        """At most `most` equally weighted values of `theta`, shape (draws, parameters)."""
        return self.resampled(min(most, len(self))).theta

    def at_random(self, size: int, rng: np.random.Generator) -> Array:
        """Independent values of `theta`, drawn by their weights, shape (size, parameters)."""
        return self.theta[rng.choice(len(self), size, p=self.weights)]

    def too_few_for(self, prob: float, remedy: str) -> tuple[str, ...]:
        """A warning if limits at this level would rest on fewer than five draws in a tail."""
        if len(self) * (1 - prob) / 2 >= LEAST_IN_A_TAIL:
            return ()
        return (
            f"Only {len(self):,} usable draws are available, which is too few for accurate {prob:.1%} limits. {remedy}",
        )

    @property
    def points(self) -> Array:
        """The draws, followed by any estimate. `centre` and `quantiles` take values at these, along the first axis."""
        return self.theta if self.estimate is None else np.vstack([self.theta, self.estimate])

    def centre(self, values: Array) -> Array:
        """The weighted mean over the draws; or the value at the estimate, if there is one without random effects."""
        if self.estimate is None or self.has_predicted_effects:
            return np.asarray(np.average(values[: len(self)], 0, self.weights))
        return np.asarray(values[-1])

    def quantiles(self, outcomes: Array, expected: Array, probs: list[float]) -> Array:
        """Quantiles of `outcomes` that were drawn at each point, where their means were `expected`.

        For a function of the parameters, the two are the same. The result has shape (probs, *outcomes.shape[1:]).
        """
        n, weights = len(self), self.weights if np.ptp(self.weights) else None
        if self.is_biased:
            weights = (_bias_correction(expected[:n], expected[n]).T * self.weights).T
        quantile = np.nanquantile if np.isnan(outcomes[:n]).any() else np.quantile  # as of a hazard past the support
        return np.asarray(quantile(outcomes[:n], probs, axis=0, weights=weights, method="inverted_cdf"))


def _bias_correction(refitted: Array, estimated: Array) -> Array:
    """Efron's bias correction, as a weight for each resample.

    The refits are biased from the estimate as the estimate is from the truth, so unweighted they carry the bias twice.
    If a share Phi(z0) of them lies below the estimate, the weights move their normal scores by 2 z0.
    """
    below = (np.mean(refitted < estimated, axis=0) + np.mean(refitted <= estimated, axis=0)) / 2
    bias = np.clip(ndtri(below), -_MOST_BIAS, _MOST_BIAS)
    ranks = np.argsort(np.argsort(refitted, axis=0), axis=0)
    return np.asarray(np.exp(2 * bias * ndtri((ranks + 0.5) / len(refitted))))
