"""Lifetimes made of other lifetimes, a file each. They nest, and engines ask of them only what `Composed` declares."""

from .base import Composed, Leaf, Swap
from .competing import Competing
from .cure import Cure
from .mixture import Mixture
from .threshold import Threshold

__all__ = ["Competing", "Composed", "Cure", "Leaf", "Mixture", "Swap", "Threshold"]
