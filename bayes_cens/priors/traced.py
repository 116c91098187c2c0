"""Priors whose density is written once, as a NumPy formula. Its derivatives and its compiled forms are derived."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._util.arguments import Array, Seed, generator
from ..errors import InputError
from ..lifetimes import POSITIVE, REAL, Support
from . import released
from .base import Prior
from .factors import Factor, Formula
from .verification import verify

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable


@dataclass(frozen=True, repr=False)
class TracedPrior(Prior):
    """A prior that gives its `factors` as graphs."""

    @abstractmethod
    def factors(self, positions: Sequence[int], support: Support) -> Sequence[Factor]: ...

    def log_density(self, theta: Array, positive: bool) -> Array:
        factors = self.factors(range(theta.shape[-1]), POSITIVE if positive else REAL)
        return np.asarray(sum(factor.log_density(theta) for factor in factors))

    derivatives = released.derivatives


@dataclass(frozen=True, repr=False)
class FormulaPrior(TracedPrior):
    """The class to subclass for a prior of your own, on one parameter.

    Make a frozen dataclass whose fields are the prior's numbers, and give it two methods. `formula(value, *fields)`
    is a static method for the log-density, with its constant. It is traced, as a `Family`'s formulas are.
    `quantile` supplies the draws. A `Model` checks that the two agree.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> import numpy as np
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class HalfCauchy(bc.FormulaPrior):
    ...     scale: float
    ...
    ...     @staticmethod
    ...     def formula(value, scale):
    ...         return np.log(2 / np.pi / scale) - np.log1p((value / scale) ** 2)
    ...
    ...     def quantile(self, p):
    ...         return self.scale * np.tan(np.pi * p / 2)
    >>> bc.Model("weibull", priors={"shape": HalfCauchy(2)})
    Model: weibull
    Prior: shape ~ HalfCauchy(scale=2)
    """

    @property
    def support(self) -> Support:
        """The values that it allows: the positive ones, unless a subclass gives `bc.lifetimes.Support.of(a, b)`."""
        return POSITIVE

    @staticmethod
    @abstractmethod
    def formula(*arguments: Any, **named: Any) -> Any:
        """The normalised log-density inside the support, given the value and then the fields. It is traced."""

    @abstractmethod
    def quantile(self, p: Any) -> Array:
        """The value below which the prior has probability `p`. It is not traced, so a subclass's may use SciPy.

        Parameters
        ----------
        p
            A probability, or an array of them.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> bc.Uniform(0, 10).quantile([0.25, 0.5]).tolist()
        [2.5, 5.0]
        """

    def logpdf(self, x: Any) -> Array:
        """The log-density at `x`; minus infinity outside the support.

        Parameters
        ----------
        x
            A value, or an array of them.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> bc.Gamma(1, 1).logpdf([2, -1]).tolist()
        [-2.0, -inf]
        """
        x = np.asarray(x, float)
        with np.errstate(all="ignore"):
            inside = self.formula(x, *self.arguments().values())
        return np.where(self.support.holds(x) | np.isnan(x), inside, -np.inf)[()]

    def draw(self, size: int, seed: Seed = None) -> Array:
        """Random values from the prior.

        Parameters
        ----------
        size
            The number of draws.
        seed
            An integer or a NumPy generator, for draws that repeat.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> bc.Gamma(4, 2).draw(10_000, seed=1).mean().round(1).item()
        2.0
        """
        positive = self.support == POSITIVE
        drawn = self.sample(generator(seed), (size, 1), positive)[:, 0]
        return np.exp(drawn) if positive else drawn

    def sample(self, rng: np.random.Generator, shape: tuple[int, int], positive: bool) -> Array:
        values = np.asarray(self.quantile(rng.random(shape)), float)
        return np.log(values) if positive else values

    def range(self, positive: bool) -> Support:
        return self.support

    def check(self, key: str, support: Support) -> None:
        if not type(self).__module__.startswith(f"{__package__}."):  # ours are tested, and serve extreme numbers too
            verify(self)
        super().check(key, support)

    def check_support(self, key: str, positive: bool) -> None:
        if positive and self.support.lower < 0:
            raise InputError(f"{key} is positive, but {self} allows negative values.")

    def factors(self, positions: Sequence[int], support: Support) -> Sequence[Factor]:
        rows, numbers = np.reshape(positions, (-1, 1)), list(self.arguments().values())
        if self.support == support:
            return [Factor.of(unconstrained, rows, numbers, (self.formula, support))]
        return [Factor.of(_within, rows, [self.support.lower, self.support.upper, *numbers], (self.formula, support))]

    def to_pymc(self, name: str, *, positive: bool = False, **kwargs: Any) -> TensorVariable:
        import pymc as pm
        import pytensor.tensor as pt

        from ..formulas.tensors import apply

        lower, upper = self.support.lower, self.support.upper
        numbers = [np.float64(number) for number in self.arguments().values()]

        def logp(value: Any) -> Any:
            return pt.switch((value >= lower) & (value <= upper), apply(self.formula, value, *numbers), -np.inf)

        # PyMC gives a CustomDist no transform, and starts it at 0.
        ends = [end if np.isfinite(end) else None for end in (lower, upper)]
        return pm.CustomDist(
            name,
            logp=logp,
            random=lambda rng, size: self.quantile(rng.random(size)),
            support_point=lambda variable, size: pt.full_like(variable, float(self.quantile(0.5))),
            default_transform=None if self.support == REAL else pm.distributions.transforms.Interval(*ends),
            **kwargs,
        )


def unconstrained(formula: Formula, support: Support, u: Any, *numbers: Any) -> Any:
    """The log-density of the unconstrained value u, from the `formula` for the natural value and the Jacobian."""
    return formula(support.natural(u), *numbers) + support.log_slope(u)


def _within(formula: Formula, support: Support, u: Any, lower: Any, upper: Any, *numbers: Any) -> Any:
    """As `unconstrained`, for a prior that rules out values beyond `lower` and `upper`."""
    value, inside = support.natural(u), unconstrained(formula, support, u, *numbers)
    return np.where(value < lower, -np.inf, np.where(value > upper, -np.inf, inside))
