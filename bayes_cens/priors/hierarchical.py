"""A prior whose arguments have priors, such as `Gamma(2, Uniform(0.1, 5))`.

The hyperparameters are the prior's `extras`. Their positions follow those of the values that the prior covers, and
each hyperparameter is followed at once by any hyperparameters of its own.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from .. import limits
from .._util.arguments import Array, Seed, generator, number
from ..errors import EngineError, InputError
from ..lifetimes import POSITIVE, REAL, UNIT, Support
from ..lifetimes.keys import split_key
from ..lifetimes.parameters import LARGEST_LOG
from .base import Prior
from .centring import from_offset, to_offset
from .factors import Factor, Formula, Transform

_MOST_HYPERPARAMETERS = 12
_TRIAL_DRAWS = 2000  # from the hyperpriors, to find their typical values and a start for the samplers
_LEAST_EFFECTIVE = 30  # of those draws, after weighting
_JUST_INSIDE = 1e-9  # of a range's width
_FAR = 100  # an infinite end of a range is tried at this multiple of the prior's largest number
_WIDEST = 1.5  # about the sd of a uniform's logit

type Domains = tuple[Support | None, ...]  # for each argument, its hyperparameter's domain; None for a number


class Hyperparameter(NamedTuple):
    argument: str
    name: str  # in the posterior
    prior: Prior
    support: Support
    columns: slice  # among the extras: this hyperparameter's column, then those of its prior's hyperparameters


@dataclass(frozen=True, repr=False)
class Hierarchical(Prior):
    """What a `FormulaPrior` class returns if it is given a prior in place of a number.

    The values that it covers are independent given the hyperparameters, which they share. A fit fills in the `name`,
    `size` and `support` of those values.
    """

    kind: Any  # the FormulaPrior class
    stated: tuple[tuple[str, Any], ...]  # each argument's name, with its number or its prior
    name: str = field(default="", compare=False)
    size: int = field(default=1, compare=False)
    support: Support = field(default=REAL, compare=False)

    @classmethod
    def of(cls, kind: Any, arguments: Mapping[str, Any]) -> Hierarchical:
        """The prior, after checking that each hyperprior suits its argument."""
        for argument, given in arguments.items():
            if not isinstance(given, Prior):
                number(f"{kind.__name__}'s {argument}", given)
            elif given.joint or not given.proper or given.conditional_on():
                raise InputError(f"{kind.__name__}'s {argument} takes a proper prior for one number, not {given}.")
        unchecked = cls(kind, tuple(arguments.items()))
        limits.check("hyperparameters in one prior", _n_extras(unchecked), _MOST_HYPERPARAMETERS)
        settled = unchecked.typical.arguments() | unchecked._hyperpriors
        return cls(kind, tuple(settled.items()))

    def covering(self, name: str, size: int, support: Support) -> Hierarchical:
        placed = replace(self, name=name, size=size, support=support)
        # Without these cached values, each level of a hierarchy would multiply the work of the levels below it.
        vars(placed).update(_supports=self._supports, _trial_draws=self._trial_draws, typical=self.typical)
        return placed

    @property
    def joint(self) -> bool:  # type: ignore[override]
        return self.size > 1

    @property
    def is_cut(self) -> bool:  # type: ignore[override]
        """Whether a bound of its range is a hyperparameter."""
        return self.kind.ends_with_bounds and any(isinstance(given, Prior) for _, given in self.stated[-2:])

    def arguments(self) -> dict[str, Any]:
        return dict(self.stated)

    def with_arguments(self, **changes: Any) -> Prior:
        return self.kind(**(self.arguments() | changes))  # type: ignore[no-any-return]

    @property
    def _hyperpriors(self) -> dict[str, Prior]:
        return {argument: given for argument, given in self.stated if isinstance(given, Prior)}

    @cached_property
    def _supports(self) -> dict[str, Support]:
        """Each hyperparameter's domain. A `Normal` is truncated at 0 only if its argument must be positive."""
        priors, fault = self._hyperpriors, ""
        ranges = (dict.fromkeys([prior.range(False), prior.range(True)]) for prior in priors.values())
        for supports in (dict(zip(priors, chosen, strict=True)) for chosen in product(*ranges)):
            if not (fault := self._fault(supports)):
                for argument, prior in priors.items():
                    prior.check(f"{self.kind.__name__}'s {argument}", supports[argument])
                return supports
        raise InputError(f"Cannot make the prior {self!r}. {fault}")

    def _fault(self, supports: dict[str, Support]) -> str:
        """Why the hyperparameters cannot take all the values in these domains; empty if they can."""
        ends = [end for support in supports.values() for end in (support.lower, support.upper)]
        numbers = [x for x in (*ends, *self.arguments().values()) if not isinstance(x, Prior) and np.isfinite(x)]
        far, found = _FAR * (1 + max(map(abs, numbers), default=0)), set()
        for corner in product(*(_just_inside(support, far) for support in supports.values())):
            values = dict(zip(supports, corner, strict=True))
            try:
                prior: Any = self.with_arguments(**values)
                with np.errstate(all="ignore"):
                    if np.isnan(prior.logpdf(prior.support.natural(0.0))):
                        raise InputError("The prior's density is then undefined.")
            except InputError as error:
                allowed = " and ".join(f"{argument} = {value:.3g}" for argument, value in values.items())
                return f"With {allowed}: {error} A hyperprior must allow only values that suit its argument."
            found.add(prior.support)
        if len(found) > 1 and not self.kind.ends_with_bounds:
            return "An argument that changes the support can have a prior only in Uniform, LogUniform and LogitNormal."
        return ""

    def _hyperparameters(self, name: str) -> Iterator[Hyperparameter]:
        """The prior's direct hyperparameters. That of the argument `mu` for `scale[A]` is named `scale_mu[A]`."""
        (parameter, label), first = split_key((self.name or name).replace("/", "_")), 0  # netCDF allows no slash
        for argument, prior in self._hyperpriors.items():
            full_name = f"{parameter}_{argument}" + ("" if label is None else f"[{label}]")
            support = self._supports[argument]
            prior = prior.covering(full_name, 1, support)
            size = 1 + _n_extras(prior)
            yield Hyperparameter(argument, full_name, prior, support, slice(first, first + size))
            first += size

    def extras(self, name: str, support: Support) -> dict[str, tuple[Prior, Support]]:
        extras: dict[str, tuple[Prior, Support]] = {}
        for _, full_name, prior, domain, _ in self._hyperparameters(name):
            extras |= {full_name: (prior, domain), **prior.extras(full_name, domain)}
        return extras

    def _draw_extras(self, rng: np.random.Generator, draws: int) -> Array:
        """Unconstrained draws of the extras from their priors, shape (draws, extras)."""
        columns = []
        for _, _, prior, support, _ in self._hyperparameters(""):
            if isinstance(prior, Hierarchical):
                inner = prior._draw_extras(rng, draws)
                drawn = prior._draw_given(inner, rng, 1, support == POSITIVE)
            else:
                inner, drawn = np.empty((draws, 0)), prior.sample(rng, (draws, 1), support == POSITIVE)
            with np.errstate(divide="ignore"):
                drawn = drawn if support == POSITIVE else support.unconstrained(drawn)
            columns += [drawn if support == REAL else np.clip(drawn, -LARGEST_LOG, LARGEST_LOG), inner]
        return np.hstack(columns)

    def _numbers_at(self, extras: Array) -> dict[str, Any]:
        """The arguments, at unconstrained values of the extras along the last axis."""
        values = {h.argument: h.support.natural(extras[..., h.columns.start]) for h in self._hyperparameters("")}
        return self.arguments() | values

    def _draw_given(self, extras: Array, rng: np.random.Generator, size: int, positive: bool) -> Array:
        numbers = self._numbers_at(extras[:, None]).values()
        with np.errstate(all="ignore"):
            return np.asarray(self.typical.sample_given(numbers, rng, (len(extras), size), positive))

    def _at_quantile(self, p: float) -> Any:
        """The plain prior in which each hyperparameter is at about this quantile of its own prior."""
        return self.kind(**self._numbers_at(np.quantile(self._trial_draws, p, axis=0)))

    @cached_property
    def _trial_draws(self) -> Array:
        return self._draw_extras(np.random.default_rng(0), _TRIAL_DRAWS)

    @cached_property
    def typical(self) -> Any:
        """The plain prior in which each hyperparameter is at about its prior median."""
        return self._at_quantile(0.5)

    def sample(self, rng: np.random.Generator, shape: tuple[int, int], positive: bool) -> Array:
        return self._draw_given(self._draw_extras(rng, shape[0]), rng, shape[1], positive)

    def draw(self, size: int, seed: Seed = None) -> Array:
        """Random values from the prior, each under its own draw of the hyperparameters."""
        positive = self.range(False) == POSITIVE
        drawn = self.sample(generator(seed), (size, 1), positive)[:, 0]
        return np.exp(drawn) if positive else drawn

    def log_density(self, theta: Array, positive: bool) -> Array:
        raise EngineError(f"{self!r} has a density only together with its hyperparameters.")

    def range(self, positive: bool) -> Support:
        if not self.is_cut:
            return self.typical.range(positive)  # type: ignore[no-any-return]
        lower, upper = (self._supports.get(argument, Support(given, given)) for argument, given in self.stated[-2:])
        return Support.of(lower.lower, upper.upper)

    def check(self, key: str, support: Support) -> None:
        if self.is_cut and not support.covers(self.range(False)):
            raise InputError(f"{key} is {support}, but {self!r} allows other values.")
        try:
            self.typical.check(key, support)
        except InputError as error:
            raise InputError(str(error).replace(str(self.typical), repr(self))) from None
        for p in (0.2, 0.8):  # a constant left out of a formula may happen to be 0 at the median
            self._at_quantile(p).check_formula()

    def _terms(self, positions: Sequence[int]) -> tuple[list[list[int]], Domains, list[float]]:
        """Rows of each value's position and its hyperparameters'; the arguments' domains; and the fixed numbers."""
        n_values = len(positions) - _n_extras(self)
        direct = [positions[n_values + h.columns.start] for h in self._hyperparameters("")]
        domains = tuple(self._supports.get(argument) for argument, _ in self.stated)
        numbers = [given for _, given in self.stated if not isinstance(given, Prior)]
        return [[i, *direct] for i in positions[:n_values]], domains, numbers

    def factors(self, positions: Sequence[int], support: Support) -> Sequence[Factor]:
        rows, domains, numbers = self._terms(positions)
        allowed = None if self.is_cut else self.range(support == POSITIVE)
        return [Factor.of(_log_density, rows, numbers, (self.typical.formula_on(support), allowed, support, domains))]

    def changes(self, positions: Sequence[int], support: Support, theta: Array, sd: Array) -> list[Transform]:
        rows, domains, numbers = self._terms(positions)
        extras, unknown = positions[len(rows) :], (np.zeros(1), np.full(1, np.inf))
        transforms = [  # the hyperparameters come first, since the values' coordinates depend on them
            transform
            for h in self._hyperparameters("")
            for transform in h.prior.changes(extras[h.columns], h.support, *unknown)
        ]
        if self.is_cut:
            return [*transforms, Transform.of(_into_bounds, _out_of_bounds, rows, numbers, (support, domains), _WIDEST)]
        if self.typical.is_normal_on(support) and domains[1]:
            estimates = (theta, np.minimum(sd, 1e100))
            return [*transforms, Transform.of(_from_offset, _to_offset, rows, [*numbers, *estimates], (domains,), 1.0)]
        return [*transforms, *super().changes(positions[: len(rows)], support, theta, sd)]

    def start(self, theta: Array, sd: Array, support: Support) -> tuple[Array, Array]:
        """Draws of the hyperparameters are weighted by the density of `theta`. The most central draw is the start."""
        theta, extras = super().start(theta, sd, support)[0], self._trial_draws
        points = np.hstack([np.tile(theta, (len(extras), 1)), extras])
        (factor,) = self.factors(range(points.shape[1]), support)
        log_weights = np.nan_to_num(factor.log_density(points), nan=-1e300, neginf=-1e300)
        # Tempered, so that enough draws count to give the sds.
        drops = log_weights.max() - log_weights
        weights = np.exp(-drops / max(1, np.sort(drops)[_LEAST_EFFECTIVE]))
        squares = (extras - np.average(extras, axis=0, weights=weights)) ** 2
        variances = np.average(squares, axis=0, weights=weights)
        chosen = extras[np.argmin(np.where(weights > 0.1, (squares / variances).sum(axis=1), np.inf))]
        theta = self.kind(**self._numbers_at(chosen)).start(theta, sd, support)[0]
        return np.concatenate([theta, chosen]), np.sqrt(variances)

    def to_pymc(self, name: str, *, positive: bool = False, **kwargs: Any) -> Any:
        variables = {
            h.argument: h.prior.to_pymc(h.name, positive=h.support == POSITIVE) for h in self._hyperparameters(name)
        }
        kwargs = {"shape": self.size} | kwargs if self.joint and "dims" not in kwargs else kwargs
        return self.typical.variable(name, *(self.arguments() | variables).values(), positive=positive, **kwargs)

    def __repr__(self) -> str:
        return self._call({argument: repr(prior) for argument, prior in self._hyperpriors.items()})

    def __str__(self) -> str:
        """In a fit, a statement for each level, with the hyperparameters under their names in the posterior."""
        if not self.name:
            hyperpriors = self._hyperpriors.items()
            return self._call({k: f"{prior}{_truncation(prior, self._supports[k])}" for k, prior in hyperpriors})
        levels = [f"{name} ~ {_level(*stated)}" for name, stated in self.extras("", REAL).items()]
        link = "independent given the shared" if self.joint else "where"
        return f"{_level(self, self.support)}, {link} {' and '.join(levels)}"

    def _call(self, hyperparameters: dict[str, str]) -> str:
        shown = (f"{argument}={hyperparameters.get(argument) or format(x, '.6g')}" for argument, x in self.stated)
        return f"{self.kind.__name__}({', '.join(shown)})"


def _n_extras(prior: Prior) -> int:
    return sum(1 + _n_extras(inner) for inner in prior._hyperpriors.values()) if isinstance(prior, Hierarchical) else 0


def _level(prior: Prior, support: Support) -> str:
    """One level of a hierarchy, with the names of its hyperparameters in place of their priors."""
    if not isinstance(prior, Hierarchical):
        return f"{prior}{_truncation(prior, support)}"
    return prior._call({h.argument: h.name for h in prior._hyperparameters("")}) + _truncation(prior, support)


def _truncation(prior: Prior, support: Support) -> str:
    return " truncated at 0" if support == POSITIVE and prior.range(False) == REAL else ""


def _just_inside(support: Support, far: float) -> tuple[float, float]:
    """A value near each end of a domain."""
    lower, upper = max(support.lower, -far), min(support.upper, far)
    margin = _JUST_INSIDE * min(upper - lower, 1 + abs(lower))
    return lower + margin, min(upper - margin, np.nextafter(upper, lower))


def _arguments(domains: Domains, rest: Sequence[Any]) -> list[Any]:
    """The prior's arguments in order. `rest` holds the unconstrained hyperparameters, and then the fixed numbers."""
    hyperparameters, numbers = iter(rest), iter(rest[sum(map(bool, domains)) :])
    return [domain.natural(next(hyperparameters)) if domain else next(numbers) for domain in domains]


def _log_density(formula: Formula, allowed: Support | None, support: Support, domains: Domains, *values: Any) -> Any:
    """The log-density of the unconstrained value. With `allowed` None, the last two arguments are its bounds."""
    value, arguments = support.natural(values[0]), _arguments(domains, values[1:])
    inside = formula(value, *arguments) + support.log_slope(values[0])
    if allowed == support:
        return inside
    lower, upper = (allowed.lower, allowed.upper) if allowed else arguments[-2:]
    return np.where(value < lower, -np.inf, np.where(value > upper, -np.inf, inside))


def _into_bounds(support: Support, domains: Domains, x: Any, *rest: Any) -> Any:
    return support.unconstrained(type(UNIT)(*_arguments(domains, rest)[-2:]).natural(x))


def _out_of_bounds(support: Support, domains: Domains, u: Any, *rest: Any) -> Any:
    return type(UNIT)(*_arguments(domains, rest)[-2:]).unconstrained(support.natural(u))


def _from_offset(domains: Domains, offset: Any, *rest: Any) -> Any:
    mu, sigma = _arguments(domains, rest)
    return from_offset(offset, mu, np.log(sigma), *rest[-2:])


def _to_offset(domains: Domains, value: Any, *rest: Any) -> Any:
    mu, sigma = _arguments(domains, rest)
    return to_offset(value, mu, np.log(sigma), *rest[-2:])
