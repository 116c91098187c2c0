"""The plain lifetimes at the bottom of a composed one."""

from ..lifetime import Leaf, Lifetime, last_logit

__all__ = ["Leaf", "last_logit", "leaves_of"]


def leaves_of(lifetime: Lifetime) -> tuple[Leaf, ...]:
    return lifetime.leaves
