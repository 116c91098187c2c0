"""Lifetimes made of other lifetimes, a file each. They nest, and engines ask of them only what `Composed` declares."""

from .base import Composed
from .competing import Competing
from .cure import Cure
from .leaves import Leaf, Swap
from .mixture import Mixture
from .threshold import Threshold

__all__ = ["Competing", "Composed", "Cure", "Leaf", "Mixture", "Swap", "Threshold"]
