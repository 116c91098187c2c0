"""Predictions for the batches that were tested, from a maximum-likelihood fit.

An effect is predicted by its mean given its batch's data. Its error has two parts: its spread given those data, and
what the estimates' own errors pass on to it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._util.arguments import Array
from ..likelihood.effects.marginal import Marginal
from ..model.layout import Layout


class Predicted(NamedTuple):
    """The estimates followed by the effects, and the covariance of their errors."""

    layout: Layout
    theta: Array
    cov: Array

    @classmethod
    def of(cls, marginal: Marginal, theta: Array, cov: Array) -> Predicted:
        layout, cov = marginal.layout, np.nan_to_num(cov)  # an sd of 0 has no error, and leaves no effects
        size, batches = layout.size, marginal.batches(theta[None])
        effects, slopes = batches.effects, batches.effects_slopes
        by_term = np.arange(effects.size).reshape(effects.shape).T.ravel()
        passed_on = np.vstack([np.eye(size), slopes.reshape(-1, size)[by_term]])
        whole = passed_on @ cov @ passed_on.T
        whole[size:, size:] += block_diag(*batches.effects_cov)[np.ix_(by_term, by_term)]
        return cls(layout.with_effects, np.append(theta, effects.T), whole)
