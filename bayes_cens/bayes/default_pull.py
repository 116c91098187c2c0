"""Whether a default prior moves a posterior's limits.

Each default is lifted in turn, by reweighting the draws toward its flat limit. If the chance beyond a reported limit
then changes much, that limit is ours and not the data's.
"""

from __future__ import annotations

import numpy as np

from .._util.arguments import Array
from ..errors import listed
from ..model.joint_prior.assignment import Assignment
from ..model.log_posterior import LogPosterior
from .sample import PULL, Check, Sample

_TAIL = 0.025  # beyond each of the 95% limits
_MOST_PULL = 2.5  # the factor by which that may change; for a normal posterior, a shift of 0.4 sd
_MOST_LIFT = 3.0  # of a draw's log weight over the typical one's, so that no single draw raises the alarm
_MOST_DRAWS = 4000
_LEVEL = 0.3  # log weights within this range cannot move a limit enough to be worth sorting for


def default_pull(drawn: Sample, posterior: LogPosterior) -> list[Check]:
    """From draws of whole points. Without defaults there is no check."""
    if not (defaults := posterior.prior.defaults):
        return []
    points = drawn.flat[drawn.thinned(_MOST_DRAWS)]
    pulls, deciding = np.ones(posterior.size), []
    for own in defaults:
        moved = _moved_by(own, posterior)
        pull = _pull(own, points, moved)
        pulls[moved] = np.maximum(pulls[moved], pull)
        if pull.max() > _MOST_PULL:
            deciding.append(own.name)
    advice = (
        f"The default prior for {listed(deciding)} decides the limits of "
        f"{listed(np.array(posterior.names)[pulls > _MOST_PULL])}: the data say too little, and a wider prior would "
        "move them. Give priors of your own, such as one on quantile(0.1), or fix what is known."
    )
    return [Check(PULL, float(pulls.max()), f"below {_MOST_PULL}", not deciding, advice)]


def _moved_by(own: Assignment, posterior: LogPosterior) -> Array:
    """The positions to watch: for one group's prior, that group's and those that it shares."""
    layout, first = posterior.layout, own.positions[0]
    group = layout.owners[first][1] if first < len(layout.owners) else None
    others = [i for i, (_, k) in enumerate(layout.owners) if group is not None and k not in (None, group)]
    return np.delete(np.arange(posterior.size), others)


def _pull(own: Assignment, points: Array, moved: Array) -> Array:
    """For each position, the larger factor by which lifting the prior changes a tail, up or down."""
    with np.errstate(all="ignore"):
        lift = -np.nan_to_num(own.prior.restraint(points[:, own.reads], own.support), nan=-np.inf)
        lift = np.minimum(lift - np.median(lift), _MOST_LIFT)
    if np.ptp(lift) < _LEVEL:
        return np.full(len(moved), np.exp(np.ptp(lift)))
    weights, in_tail = np.exp(lift), max(round(_TAIL * len(points)), 1)
    order = np.argpartition(points[:, moved], [in_tail - 1, -in_tail], axis=0)
    factors = np.array([weights[order[:in_tail]].mean(axis=0), weights[order[-in_tail:]].mean(axis=0)]) / weights.mean()
    return np.asarray(np.maximum(factors, 1 / np.maximum(factors, 1e-3)).max(axis=0))
