"""Which lifetimes are special cases of which."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from .._util.arguments import Array
from .family import get_family
from .flexible import Piecewise
from .lifetime import Lifetime


def embeddings(small: Lifetime, large: Lifetime, u: Sequence[Array]) -> Iterator[list[Array]]:
    """The unconstrained parameters at which `large` equals `small` at `u`, one set for each chain of special cases."""
    if small == large:
        yield list(u)
    elif small.is_exponential and large.is_exponential_at_one and large.scales_with_time:
        yield [u[0] * small.time_power[0] * power for power in large.time_power]  # every other parameter is 1
    elif (
        isinstance(small, Piecewise)
        and isinstance(large, Piecewise)
        and set(small.breakpoints) < set(large.breakpoints)
    ):
        yield [u[k] for k in np.searchsorted(small.breakpoints, [*large.breakpoints, np.inf])]
    for name, embedding in large.nests.items():
        between = get_family(name)
        for u_between in embeddings(small, between, u):
            values = embedding(
                *(support.natural(value) for support, value in zip(between.supports, u_between, strict=True))
            )
            yield [
                spec.unconstrained(np.asarray(value, float)) for spec, value in zip(large.specs, values, strict=True)
            ]
