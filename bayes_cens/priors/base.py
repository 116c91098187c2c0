"""The interface that every prior implements."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .._util.arguments import Array
from ..errors import EngineError, InputError
from ..lifetimes import POSITIVE, REAL, Support
from .factors import Factor, OpaqueFactor, Transform

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

_WIDEST_WITHIN_BOUNDS = 1.5  # about the sd of a uniform's logit, or of an exponential's log


@dataclass(frozen=True, repr=False)
class Prior(ABC):
    """The base of all priors. Subclass it only for a density that a `FormulaPrior` cannot express.

    A subclass is a frozen dataclass with `log_density`, `sample` and `to_pymc`, and nothing checks that they agree.
    NUTS uses `to_pymc`, and compiles at each fit. Importance sampling, Metropolis-Hastings and Laplace's method use
    `log_density`. By default it is accepted for positive parameters only; to allow a real parameter, override
    `check_support` to do nothing.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> import numpy as np
    >>> from dataclasses import dataclass
    >>> from scipy import stats
    >>> @dataclass(frozen=True)
    ... class Exponential(bc.Prior):
    ...     mean: float
    ...
    ...     def log_density(self, theta, positive):
    ...         return stats.expon.logpdf(np.exp(theta[..., 0]), scale=self.mean) + theta[..., 0]
    ...
    ...     def sample(self, rng, shape, positive):
    ...         return np.log(rng.exponential(self.mean, shape))
    ...
    ...     def to_pymc(self, name, *, positive=False, **kwargs):
    ...         import pymc as pm
    ...
    ...         return pm.Exponential(name, 1 / self.mean, **kwargs)
    >>> bc.Model("weibull", priors={"shape": Exponential(2)})
    Model: weibull
    Prior: shape ~ Exponential(mean=2)
    """

    is_prior: ClassVar[bool] = True  # for the layers below, which cannot import this class

    joint: ClassVar[bool] = False  # whether it covers a parameter's values in all groups, and not just one
    is_of_series: ClassVar[bool] = False  # whether it is joint over a numbered series of parameters, not over groups
    proper: ClassVar[bool] = True
    definition: ClassVar[str] = ""  # a sentence for `Posterior.methods`, if the printed name and numbers do not suffice
    is_cut: ClassVar[bool] = False  # whether it rules out some combinations of the values in its range

    @abstractmethod
    def to_pymc(self, name: str, *, positive: bool = False, **kwargs: Any) -> TensorVariable:
        """Add the prior to the PyMC model in context, and return the variable.

        Parameters
        ----------
        name
            The variable's name.
        positive
            Whether the parameter is positive, with domain (0, infinity).
        **kwargs
            For the PyMC distribution, such as `dims` or `shape`.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> import pymc as pm
        >>> with pm.Model() as model:
        ...     shape = bc.Gamma(4, 2).to_pymc("shape", positive=True)
        >>> model.free_RVs == [shape]
        True
        """

    @abstractmethod
    def log_density(self, theta: Array, positive: bool) -> Array:
        """The log-density of the values' logs if `positive`, Jacobian included, and otherwise of the values.

        Parameters
        ----------
        theta
            The logs, or the values. The last axis runs over the prior's parameters, so it usually has length 1.
        positive
            Whether the parameter is positive, with domain (0, infinity).

        Returns
        -------
        Array
            An array with the shape of `theta`, without its last axis.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> import numpy as np
        >>> bc.Gamma(1, 1).log_density(np.log([[1.0], [2.0]]), positive=True).round(3).tolist()  # log(x) - x
        [-1.0, -1.307]
        """

    @abstractmethod
    def sample(self, rng: np.random.Generator, shape: tuple[int, int], positive: bool) -> Array:
        """Draws of the values' logs if `positive`, and otherwise of the values.

        Parameters
        ----------
        rng
            The NumPy generator to draw from.
        shape
            The shape of the result: (number of draws, number of parameters that the prior covers).
        positive
            Whether the parameter is positive, with domain (0, infinity).

        Examples
        --------
        >>> import bayes_cens as bc
        >>> import numpy as np
        >>> bc.LogNormal(3, 0.1).sample(np.random.default_rng(1), (1000, 1), positive=True).mean().round(1).item()
        3.0
        """

    def conditional_on(self) -> str | tuple[str, ...] | None:
        """The free parameters that it depends on. `sample` and `to_pymc` take their unconstrained values as `given`."""
        return None

    def marginals(self) -> list[Prior] | None:
        """The marginal prior of each value, if `Posterior.priors` should list those in place of the joint prior."""
        return None

    def restraint(self, values: Array, support: Support) -> Array:
        """The part of the log-density at `values` that would vanish if the prior were made infinitely wide."""
        factors = self.factors(range(values.shape[-1]), support)
        return np.asarray(sum(factor.log_density(values) for factor in factors))

    def soft_edges(self) -> tuple[float, float] | None:
        """The unconstrained values beyond which the density falls fast enough to hide a heavy likelihood tail."""
        return None

    def stacks_with(self, other: Prior) -> bool:
        """Whether `stacked` can make one PyMC vector of the two."""
        return False

    @classmethod
    def stacked(cls, priors: Sequence[Any], name: str, *, positive: bool, **kwargs: Any) -> Any:
        """As `to_pymc`, for a vector with these priors."""
        raise NotImplementedError

    def range(self, positive: bool) -> Support:
        """The prior's support."""
        return POSITIVE if positive else REAL

    def bounds(self, support: Support) -> Array:
        """The ends of its `range`, unconstrained."""
        allowed = self.range(support == POSITIVE)
        with np.errstate(divide="ignore"):
            return np.asarray(support.unconstrained(np.array([allowed.lower, allowed.upper])))

    def check_support(self, key: str, positive: bool) -> None:
        if not positive:
            raise InputError(f"{key} can be negative, but {self} allows positive values only. Use Normal.")

    def check(self, key: str, support: Support) -> None:
        """Raise an error if the prior does not suit the domain of the parameter `key`."""
        if support in (REAL, POSITIVE):
            self.check_support(key, support == POSITIVE)
        elif not support.covers(self.range(False)):
            raise InputError(f"{key} is {support}, but {self} allows other values. Use Beta, Uniform or LogitNormal.")

    @property
    def takes_default(self) -> bool:
        """Whether `completed` has anything to take from the default prior."""
        return False

    def completed(self, names: Sequence[str], default: Callable[[], Prior | None]) -> Prior:
        """A joint prior for these values, with anything that was left out taken from their default prior."""
        return self

    def covering(self, name: str, size: int, support: Support) -> Prior:
        """The prior as a fit holds it, for `size` values that go by this name."""
        return self

    def extras(self, name: str, support: Support) -> dict[str, tuple[Prior, Support]]:
        """The hyperparameters, each with its prior and domain. Their positions follow those that this prior covers."""
        return {}

    def factors(self, positions: Sequence[int], support: Support) -> Sequence[Factor | OpaqueFactor]:
        """Its log-density over the unconstrained values."""

        def on_arrays(theta: Array) -> Array:
            if support in (REAL, POSITIVE):
                return self.log_density(theta, support == POSITIVE)
            return np.asarray(self.log_density(support.natural(theta), False) + support.log_slope(theta).sum(axis=-1))

        def on_tensors(theta: Any, numbers: list[Any]) -> Any:
            from ..formulas.tensors import apply

            natural = self._pymc_logp(apply(support.natural, theta), numbers, support == POSITIVE)
            return natural.sum() + apply(support.log_slope, theta).sum()

        structure, numbers = self._compiles_as()
        return [OpaqueFactor(tuple(positions), (structure, support), numbers, on_arrays, on_tensors)]

    def _compiles_as(self) -> tuple[Hashable, list[float]]:
        """A key for `_pymc_logp`'s graph, and the numbers that can change without changing the graph."""
        return object(), []  # nothing is known of what this prior holds, so it shares no compilation

    def _pymc_logp(self, values: Any, numbers: list[Any], positive: bool) -> Any:
        import pymc as pm

        with pm.Model(model=None) as scratch:
            variable = self.to_pymc("prior", positive=positive, **({"shape": values.type.shape} if self.joint else {}))
        if scratch.free_RVs != [variable] or scratch.potentials:
            raise EngineError(
                f"The default NUTS sampler cannot compile the prior {self}, because its to_pymc does not make exactly "
                "one PyMC variable. Use nuts_sampler='nutpie' or method='importance'."
            )
        return pm.logp(variable, values)

    def changes(self, positions: Sequence[int], support: Support, theta: Array, sd: Array) -> list[Transform]:
        """Changes of variable that ease sampling, given rough estimates. By default they enforce the prior's bounds."""
        allowed = self.range(support == POSITIVE)
        if allowed == support:
            return []
        rows, ends, given = np.reshape(positions, (-1, 1)), (allowed.lower, allowed.upper), (support, type(allowed))
        return [Transform.of(_into_range, _out_of_range, rows, ends, given, _WIDEST_WITHIN_BOUNDS)]

    def start(self, theta: Array, sd: Array, support: Support) -> tuple[Array, Array]:
        """From rough estimates and their sds: a start for the values and then its `extras`, and the extras' sds."""
        if self.range(support == POSITIVE) != support:
            lowest, highest = self.bounds(support)
            margin = np.minimum(sd / 2, (highest - lowest) / 4)
            theta = np.clip(theta, lowest + margin, highest - margin)
        return theta, np.zeros(0)

    def stand_in(self, positive: bool) -> Prior | None:
        """A smooth approximation, for finding the posterior mode. With None, a normal is fitted to prior draws."""
        return None

    def latent(self, name: str, theta: Array, positive: bool, extras: Mapping[str, Array]) -> dict[str, Array]:
        """The variables from which `to_pymc` builds the parameter, from draws of it, its `given` and `extras`."""
        return {}

    def arguments(self) -> dict[str, Any]:
        """The constructor arguments that rebuild this prior."""
        return {f.name: getattr(self, f.name) for f in fields(self)}

    def with_arguments(self, **changes: Any) -> Prior:
        """A prior of the same kind, with some constructor arguments changed."""
        return type(self)(**(self.arguments() | changes))

    def _settle(self, **values: Any) -> None:
        vars(self).update(values)

    def __repr__(self) -> str:
        shown = (f"{k}={v:.6g}" if isinstance(v, float) else f"{k}={v}" for k, v in self.arguments().items())
        return f"{type(self).__name__}({', '.join(shown)})"


def as_formula(prior: Prior) -> str:
    """The `repr` of a default prior, whose class is private: its distribution, in brackets to delimit it."""
    return f"<{prior}>"


def _into_range(support: Support, kind: type[Support], x: Any, lower: Any, upper: Any) -> Any:
    return support.unconstrained(kind(lower, upper).natural(x))


def _out_of_range(support: Support, kind: type[Support], u: Any, lower: Any, upper: Any) -> Any:
    return kind(lower, upper).unconstrained(support.natural(u))


def log_gamma_draws(rng: np.random.Generator, shape: Any, size: Any) -> Array:
    """Logs of unit-rate gamma draws, which for a tiny shape would themselves underflow to 0."""
    return np.log(rng.standard_gamma(np.add(shape, 1), size)) - rng.standard_exponential(size) / shape
