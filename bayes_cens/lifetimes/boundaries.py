"""The limiting forms of a lifetime, which explain why a likelihood can have no maximum."""

from __future__ import annotations

from typing import Any, NamedTuple


class Boundaries(NamedTuple):
    """The limits of a distribution as its parameters diverge. The likelihood may rise toward any such limit.

    Attributes
    ----------
    spike
        The parameters that diverge as the distribution narrows to a single time. Empty if it cannot narrow so.
    limit
        A limiting family, or the name of a built-in one.
    flattens
        Whether the distribution can widen until its CDF is equal at all observed times. Together with `spike`, this
        declares that the likelihood of a single unrestricted sample has no other way to lack a maximum.
    """

    spike: tuple[str, ...] = ()
    limit: Any = None  # a `Lifetime`, a name or None. Importing `Lifetime` here would be circular
    flattens: bool = False

    @property
    def limit_name(self) -> str | None:
        return getattr(self.limit, "name", self.limit)
