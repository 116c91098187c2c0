"""Priors from text and from other libraries."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..._util.calls import build, parse_call
from ...errors import InputError
from .base import Prior
from .beta_gamma import BetaGamma
from .pooled import Pooled
from .preliz import from_preliz
from .scalar import Gamma, LogNormal, Normal

CLASSES: dict[str, Callable[..., Prior]] = {c.__name__: c for c in (Gamma, LogNormal, Normal, BetaGamma, Pooled)}
_MAKERS = CLASSES | {
    f"{name}.{maker}": getattr(cls, maker)
    for name, cls in CLASSES.items()
    for maker in ("from_mean_sd", "from_interval")
    if hasattr(cls, maker)
}


def parse_prior(text: str) -> Prior:
    """Read a prior written as in Python. The text is parsed, never evaluated.

    >>> parse_prior("Gamma.from_mean_sd(2, 1)")
    Gamma(shape=4, rate=2)
    """
    name, args, keywords = parse_call(text, "prior", "Gamma(2, 1) or LogNormal.from_interval(0.5, 3)")
    return build("prior", name, _MAKERS, args, keywords)


def as_prior(prior: Any) -> Prior:
    if isinstance(prior, Prior):
        return prior
    if isinstance(prior, str):
        return parse_prior(prior)
    if type(prior).__module__.startswith("preliz."):
        return from_preliz(prior)
    if type(prior).__module__.startswith("pytensor."):
        from .from_pymc import from_pymc

        return from_pymc(prior)
    ours = ", bc.".join(CLASSES)
    raise InputError(f"A prior must be one of bc.{ours}, or a PyMC or PreliZ distribution; got {prior!r}.")
