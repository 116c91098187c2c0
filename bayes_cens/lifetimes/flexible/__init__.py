"""Lifetimes that follow the data's shape, with a parameter for each interval between cuts or knots."""

from .base import Flexible
from .piecewise import Piecewise
from .spline import Spline

MAKERS: dict[str, type[Flexible]] = {maker.kind: maker for maker in (Piecewise, Spline)}

__all__ = ["MAKERS", "Flexible", "Piecewise", "Spline"]
