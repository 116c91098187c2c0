"""Coordinates for a series whose prior is a random walk with an estimated sd.

Near its maximum the log-likelihood is about quadratic. There are then axes along which both it and the walk leave the
series uncoupled, whatever the sd. Samplers move along each axis in units of its posterior sd given the walk's, as they
move a pooled group. That suits both the smooth components, which the data set, and the rough ones, which they do not.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import eigh

from ...joint_prior import JointPrior
from ...joint_prior.assignment import Assignment
from ...numerics.curvature import covariance
from ...priors.centring import from_offset, to_offset
from ...priors.factors import Transform
from ...priors.random_walk import RandomWalk
from .hierarchy import unbending
from .local_maxima import Laplace

_LEAST_INFORMATION = 1e-8  # from the data, as a share of an axis's precision


def walks_in(prior: JointPrior) -> list[Assignment]:
    return [a for a in prior.assignments if isinstance(a.prior, RandomWalk) and a.extras]


def walk_transforms(prior: JointPrior, maximum: Laplace) -> Iterator[Transform]:
    """`maximum` is the posterior's with each walk's sd held at the value of `RandomWalk.stand_in`."""
    for walk in walks_in(prior):
        assert isinstance(walk.prior, RandomWalk)
        positions, held_sd = np.array(walk.positions), walk.prior.stand_in(True).scale
        steps = np.diff(np.eye(len(positions)), axis=0)
        precision = covariance(-maximum.cov[np.ix_(positions, positions)])
        # Along each axis the precision is 1, of which the walk gives this share. The first axis is the series' level.
        of_walk, axes = eigh(steps.T @ steps * len(steps) / held_sd**2, precision)
        of_data = np.maximum(1 - of_walk[1:], _LEAST_INFORMATION)
        estimates = np.linalg.solve(axes, maximum.centre[positions])[1:] / of_data
        unit = np.exp(np.linalg.slogdet(axes)[1] / len(axes))  # so that the change of axes has no Jacobian
        numbers = [np.log(unit / held_sd) - np.log(of_walk[1:]) / 2, estimates * unit, unit / np.sqrt(of_data)]
        yield unbending([walk.owned[-1]], math.log(held_sd), 1.0)
        yield Transform.of(_from_offset, _to_offset, [[i, walk.owned[-1]] for i in positions[1:]], numbers)
        yield Transform.turning(positions, axes / unit, prior.size)


def _from_offset(offset: float, log_sd: float, log_share: float, estimate: float, sd: float) -> float:
    return from_offset(offset, 0.0, log_sd + log_share, estimate, sd)  # type: ignore[no-any-return]


def _to_offset(value: float, log_sd: float, log_share: float, estimate: float, sd: float) -> float:
    return to_offset(value, 0.0, log_sd + log_share, estimate, sd)  # type: ignore[no-any-return]
