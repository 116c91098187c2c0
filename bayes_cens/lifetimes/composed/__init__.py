"""Lifetimes made of other lifetimes. They can be nested, and engines use them only through `Lifetime`'s methods."""

from ..parts import Leaf, Swap
from .base import Composed
from .competing import Competing
from .cure import Cure
from .mixture import Mixture
from .repairable import Repairable
from .threshold import Threshold

__all__ = ["Competing", "Composed", "Cure", "Leaf", "Mixture", "Repairable", "Swap", "Threshold"]
