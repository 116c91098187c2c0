"""The priors that the defaults are made of, and their improper limit. `joint_prior/defaults/` picks their numbers."""

from .base import VaguePrior
from .given_shape import Coefficients, GivenShape
from .plateau import LongTailed, Plateau
from .reference import Reference

__all__ = ["Coefficients", "GivenShape", "LongTailed", "Plateau", "Reference", "VaguePrior"]
