"""Which estimates carry the data's time unit."""

from __future__ import annotations

import re

from ..lifetimes import POSITIVE, Lifetime
from ..lifetimes.keys import split_key
from .estimands import Estimand

_A_LIFE = re.compile(r"(quantile|mean_life|mean_residual_life|restricted_mean)\b")


def time_power(lifetime: Lifetime, estimand: Estimand) -> float:
    """1 for a time, -1 for a rate, and 0 if the estimand has no unit or an unknown unit."""
    name = estimand.name
    if (parameter := split_key(name)[0]) in lifetime.parameters:
        has_unit = estimand.support == POSITIVE and lifetime.scales_with_time
        return float(lifetime.time_power[lifetime.parameters.index(parameter)]) if has_unit else 0
    if estimand.is_ratio:
        return 0
    return 1 if _A_LIFE.match(name) else -1 if name.startswith("hazard(") else 0
