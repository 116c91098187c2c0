"""A lifetime given by its own formulas, and the built-in ones by name."""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np

from .._util.arguments import Array, number
from ..errors import InputError, unknown
from . import families, text
from .lifetime import Boundaries, Clues, Formula, Lifetime, check_names
from .parameters import POSITIVE, REAL, ParameterSpec

_USUAL_POWERS = {"scale": 1, "rate": -1}


class Family(Lifetime):
    """A lifetime distribution. One formula is enough: the rest, and all derivatives, are derived from it.

    Formulas are plain functions of NumPy and `scipy.special` calls. They take the time (or, for `quantile`,
    the probability) and then the parameters in order.

    Parameters
    ----------
    name, parameters
        The family's name, and its parameters' names.
    log_sf, log_cdf
        Log of the survival function or of the CDF. Give at least one.
    log_pdf, quantile, mean
        Optional closed forms. `mean` takes the parameters alone.
    time
        The power of the time unit in each parameter that has one: ``{"scale": 1}`` or ``{"rate": -1}``. A real
        parameter that shifts with log time has power 1. Default priors and covariates need this. By default
        a parameter named ``scale`` has power 1 and one named ``rate`` has power -1.
    real
        Parameters that may be negative. The others are positive.
    guess
        Maps `Clues` to a list of starting values for the unit-free parameters, each a dict. All are tried.
    prior_sd
        The sd of the default prior on the log of each unit-free parameter. The one that sets the spread gets a wide
        plateau instead, unless this is below 1 and so says that the value is roughly known.
    spike
        The parameters that must run off for all the mass to gather at one time, if it can.
    limit
        Name of a built-in family that this one approaches as its parameters run off.
    flattens
        Whether it can spread until its CDF is the same at all the times seen.

    Examples
    --------
    >>> import numpy as np
    >>> burr = Family("burr12", ["c", "k", "scale"],
    ...               log_sf=lambda t, c, k, scale: -k * np.log1p((t / scale) ** c))
    >>> round(float(burr.quantile(0.5, c=2, k=1, scale=3)), 6)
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
        prior_sd: float = 1.5,
        spike: Sequence[str] = (),
        limit: str | None = None,
        flattens: bool = False,
    ):
        check_names(parameters)
        for mentioned in (*(time or ()), *real, *spike):
            if mentioned not in parameters:
                raise InputError(unknown("parameter", mentioned, parameters))
        powers = _USUAL_POWERS if time is None else time
        specs = [
            ParameterSpec(p, REAL if p in real else POSITIVE, number(f"time[{p!r}]", powers.get(p, 0)), prior_sd)
            for p in parameters
        ]
        formulas = {"log_sf": log_sf, "log_cdf": log_cdf, "log_pdf": log_pdf, "quantile": quantile, "mean": mean}
        super().__init__(name, specs, formulas, Boundaries(tuple(spike), limit, flattens))
        self.guess = guess
        self.prior_sd, self.spike, self.limit = float(prior_sd), tuple(spike), limit  # as they were given

    def guesses(self, clues: Clues) -> list[list[Array]]:
        if self.guess is None:
            return super().guesses(clues)
        return [
            [spec.support.unconstrained(guess[spec.name]) if spec.name in guess else np.zeros(1) for spec in self.specs]
            for guess in self.guess(clues)
        ]

    def __reduce_ex__(self, protocol: Any) -> Any:
        return (get_family, (self.name,)) if built_in().get(self.name) is self else super().__reduce_ex__(protocol)


@cache
def built_in() -> dict[str, Family]:
    """The built-in families by name."""
    found = (f"{families.__name__}.{module.name}" for module in pkgutil.iter_modules(families.__path__))
    modules = map(importlib.import_module, found)
    return {module.FAMILY.name: module.FAMILY for module in modules if hasattr(module, "FAMILY")}


@lru_cache(maxsize=128)
def _composed(written: str) -> Lifetime:
    return text.parse(written if "(" in written else f"{written}()", get_family)


def get_family(family: str | Lifetime) -> Lifetime:
    """The lifetime that a text such as "weibull" or "cure(weibull)" names. A lifetime passes through."""
    if isinstance(family, Lifetime):
        return family
    if isinstance(family, str) and ("(" in family or family.lower() in text.MAKERS):
        return _composed(family)
    if not isinstance(family, str) or family.lower() not in built_in():
        raise InputError(unknown("family", family, built_in()))
    return built_in()[family.lower()]
