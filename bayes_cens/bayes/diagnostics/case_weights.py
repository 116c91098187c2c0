"""Whether a pseudo-posterior under case weights is as wide as the sampling error of its centre."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...likelihood.problem import Problem
from ...likelihood.sandwich import Sandwich
from ..sample import ROBUST_SPREAD, Check, Sample

_LEAST_RATIO, _MOST_RATIO = 0.7, 1.2  # at these, 95% limits cover 99.5% and 90% of the time
_DRAWS = 4000


def with_spread_checked(sample: Sample, problem: Problem) -> Sample:
    """The sample, with a check of its sds against the sandwich if the data have case weights.

    The posterior covariance C is about (H + P)^-1, where P is the prior's precision. Its robust counterpart is
    C (J + P) C = C + C (J - H) C. That needs no MLE, and changes nothing where the prior dominates.
    """
    if problem.rows.weight is None:
        return sample
    theta = sample.draws.equally_weighted(_DRAWS)
    centre, cov = np.median(theta, axis=0)[None], np.atleast_2d(np.cov(theta.T))
    hessian = problem.likelihood(centre)[2]
    excess = Sandwich(problem.layout, problem.rows, centre, hessian).score_variance[0] + hessian[0]
    with np.errstate(all="ignore"):
        ratios = np.sqrt(np.maximum(1 + np.diag(cov @ excess @ cov) / np.diag(cov), 0))
        worst = int(np.argmax(np.log(ratios) / np.log(np.where(ratios > 1, _MOST_RATIO, _LEAST_RATIO))))
    ratio = float(ratios[worst])
    advice = (
        f"With case weights the result is a pseudo-posterior, and its credible limits for {problem.layout.names[worst]}"
        f" are too {'narrow' if ratio > 1 else 'wide'}: the robust (sandwich) standard error is {ratio:.2g} times the "
        "posterior sd. Use fit_mle, whose confidence limits are robust."
    )
    check = Check(
        ROBUST_SPREAD, ratio, f"{_LEAST_RATIO} to {_MOST_RATIO}", _LEAST_RATIO <= ratio <= _MOST_RATIO, advice
    )
    return replace(sample, checks=(*sample.checks, check))
