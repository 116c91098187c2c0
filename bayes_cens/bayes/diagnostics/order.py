"""Whether the data contradict an `Ordered` prior, which they cannot overrule."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from ...priors import Ordered
from ..geometry.local_maxima import find_maxima
from ..log_posterior import LogPosterior
from ..sample import ORDER, Check

_MOST_REVERSAL = 3.0  # in sds of the gap between two groups, under the same prior without its order


def order_checks(posterior: LogPosterior) -> list[Check]:
    checks = []
    for assignment in posterior.prior.assignments:
        if isinstance(assignment.prior, Ordered):
            centre, cov = find_maxima(posterior)[0]
            reversal, low, high = max(
                ((centre[i] - centre[j]) / np.sqrt(cov[i, i] + cov[j, j] - 2 * cov[i, j]), i, j)
                for i, j in combinations(assignment.prior.in_order(assignment.positions), 2)
            )
            advice = (
                f"The prior puts {posterior.names[low]} below {posterior.names[high]}, but the data reverse that order "
                f"by {reversal:.1f} standard deviations. Check order= in bc.Ordered, which must list the groups from "
                "the smallest value to the largest."
            )
            checks.append(Check(ORDER, float(reversal), f"below {_MOST_REVERSAL:g}", reversal < _MOST_REVERSAL, advice))
    return checks
