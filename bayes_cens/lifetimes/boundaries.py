"""The limiting forms of a lifetime, which explain why a likelihood can have no maximum."""

from __future__ import annotations

from typing import Any, NamedTuple


class Boundaries(NamedTuple):
    """What the distribution can become as its parameters run off. A maximum can escape along each.

    Attributes
    ----------
    spike
        The parameters that must run off for all the mass to gather at one time, if it can.
    limit
        A family that it approaches, or a built-in one's name.
    flattens
        Whether it can spread until its CDF is the same at all the times seen. With a `spike` too, declaring this
        says that a single plain sample has no other way to lack a maximum.
    """

    spike: tuple[str, ...] = ()
    limit: Any = None  # a `Lifetime`, a name or None. Importing `Lifetime` here would be circular
    flattens: bool = False

    @property
    def limit_name(self) -> str | None:
        return getattr(self.limit, "name", self.limit)
