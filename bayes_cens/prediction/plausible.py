"""Parameters that a fit leaves plausible, whichever way it found them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from .._util.arguments import Array
from ..model.layout import Layout

LEAST_IN_A_TAIL = 4.99  # draws or resamples: five, less rounding
_MOST_BIAS = 0.75  # in sds. Correcting for more would leave the limits to a handful of resamples


@dataclass(frozen=True, eq=False)
class Plausible:
    """Equally weighted draws of `theta`: a posterior's, or the refits of a bootstrap about an `estimate`."""

    layout: Layout
    theta: Array
    how: str
    estimate: Array | None = None
    warnings: tuple[str, ...] = ()
    is_biased: bool = False  # whether the draws are plain refits, which lean as the estimate does

    @property
    def points(self) -> Array:
        """The draws, and then any estimate. The methods below take values at these, along the first axis."""
        return self.theta if self.estimate is None else np.vstack([self.theta, self.estimate])

    @property
    def flat(self) -> Array:
        return self.theta

    @property
    def weights(self) -> Array:
        return np.full(len(self.theta), 1 / len(self.theta))

    def thinned(self, most: int) -> Array:
        return np.arange(min(most, len(self.theta)))

    def at_random(self, size: int, rng: np.random.Generator) -> Array:
        return self.theta[rng.integers(len(self.theta), size=size)]

    def too_few_for(self, prob: float, way_on: str) -> tuple[str, ...]:
        """A caution, if so."""
        if len(self.theta) * (1 - prob) / 2 >= LEAST_IN_A_TAIL:
            return ()
        return (f"Only {len(self.theta):,} usable draws place {prob:.1%} limits poorly. {way_on}",)

    def centre(self, values: Array) -> Array:
        """The value at the estimate, or else the mean."""
        return np.asarray(values.mean(axis=0) if self.estimate is None else values[-1])

    def quantiles(self, outcomes: Array, expected: Array, probs: list[float]) -> Array:
        """Of `outcomes` that were drawn at each point, where they have these `expected` values."""
        n = len(self.theta)
        weights = _without_bias(expected[:n], expected[n]) if self.is_biased else None
        return np.asarray(np.quantile(outcomes[:n], probs, axis=0, weights=weights, method="inverted_cdf"))


def _without_bias(refitted: Array, estimated: Array) -> Array:
    """Efron's bias correction, as a weight for each resample.

    Refits miss the estimate as that misses the truth, so unweighted they would carry its bias twice. If a share Phi(z0)
    of them lies below the estimate, the weights move their normal scores by 2 z0.
    """
    below = (np.mean(refitted < estimated, axis=0) + np.mean(refitted <= estimated, axis=0)) / 2
    bias = np.clip(ndtri(below), -_MOST_BIAS, _MOST_BIAS)
    ranks = np.argsort(np.argsort(refitted, axis=0), axis=0)
    return np.asarray(np.exp(2 * bias * ndtri((ranks + 0.5) / len(refitted))))
