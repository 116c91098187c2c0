"""What an engine hands back, and the summaries of draws that may be weighted or correlated."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._util.arguments import Array
from .._util.display import figure
from ..draws import Draws
from ..draws.chains import error_of_mean
from ..draws.limits import plain_limits, weighted_limits
from ..draws.weights import normalised, resample

# These checks can fail even if the draws do come from the posterior.
PRIOR_INFLUENCE, FOLLOW_UP, ORDER = "pull of default priors", "chance of no plateau", "reversal of the order"
APPROXIMATION, ROBUST_SPREAD = "error of Lindley's means", "robust error over posterior sd"
KIND_OF_REPAIR = "range of the effectiveness"
_NOT_OF_THE_DRAWS = (PRIOR_INFLUENCE, FOLLOW_UP, ORDER, APPROXIMATION, ROBUST_SPREAD, KIND_OF_REPAIR)
# A check's name is a released index label of `Posterior.diagnostics`. Where that is obscure, text uses these words.
_TITLES = {
    PRIOR_INFLUENCE: "influence of the default priors",
    FOLLOW_UP: "probability that the follow-up is too short",
    ORDER: "evidence against the Ordered prior (in sds)",
    ROBUST_SPREAD: "ratio of robust standard error to posterior sd",
    KIND_OF_REPAIR: "width of the 95% interval of the repair effectiveness",
    "visits to each mode": "share of draws in each posterior mode (relative to its probability)",
    "share in other modes": "probability of other posterior modes",
    "error in the tails": "error factor of the tail probabilities",
    "drop from the peak": "maximum minus median of the log-posterior",
    "agreement with earlier tests": "p-value of agreement with earlier tests",
    "share out of range": "share of draws beyond the floating-point range",
    "share at the first failure": "share of draws with a threshold at the first failure",
    "share on one time": "share of draws with a component collapsed onto one time",
    "default priors off the time unit": "errors in the family's time= argument",
    "quadrature faults": "inaccurate numerical integrals",
}
_MOST_RESAMPLED = 100_000
# The statistics of NUTS that are kept: nutpie's name for each, and PyMC's name, which this library uses.
NUTS_STATS = {"diverging": "diverging", "depth": "tree_depth", "mean_tree_accept": "acceptance_rate", "logp": "lp"}
NUTS_STATS |= {name: name for name in ("energy", "step_size", "n_steps")}


class Check(NamedTuple):
    """One diagnostic. `advice` says, in plain words, what is wrong if it is not `ok`."""

    name: str
    value: float
    wanted: str
    ok: bool
    advice: str

    @property
    def title(self) -> str:
        return _TITLES.get(self.name, self.name)

    def __str__(self) -> str:
        return f"{self.title} {figure(float(f'{self.value:.4g}'))}"


@dataclass(frozen=True, eq=False)
class Sample:
    """Draws of `theta` as (chains, draws, parameters). Independent draws form a single chain.

    An engine gives whole points as `theta`. The `extras` are then split off, so in a result `theta` has no extras.
    A stack of tests has one more axis in front, over its tests, and its means and limits then have one too.
    """

    theta: Array
    markov: bool
    log_weights: Array | None = None
    ess: Array | None = None  # by position, where groups were resampled separately
    extras: dict[str, Array] = field(default_factory=dict)  # the priors' hyperparameters, as (chains, draws)
    stats: dict[str, Array] = field(default_factory=dict)  # the sampler's statistics, for each draw
    info: dict[str, Any] = field(default_factory=dict)  # plain numbers and text about the run
    checks: tuple[Check, ...] = ()

    @property
    def flat(self) -> Array:
        return self.theta.reshape(*self.theta.shape[:-3], -1, self.theta.shape[-1])

    @cached_property
    def weights(self) -> Array:
        n = self.flat.shape[-2]
        if self.log_weights is None:
            return np.full(self.flat.shape[:-1], 1 / n)
        # The proposal reaches where the posterior has next to no mass. There a quantity such as the mean life can
        # be vast enough to swamp a mean, in some runs and not in others. The mass left out is far below the noise.
        weights = normalised(self.log_weights)
        weights[weights < 1e-3 / n] = 0
        return np.asarray(weights / weights.sum(axis=-1, keepdims=True))

    @cached_property
    def draws(self) -> Draws:
        """The draws of a single test, with the chains joined."""
        return Draws(self.flat, self.weights, source="posterior draws")

    def of_tests(self, which: int | Array) -> Sample:
        """The draws of one test of a stack, or of several."""
        return Sample(self.theta[which], self.markov, None if self.log_weights is None else self.log_weights[which])

    @property
    def faults(self) -> list[str]:
        """Why the draws may not be from the posterior."""
        return [check.advice for check in self.checks if not check.ok and check.name not in _NOT_OF_THE_DRAWS]

    def exact_gamma(self, position: int | None) -> tuple[float, float] | None:
        """The shape and rate of a parameter's posterior, if it is known to be a gamma."""
        is_known = position is not None and "shape" in self.info
        return (self.info["shape"][position], self.info["rate"][position]) if is_known else None

    @cached_property
    def equally_weighted(self) -> Sample:
        """As chains for ArviZ. Independent draws are resampled by their weights, and cut into four."""
        if self.markov:
            return self
        chosen = resample(self.weights, min(len(self.flat), _MOST_RESAMPLED) // 4 * 4).reshape(4, -1)
        return Sample(
            self.flat[chosen], False, extras={name: values.ravel()[chosen] for name, values in self.extras.items()}
        )

    def _weighed(self, values: Array) -> Array:
        """`values`, with 0 at each draw of zero weight, where the value may not be finite."""
        return values if self.log_weights is None else np.where(self.weights > 0, values, 0.0)

    def mean(self, values: Array) -> Any:
        """The weighted mean of `values`, shape (..., draws), over the last axis."""
        with np.errstate(all="ignore"):
            return np.vecdot(self.weights, self._weighed(values))

    def mean_and_error(self, values: Array, positions: Array | None = None) -> tuple[Any, Any, Any]:
        """The mean, the sd, and the mean's Monte Carlo error."""
        mean = self.mean(values)
        with np.errstate(all="ignore"):
            # Scaled, so that squares of values near the ends of floating point stay finite.
            centred = self._weighed(values) - mean[..., None]
            unit = np.abs(centred).max(axis=-1)
            centred /= (unit + (unit == 0))[..., None]
            sd = unit * np.sqrt(np.vecdot(self.weights, centred**2))
            if self.markov:
                error = unit * error_of_mean(centred.reshape(self.theta.shape[:-1]))
            elif self.log_weights is not None:
                error = unit * np.linalg.norm(self.weights * centred, axis=-1)
            else:
                error = sd / np.sqrt(self.independent_size(positions))
        return mean, sd, np.where(np.isfinite(mean) & (sd != 0), error, sd)[()]

    def independent_size(self, positions: Array | None = None) -> float:
        """The effective sample size of independent draws, which may be weighted."""
        if self.ess is None:
            return float(1 / (self.weights @ self.weights))
        return float(np.min(self.ess if positions is None else self.ess[positions], initial=len(self.flat)))

    def median(self, values: Array) -> float:
        if self.log_weights is None:
            return float(np.median(values))
        order = np.argsort(values)  # a third of the time that np.quantile takes with weights
        return float(values[order[np.searchsorted(np.cumsum(self.weights[order]), 0.5)]])

    def limits(self, values: Array, prob: float, part: slice = slice(None)) -> Array:
        """The equal-tailed interval, then the highest-density one."""
        values = values[..., part]
        if self.log_weights is None and np.isfinite(values).all():
            return plain_limits(values, prob)
        return weighted_limits(values, self.weights[..., part], prob)
