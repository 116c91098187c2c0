"""Lifetime distributions: their parameters, their common interface, families and wrappers."""

from .clues import Clues
from .composed import Competing, Composed, Cure, Mixture, Repairable, Threshold
from .family import Family, built_in, get_family
from .flexible import Piecewise, Spline
from .lifetime import Lifetime
from .parameters import POSITIVE, REAL, UNIT, ParameterSpec, Support
from .wrapper import Wrapper

__all__ = [
    "POSITIVE",
    "REAL",
    "UNIT",
    "Clues",
    "Competing",
    "Composed",
    "Cure",
    "Family",
    "Lifetime",
    "Mixture",
    "ParameterSpec",
    "Piecewise",
    "Repairable",
    "Spline",
    "Support",
    "Threshold",
    "Wrapper",
    "built_in",
    "get_family",
]
