"""Priors. Each has a density and draws in NumPy, and the same thing as native PyMC variables."""

from .base import Prior
from .beta_gamma import BetaGamma
from .pooled import Pooled
from .scalar import Gamma, LogNormal, Normal
from .text import as_prior, parse_prior

__all__ = ["BetaGamma", "Gamma", "LogNormal", "Normal", "Pooled", "Prior", "as_prior", "parse_prior"]
