"""The ratio of two priors, where it provably has an upper bound.

Reweighting estimates a new posterior only where the old draws lie. If the ratio r = new prior / old prior is unbounded,
the new posterior can have a tail that no draw has visited, and no diagnostic of the weights can show that. If r is at
most M, rejection sampling would keep each draw with probability r / M, and the kept draws would be an exact sample of
the new posterior. The weighted draws are at least as good as that sample.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import xlog1py, xlogy

from ..._util.arguments import Array
from ...joint_prior import JointPrior
from ...priors import Beta, Gamma, LogNormal, Normal, Prior


def log_acceptance(old: JointPrior, new: JointPrior, theta: Array) -> Array | None:
    """log(r / M) at each row of `theta`, shape (draws,); None unless r has a known bound M."""
    old_by_positions = {tuple(assignment.positions): assignment for assignment in old.assignments}
    stated, total = old.as_stated(theta), np.zeros(len(theta))
    for after in new.assignments:
        before = old_by_positions.get(tuple(after.positions))
        if before is None or replace(before, prior=after.prior, default=after.default) != after:
            return None  # the two priors are stated on different quantities
        if before.prior == after.prior:
            continue
        with np.errstate(all="ignore"):
            term = _log_ratio(before.prior, after.prior, after.support.natural(stated[:, after.positions[0]]))
        if term is None:
            return None
        total += term
    return np.where(np.isnan(total), -np.inf, total)


def _log_ratio(old: Prior, new: Prior, x: Array) -> Array | None:
    """log(new density / old density) at x, less its maximum; None unless that maximum is known to be finite."""
    if type(old) is Gamma and type(new) is Gamma:  # the ratio is x^a exp(-b x)
        a, b = new.shape - old.shape, new.rate - old.rate
        return xlogy(a, x) - b * x - (xlogy(a, a / b) - a) if a >= 0 and b > 0 else None
    if type(old) is Beta and type(new) is Beta:  # the ratio is x^a (1 - x)^b
        a, b = new.a - old.a, new.b - old.b
        if min(a, b) < 0:
            return None
        return np.asarray(xlogy(a, x) + xlog1py(b, -x) - xlogy(a, a / (a + b)) - xlogy(b, b / (a + b)))
    if type(old) is LogNormal and type(new) is LogNormal:
        return _log_ratio(Normal(old.mu, old.sigma), Normal(new.mu, new.sigma), np.log(x))
    if type(old) is Normal and type(new) is Normal and new.sigma < old.sigma:  # the ratio is a normal curve
        precision = new.sigma**-2 - old.sigma**-2
        centre = (new.mu / new.sigma**2 - old.mu / old.sigma**2) / precision
        return np.asarray(-precision * (x - centre) ** 2 / 2)
    return None
