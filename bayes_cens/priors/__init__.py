"""Priors. Each gives its terms of the log-density, random draws, and equivalent PyMC variables."""

from typing import Any

from .across_groups.beta_gamma import BetaGamma
from .across_groups.ordered import Ordered
from .across_groups.pooled import Pooled
from .base import Prior
from .bounded import Beta, LogUniform, Uniform
from .conversion import Classes, converted, parsed
from .correlations import LKJ
from .effects import GammaEffects, NormalEffects
from .random_walk import RandomWalk
from .scalar import Gamma, LogitNormal, LogNormal, LogNormalBeyond, Normal
from .share import Share
from .traced import FormulaPrior
from .vague import Coefficients, GivenShape, LongTailed, Plateau, Reference

__all__ = [
    "LKJ",
    "Beta",
    "BetaGamma",
    "FormulaPrior",
    "Gamma",
    "LogNormal",
    "LogUniform",
    "LogitNormal",
    "Normal",
    "Ordered",
    "Pooled",
    "Prior",
    "Uniform",
    "as_prior",
    "parse_prior",
]

# The classes that a prior written as text may name.
CLASSES: Classes = {
    c.__name__: c
    for c in (Gamma, LogNormal, Normal, LogUniform, Uniform, Beta, LogitNormal, LKJ, BetaGamma, Pooled, Ordered)
}


SAVED: Classes = {
    **CLASSES,
    **{c.__name__: c for c in (Coefficients, GivenShape, LogNormalBeyond, LongTailed, Plateau, Reference, Share)},
    **{c.__name__: c for c in (NormalEffects, GammaEffects, RandomWalk)},
}


def parse_prior(text: str) -> Prior:
    """Read a prior written as in Python. The text is parsed, never evaluated.

    >>> parse_prior("Gamma.from_mean_sd(2, 1)")
    Gamma(shape=4, rate=2)
    """
    return parsed(text, CLASSES)


def as_prior(prior: Any) -> Prior:
    return Reference() if isinstance(prior, str) and prior.strip() == "reference" else converted(prior, CLASSES)
