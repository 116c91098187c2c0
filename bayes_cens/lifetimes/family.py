"""A lifetime given by its own formulas, and the built-in ones by name."""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np

from .._util.arguments import Array, number
from .._util.former import has_no_effect
from ..errors import InputError, unknown, warn
from ..formulas.tracing import fault_in_order
from . import families, flexible, text
from .boundaries import Boundaries
from .clues import Clues
from .deriving import time_powers
from .lifetime import Formula, Lifetime
from .parameters import POSITIVE, REAL, USUAL_PRIOR_SD, ParameterSpec, Support, check_names

# Names from R and the literature, for which the nearest spelling would be the wrong advice.
_NAMES_ELSEWHERE = {
    "gaussian": "'normal'",
    "extreme": "'sev'",
    "smallest extreme value": "'sev'",
    "royston-parmar": "'spline'",
    "cox": "a flexible baseline, as in bc.Model('piecewise(8)', formula={'hazard': 'treatment'})",
}


class Family(Lifetime):
    """A lifetime given by its formulas. One formula is enough: the others, and all derivatives, follow from it.

    Formulas are plain functions of NumPy and `scipy.special` calls. They take the time, and then the parameters in
    order. Give at least one of `sf`, `cdf`, `hazard` and `pdf`, or of their logs. A hazard or a density alone is
    integrated numerically, which makes fits many times slower.

    Parameters
    ----------
    name
        The family's name in results and messages.
    parameters
        The parameters' names. Each parameter is positive, unless it is in `real` or `bounds`.
    sf
        The survival function.
    cdf
        The probability of failing by a time.
    hazard
        The hazard rate.
    pdf
        The density, with its normalising constant.
    log_sf
        The log of the survival function, given instead of `sf`.
    log_cdf
        The log of the CDF, given instead of `cdf`.
    log_hazard
        The log of the hazard rate, given instead of `hazard`.
    log_pdf
        The log of the density, given instead of `pdf`.
    quantile
        The inverse of the CDF, given a probability and then the parameters. By default it is found numerically.
    mean
        The mean life, given the parameters alone. By default it is found by numerical integration.
    support
        The times between which the formulas hold, each a number or a parameter's name: `(0, 1)`, `(0,
        "scale")`. By default, an end at 1 or at a parameter is inferred from the formula.
    time
        The power of the time unit in each parameter that has one: `{"scale": 1}` or `{"rate": -1}`. A real
        parameter that shifts with log time has power 1. By default the powers are inferred from the formula.
    real
        The parameters that may take any value.
    bounds
        Other bounds, by parameter: `{"p": (0, 1), "a": (1, None)}`.
    guess
        Maps `Clues` to a list of starting values for the parameters with no time unit, each a dict. All are tried. By
        default each parameter is tried at a central value, and well to either side.
    prior_sd
        The sd of the default prior on the log (or logit) of each parameter with no time unit. The parameter that
        sets the spread of log life gets a wide, flat-topped prior instead, unless `prior_sd` is below 1.
    spike
        The parameters that diverge as the distribution narrows to a single time, as a Weibull's shape does. With
        `limit` and `flattens`, this lets a fit say why a sample's likelihood has no maximum.
    limit
        A family that this one approaches as its parameters diverge, or the name of a built-in family.
    flattens
        Whether the distribution can widen until its CDF is equal at all observed times.
    nests
        For each built-in family that is a special case of this one, a function that maps the special case's
        parameters to a tuple of this family's parameters. Likelihood-ratio tests use it.
    definition
        The family's formula as text, such as `"S(t) = exp(-rate * t)"`, for `Posterior.methods` to quote.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> dagum = bc.Family("dagum", ["a", "p", "b"], cdf=lambda t, a, p, b: (1 + (t / b) ** -a) ** -p)
    >>> dagum.quantile(0.5, a=2, p=1, b=3).round(6).item()  # with p = 1, the median is b
    3.0
    """

    def __init__(
        self,
        name: str,
        parameters: Sequence[str],
        *,
        log_sf: Formula | None = None,
        log_cdf: Formula | None = None,
        log_pdf: Formula | None = None,
        quantile: Formula | None = None,
        mean: Formula | None = None,
        time: Mapping[str, float] | None = None,
        real: Sequence[str] = (),
        guess: Callable[[Clues], list[dict[str, Any]]] | None = None,
        prior_sd: float = USUAL_PRIOR_SD,
        spike: Sequence[str] = (),
        limit: str | Lifetime | None = None,
        flattens: bool = False,
        sf: Formula | None = None,
        cdf: Formula | None = None,
        pdf: Formula | None = None,
        hazard: Formula | None = None,
        log_hazard: Formula | None = None,
        support: tuple[float | str, float | str] | None = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        nests: Mapping[str, Formula] | None = None,
        definition: str | None = None,
    ):
        check_names(parameters)
        for mentioned in (*(time or ()), *real, *spike, *(bounds or ())):
            if mentioned not in parameters:
                raise InputError(unknown("parameter", mentioned, parameters))
        if twice := [p for p in real if p in (bounds or ())]:
            raise InputError(f"The parameter {twice[0]} is in both real= and bounds=. Remove it from real=.")
        supports = dict.fromkeys(real, REAL) | {p: _between(p, ends) for p, ends in (bounds or {}).items()}
        specs = [
            ParameterSpec(p, supports.get(p, POSITIVE), number(f"time[{p!r}]", (time or {}).get(p, 0)), prior_sd)
            for p in parameters
        ]
        formulas = {"log_sf": log_sf, "log_cdf": log_cdf, "log_pdf": log_pdf, "quantile": quantile, "mean": mean}
        formulas |= {"sf": sf, "cdf": cdf, "pdf": pdf, "hazard": hazard, "log_hazard": log_hazard}
        super().__init__(name, specs, formulas, Boundaries(tuple(spike), limit, flattens), support)
        for label, formula in formulas.items():
            if formula is not None and (fault := fault_in_order(label, formula, parameters, int(label != "mean"))):
                warn(fault, UserWarning)  # not an error, since the first release took it
        if time is None:
            powers = time_powers(self.graphs["log_cumulative_hazard"], specs).tolist()
            timed = [spec._replace(time_power=power) for spec, power in zip(specs, powers, strict=True)]
            self._declare(name, timed, self.boundaries)
            self._adopt(self.graphs)
        if prior_sd != USUAL_PRIOR_SD and self.time_power.all():
            has_no_effect("prior_sd", "where every parameter changes with the unit of time, as a scale or a rate does")
        self.guess, self.nests, self.definition = guess, dict(nests or {}), definition
        self.prior_sd, self.spike, self.limit = float(prior_sd), tuple(spike), limit  # as they were given

    def guesses(self, clues: Clues) -> list[list[Array]]:
        if self.guess is None:
            return super().guesses(clues)
        return [
            [spec.support.unconstrained(guess[spec.name]) if spec.name in guess else np.zeros(1) for spec in self.specs]
            for guess in self.guess(clues)
        ]

    def __reduce_ex__(self, protocol: Any) -> Any:
        is_built_in = self.name in built_in_names() and get_family(self.name) is self
        return (get_family, (self.name,)) if is_built_in else super().__reduce_ex__(protocol)


def _between(name: str, ends: Any) -> Support:
    if isinstance(ends, str) or np.shape(ends) != (2,):
        raise InputError(f"bounds[{name!r}] must be a pair of numbers, such as (0, 1); got {ends!r}.")
    lower, upper = (
        none if end in (None, none) else number(f"bounds[{name!r}]", end)
        for end, none in zip(ends, (-np.inf, np.inf), strict=True)
    )
    return Support.of(lower, upper)


@cache
def built_in_names() -> tuple[str, ...]:
    return tuple(module.name for module in pkgutil.iter_modules(families.__path__))


def built_in() -> dict[str, Family]:
    """The built-in families by name."""
    return {name: _built_in(name) for name in built_in_names()}


@cache
def _built_in(name: str) -> Family:
    """The built-in family of this name. Its formulas are traced only when it is first asked for."""
    return importlib.import_module(f"{families.__name__}.{name}").FAMILY  # type: ignore[no-any-return]


@lru_cache(maxsize=128)
def _composed(written: str) -> Lifetime:
    return text.parse(written if "(" in written else f"{written}()", get_family)


def refuse_a_prior(given: Any) -> None:
    """Raise if a prior, or a class of priors, is given as a lifetime. Some priors and families share a name."""
    if getattr(given, "is_prior", False) is True:
        name = (given if isinstance(given, type) else type(given)).__name__
        family = name.lower() if name.lower() in built_in_names() else "weibull"
        raise InputError(
            f"{name} is a prior for a parameter, not a distribution of lifetimes. Name the lifetime in quotes, as in "
            f'bc.Model("{family}"), and give any priors as priors={{"parameter name": ...}}.'
        )


def get_family(family: str | Lifetime) -> Lifetime:
    """Look up a lifetime by its name, or build one from its description as text.

    Parameters
    ----------
    family
        A built-in family's name, such as `"weibull"`, a composed lifetime, such as `"cure(weibull)"`, or a
        flexible one, such as `"piecewise([30, 60])"` or `"spline(knots=2, scale=odds)"`. The text is parsed,
        never evaluated. A `Lifetime` is returned unchanged.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.get_family("cure(weibull)").parameters
    ('shape', 'scale', 'fraction')
    """
    if isinstance(family, Lifetime):
        return family
    refuse_a_prior(family)
    if isinstance(family, str) and ("(" in family or family.lower() in text.MAKERS | flexible.MAKERS):
        return _composed(family)
    if isinstance(family, str) and (ours := _NAMES_ELSEWHERE.get(family.lower())):
        raise InputError(f"Unknown family {family!r}. Use {ours}.")
    if not isinstance(family, str) or family.lower() not in built_in_names():
        raise InputError(unknown("family", family, [*built_in_names(), *flexible.MAKERS]))
    return _built_in(family.lower())
