"""Lifetimes made of other lifetimes, a file each. They nest, and engines ask of them only what `Lifetime` declares."""

from ..parts import Leaf, Swap
from .base import Composed
from .competing import Competing
from .cure import Cure
from .mixture import Mixture
from .repairable import Repairable
from .threshold import Threshold

__all__ = ["Competing", "Composed", "Cure", "Leaf", "Mixture", "Repairable", "Swap", "Threshold"]
