"""Priors from text and from other libraries."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from .._util.calls import build, parse_call
from ..errors import InputError
from .base import Prior
from .borrowed.preliz import from_preliz

type Classes = Mapping[str, Callable[..., Prior]]


def parsed(text: str, classes: Classes) -> Prior:
    makers = dict(classes) | {
        f"{name}.{maker}": getattr(cls, maker)
        for name, cls in classes.items()
        for maker in ("from_mean_sd", "from_interval")
        if hasattr(cls, maker)
    }
    name, args, keywords = parse_call(text, "prior", "Gamma(2, 1) or LogNormal.from_interval(0.5, 3)", nested=True)

    def argument(given: Any) -> Any:
        return parsed(given, classes) if isinstance(given, str) and given.endswith(")") else given

    return build("prior", name, makers, list(map(argument, args)), {k: argument(v) for k, v in keywords.items()})


def converted(prior: Any, classes: Classes) -> Prior:
    """Whatever a user gave, as a `Prior`. Text may name these classes."""
    if isinstance(prior, Prior):
        return prior
    if isinstance(prior, str):
        return parsed(prior, classes)
    if type(prior).__module__.startswith("preliz."):
        return from_preliz(prior)
    if type(prior).__module__.startswith("pytensor."):
        from .borrowed.from_pymc import from_pymc

        return from_pymc(prior)
    if isinstance(prior, type) and issubclass(prior, Prior):
        raise InputError(f"A prior needs its numbers: write {prior.__name__}(...), not {prior.__name__}.")
    if hasattr(prior, "as_prior") or isinstance(prior, Mapping):
        raise InputError(
            "A posterior is the prior for all the parameters at once: write priors=post. To reuse the posterior of "
            "one parameter, give its credible limits to LogNormal.from_interval."
        )
    ours = ", bc.".join(classes)
    raise InputError(
        f"A prior must be one of bc.{ours}, a FormulaPrior, or a PyMC or PreliZ distribution; got {prior!r}."
    )
