"""Coordinates for a value that is normal around a centre, with a spread that is sampled too.

The value is measured from its conditional posterior mean, in units of its conditional posterior sd. With little data
that is the usual non-centred form, which has no funnel. With much data it is the centred form.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import expit, log_expit


def _given_the_hierarchy(centre: Any, log_spread: Any, estimate: Any, sd: Any) -> tuple[Any, Any]:
    """A group's posterior mean and sd, if the group's data amounted to a normal `estimate` with this `sd`."""
    log_odds = 2 * (log_spread - np.log(sd))  # of the weight on the group's data
    return centre + expit(log_odds) * (estimate - centre), np.exp(log_spread + log_expit(-log_odds) / 2)


def from_offset(offset: Any, *hierarchy: Any) -> Any:
    mean, sd = _given_the_hierarchy(*hierarchy)
    return mean + sd * offset


def to_offset(value: Any, *hierarchy: Any) -> Any:
    mean, sd = _given_the_hierarchy(*hierarchy)
    return (value - mean) / sd
