"""The beta-gamma prior, and its Dirichlet-gamma form for more than two groups."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from scipy.special import gammaln

from ..._util.arguments import Array, Seed, generator, number
from ...errors import InputError, listed
from ...formulas import tracing
from ...lifetimes import Support
from .. import released
from ..base import Prior, log_gamma_draws
from ..factors import Factor
from ..traced import TracedPrior

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable


@dataclass(frozen=True, repr=False, init=False)
class BetaGamma(TracedPrior):
    """A joint prior for a positive parameter in every group: the total is gamma, and the shares are Dirichlet.

    Give one weight for each group, in the order of `data.groups`. The values correlate positively when `a0`
    is less than the sum of the weights, and are independent gammas when it equals that sum.

    Parameters
    ----------
    a0
        The shape of the total's gamma distribution.
    b0
        Its rate.
    a
        The first group's weight, or a list of all the weights.
    b
        The second group's weight.
    *more
        Any further groups' weights.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.Model("genexp", shared=["rate"], priors={"shape": bc.BetaGamma(3.5, 1, 1, 1.3)})
    Model: genexp, shared rate
    Prior: shape ~ BetaGamma(3.5, 1, 1, 1.3)
    """

    definition = (
        "Under BetaGamma(a0, b0, a, b, ...), the sum of the groups' values is Gamma(shape=a0, rate=b0), and their "
        "shares of that sum are independently Dirichlet(a, b, ...)."
    )
    joint: ClassVar[bool] = True
    a0: float
    b0: float
    weights: tuple[float, ...]

    def __init__(self, a0: float, b0: float, a: Any, b: float | None = None, *more: float):
        weights = list(a) if b is None and not more and isinstance(a, list | tuple | np.ndarray) else [a, b, *more]
        if len(weights) < 2 or weights[1] is None:
            raise InputError("BetaGamma takes a0, b0 and a weight for each of at least two groups.")
        a0, b0, *checked = (number("Each BetaGamma argument", v, positive=True) for v in (a0, b0, *weights))
        self._settle(a0=a0, b0=b0, weights=tuple(checked))

    @classmethod
    def from_mean_sd(cls, means: Any, total_sd: float, concentration: float | None = None) -> Self:
        """The prior with these means, whose total has this standard deviation.

        Parameters
        ----------
        means
            The prior mean in each group.
        total_sd
            The prior sd of the values' sum.
        concentration
            The sum of the weights: a larger sum makes the groups' ratios more certain. By default the groups are
            independent.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> bc.BetaGamma.from_mean_sd([1, 3], total_sd=2)
        BetaGamma(4, 1, 1, 3)
        """
        means = [number("means", mean, positive=True) for mean in np.atleast_1d(means).tolist()]
        if not means:
            raise InputError("means needs a value for each group.")
        total, sd = sum(means), number("total_sd", total_sd, positive=True)
        a0 = total / sd * (total / sd)
        concentration = a0 if concentration is None else number("concentration", concentration, positive=True)
        return cls(a0, total / sd / sd, [concentration * mean / total for mean in means])

    def logpdf(self, x: Any) -> Array:
        """The log-density at `x`.

        Parameters
        ----------
        x
            A value for each group, or an array whose last axis runs over the groups.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> bc.BetaGamma(2, 1, 1, 1).logpdf([1, 2]).round(6).item()  # two independent unit exponentials
        -3.0
        """
        if np.shape(x)[-1:] != (len(self.weights),):
            raise InputError(f"{self} takes a value for each of {len(self.weights)} groups, along the last axis.")
        with np.errstate(all="ignore"):
            theta = np.log(np.asarray(x, float))
            density = self.log_density(theta, True) - theta.sum(axis=-1)
        return np.where(np.any(np.asarray(x) <= 0, axis=-1), -np.inf, density)[()]

    def draw(self, size: int, seed: Seed = None) -> Array:
        """Random values, with a row for each draw and a column for each group.

        Parameters
        ----------
        size
            The number of draws.
        seed
            An integer or a NumPy generator, for reproducible draws.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> bc.BetaGamma(4, 1, 1, 3).draw(10_000, seed=1).mean(axis=0).round().tolist()
        [1.0, 3.0]
        """
        return np.exp(self.sample(generator(seed), (size, len(self.weights)), True))

    def to_pymc(self, name: str, *, positive: bool = True, **kwargs: Any) -> TensorVariable:
        import pymc as pm

        kwargs.pop("shape", None)
        total = pm.Gamma(f"{name}_total", self.a0, self.b0)
        if len(self.weights) == 2:
            share = pm.Beta(f"{name}_share", *self.weights)
            return pm.Deterministic(name, total * pm.math.stack([share, 1 - share]), **kwargs)
        return pm.Deterministic(name, total * pm.Dirichlet(f"{name}_share", np.array(self.weights), **kwargs), **kwargs)

    def latent(self, name: str, theta: Array, positive: bool, extras: Mapping[str, Array]) -> dict[str, Array]:
        log_total = np.logaddexp.reduce(theta, axis=-1)
        share = np.exp(theta - log_total[..., None])
        return {f"{name}_total": np.exp(log_total), f"{name}_share": share[..., 0] if len(self.weights) == 2 else share}

    form, stand_in = released.beta_gamma_form, released.itself

    def completed(self, names: Sequence[str], default: Callable[[], Prior | None]) -> Prior:
        if len(self.weights) != len(names):
            raise InputError(f"{self} has {len(self.weights)} weights, but needs one for each of {listed(names)}.")
        return self

    def factors(self, positions: Sequence[int], support: Support) -> Sequence[Factor]:
        return [Factor.of(log_density, list(positions), (self.a0, self.b0, *self.weights), (len(self.weights),))]

    def sample(self, rng: np.random.Generator, shape: tuple[int, int], positive: bool) -> Array:
        parts = log_gamma_draws(rng, np.array(self.weights), shape)
        log_total = log_gamma_draws(rng, self.a0, (shape[0], 1)) - math.log(self.b0)
        return np.asarray(log_total + parts - np.logaddexp.reduce(parts, axis=-1, keepdims=True))

    def arguments(self) -> dict[str, Any]:
        return {"a0": self.a0, "b0": self.b0, "a": list(self.weights)}

    def __repr__(self) -> str:
        return f"BetaGamma({', '.join(f'{value:.6g}' for value in (self.a0, self.b0, *self.weights))})"


def log_density(n_groups: int, *arguments: Any) -> Any:
    """The log-density of the values' logs: the total is gamma, and the shares are Dirichlet."""
    logs, (a0, b0, *weights) = arguments[:n_groups], arguments[n_groups:]
    log_sum, concentration = tracing.log_total(logs), tracing.total(weights)
    gamma = a0 * np.log(b0) - gammaln(a0) + a0 * log_sum - b0 * np.exp(log_sum)
    log_beta = tracing.total([gammaln(weight) for weight in weights]) - gammaln(concentration)
    weighted_logs = tracing.total([weight * log for weight, log in zip(weights, logs, strict=True)])
    return gamma + weighted_logs - concentration * log_sum - log_beta
