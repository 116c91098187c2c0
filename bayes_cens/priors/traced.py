"""Priors whose density is written once, as a NumPy formula. Its derivatives and its compiled forms are derived."""

from __future__ import annotations

import inspect
from abc import abstractmethod
from collections.abc import Collection, Sequence
from copy import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .._util.arguments import Array, Seed, generator
from ..errors import InputError
from ..lifetimes import POSITIVE, REAL, Support
from . import released
from .base import Prior
from .factors import Factor, Formula
from .hierarchical import Hierarchical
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
    is a static method for the log-density, with its constant. It is called on symbols (traced), so it must use
    NumPy functions and no `if`. `quantile` supplies the draws. A `Model` checks that the two agree.

    Other Parameters
    ----------------
    *numbers
        The subclass's fields. Any may be a prior in place of a number, as in `bc.Gamma(2, bc.Uniform(0.1, 5))`. The
        result is then a hierarchical prior, which has `draw` and `to_pymc`, but no `quantile` or `logpdf`.
    **named
        The subclass's fields, by name.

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

    ends_with_bounds: ClassVar[bool] = False  # whether its last two fields are the ends of its support

    def __new__(cls, *numbers: Any, **named: Any) -> Any:
        has_hyperprior = any(isinstance(given, Prior) for given in (*numbers, *named.values()))
        if not has_hyperprior or cls.log_density is not TracedPrior.log_density:  # a hierarchy uses only `formula`
            return super().__new__(cls)
        bound = inspect.signature(cls.__init__).bind(None, *numbers, **named)
        bound.apply_defaults()
        return Hierarchical.of(cls, dict(list(bound.arguments.items())[1:]))

    @property
    def support(self) -> Support:
        """The prior's support: the positive numbers, unless a subclass returns `bc.lifetimes.Support.of(a, b)`."""
        return POSITIVE

    @staticmethod
    @abstractmethod
    def formula(*arguments: Any, **named: Any) -> Any:
        """The normalised log-density inside the support, given the value and then the fields. It is traced."""

    @abstractmethod
    def quantile(self, p: Any) -> Array:
        """The value below which the prior has probability `p`. A subclass may use SciPy to compute it.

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
            An integer or a NumPy generator, for reproducible draws.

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

    def sample_given(self, numbers: Collection[Any], rng: np.random.Generator, shape: Any, positive: bool) -> Array:
        """As `sample`, with these arrays in place of the fields. The arrays broadcast to `shape`."""

        def sample(shape: Any, *fields: Any) -> Array:
            other = copy(self)
            other._settle(**dict(zip(self.arguments(), fields, strict=True)))
            return other.sample(rng, shape, positive)

        try:
            return sample(shape, *numbers)
        except (TypeError, ValueError):  # a user's `quantile` need not take arrays for its fields
            one_by_one = np.vectorize(lambda *fields: sample((1, 1), *fields).item(), [float])
            return np.asarray(one_by_one(*(np.broadcast_to(number, shape) for number in numbers)))

    def formula_on(self, support: Support) -> Formula:
        """The formula of its log-density, for a parameter with this domain."""
        return self.formula

    def is_normal_on(self, support: Support) -> bool:
        """Whether such a parameter's unconstrained value is normal, with the first two fields as its mean and sd."""
        return False

    def range(self, positive: bool) -> Support:
        return self.support

    def check_formula(self) -> None:
        if not type(self).__module__.startswith(f"{__package__}."):  # ours are tested, and serve extreme numbers too
            verify(self)

    def check(self, key: str, support: Support) -> None:
        self.check_formula()
        super().check(key, support)

    def check_support(self, key: str, positive: bool) -> None:
        if positive and self.support.lower < 0:
            raise InputError(f"{key} is positive, but {self} allows negative values.")

    def factors(self, positions: Sequence[int], support: Support) -> Sequence[Factor]:
        rows, numbers = np.reshape(positions, (-1, 1)), list(self.arguments().values())
        if self.range(support == POSITIVE) == support:
            return [Factor.of(unconstrained, rows, numbers, (self.formula_on(support), support))]
        return [Factor.of(_within, rows, [self.support.lower, self.support.upper, *numbers], (self.formula, support))]

    def to_pymc(self, name: str, *, positive: bool = False, **kwargs: Any) -> TensorVariable:
        return self.variable(name, *self.arguments().values(), positive=positive, **kwargs)

    def variable(self, name: str, *hyper: Any, positive: bool, **kwargs: Any) -> TensorVariable:
        """The PyMC variable of this kind, with these numbers or PyMC variables in place of the fields."""
        import pymc as pm
        import pytensor.tensor as pt

        from ..formulas.tensors import apply

        support, median = self.support, float(self.quantile(0.5))

        def ends(*fields: Any) -> tuple[Any, ...]:
            if self.ends_with_bounds:
                return fields[-2:]
            return tuple(end if np.isfinite(end) else None for end in (support.lower, support.upper))

        def logp(value: Any, *fields: Any) -> Any:
            lower, upper = fields[-2:] if self.ends_with_bounds else (support.lower, support.upper)
            return pt.switch((value >= lower) & (value <= upper), apply(self.formula, value, *fields), -np.inf)

        def support_point(variable: Any, size: Any, *fields: Any) -> Any:
            if not self.ends_with_bounds:
                return pt.full_like(variable, median)
            share = (median - support.lower) / (support.upper - support.lower)
            return pt.full_like(variable, fields[-2] + share * (fields[-1] - fields[-2]))

        # PyMC gives a CustomDist no transform, and starts it at 0.
        return pm.CustomDist(
            name,
            *(pt.as_tensor(number, dtype="float64") for number in hyper),
            logp=logp,
            random=lambda *fields, rng, size: self.sample_given(fields, rng, size, False),
            support_point=support_point,
            default_transform=None if support == REAL else pm.distributions.transforms.Interval(bounds_fn=ends),
            **kwargs,
        )


def unconstrained(formula: Formula, support: Support, u: Any, *numbers: Any) -> Any:
    """The log-density of the unconstrained value u, from the `formula` for the natural value and the Jacobian."""
    return formula(support.natural(u), *numbers) + support.log_slope(u)


def _within(formula: Formula, support: Support, u: Any, lower: Any, upper: Any, *numbers: Any) -> Any:
    """As `unconstrained`, for a prior that rules out values beyond `lower` and `upper`."""
    value, inside = support.natural(u), unconstrained(formula, support, u, *numbers)
    return np.where(value < lower, -np.inf, np.where(value > upper, -np.inf, inside))
