"""Whether a default prior moves a posterior's limits.

Each default is lifted in turn, by reweighting the draws toward its flat limit. If the chance beyond a reported limit
then changes much, that limit is ours and not the data's.
"""

from __future__ import annotations

import numpy as np

from ..._util.arguments import Array
from ...classical.search.existence import proven_causes
from ...classical.search.starts import SampleSummary
from ...errors import listed
from ...joint_prior.assignment import Assignment
from ..log_posterior import LogPosterior
from ..sample import PRIOR_INFLUENCE, Check, Sample

_TAIL = 0.025  # beyond each of the 95% limits
_MOST_INFLUENCE = 2.5  # the factor by which that may change; for a normal posterior, a shift of 0.4 sd
_MOST_LOG_WEIGHT = 3.0  # of a draw's log weight over the typical one's, so that no single draw raises the alarm
_MOST_DRAWS = 4000
_SLOWEST_DECAY = 0.9  # of a tail, over one unit of the log shape
_LEVEL = 0.3  # log weights within this range cannot move a limit enough to be worth sorting for


def prior_influence(drawn: Sample, posterior: LogPosterior) -> list[Check]:
    """From draws of whole points. Without defaults there is no check."""
    if not (defaults := posterior.prior.defaults):
        return []
    points = drawn.flat[drawn.thinned(_MOST_DRAWS)]
    pulls, deciding, unbounded = np.ones(posterior.size), [], _unbounded(posterior)
    for own in defaults:
        moved = _moved_by(own, posterior)
        pull = _influence(own, points, moved)
        if edges := own.prior.soft_edges():
            (itself,) = np.flatnonzero(moved == own.positions[0])
            pull[itself] = max(pull[itself], _influence_past_bounds(edges, points[:, own.positions[0]]))
        pull[np.isin(moved, own.positions) & unbounded[moved]] = np.inf
        pulls[moved] = np.maximum(pulls[moved], pull)
        if pull.max() > _MOST_INFLUENCE:
            deciding.append(own.name)
    advice = (
        f"The default prior for {listed(deciding)} decides the limits of "
        f"{listed(np.array(posterior.names)[pulls > _MOST_INFLUENCE])}: the data say too little, and a wider prior "
        "would move them. Give a prior of your own (for a time scale, one on a quantile will do), or fix what is known."
    )
    return [Check(PRIOR_INFLUENCE, float(pulls.max()), f"below {_MOST_INFLUENCE}", not deciding, advice)]


def _unbounded(posterior: LogPosterior) -> Array:
    """The own positions of groups whose rows provably have no maximum, and which only defaults hold in."""
    layout, unbounded = posterior.layout, np.zeros(posterior.size, bool)
    by_default = {i for own in posterior.prior.defaults for i in own.positions}
    for group in np.flatnonzero(proven_causes(layout, SampleSummary.of(posterior.rows, layout.n_groups))[0]):
        positions = layout.predictor.index[group][layout.predictor.free[group]].tolist()
        if by_default.issuperset(positions):
            unbounded[[i for i in positions if layout.n_groups == 1 or layout.owners[i][1] == group]] = True
    return unbounded


def _moved_by(own: Assignment, posterior: LogPosterior) -> Array:
    """The positions to watch: for one group's prior, that group's and those that it shares."""
    layout, first = posterior.layout, own.positions[0]
    group = layout.owners[first][1] if first < len(layout.owners) else None
    others = [i for i, (_, k) in enumerate(layout.owners) if group is not None and k not in (None, group)]
    return np.delete(np.arange(posterior.size), [*others, *range(layout.sds.stop, layout.size)])


def _influence(own: Assignment, points: Array, moved: Array) -> Array:
    """For each position, the factor by which lifting the prior changes a tail."""
    with np.errstate(all="ignore"):
        lift = -np.nan_to_num(own.prior.restraint(points[:, own.reads], own.support), nan=-np.inf)
        lift = np.minimum(lift - np.median(lift), _MOST_LOG_WEIGHT)
    if np.ptp(lift) < _LEVEL:
        return np.full(len(moved), np.exp(np.ptp(lift)))
    return tail_factors(np.exp(lift), points[:, moved])


def tail_factors(weights: Array, points: Array) -> Array:
    """For each column, the larger factor by which these weights change the share beyond a 95% limit, up or down."""
    in_tail = max(round(_TAIL * len(points)), 1)
    order = np.argpartition(points, [in_tail - 1, -in_tail], axis=0)
    factors = np.array([weights[order[:in_tail]].mean(axis=0), weights[order[-in_tail:]].mean(axis=0)]) / weights.mean()
    return np.asarray(np.maximum(factors, 1 / np.maximum(factors, 1e-3)).max(axis=0))


def _influence_past_bounds(edges: tuple[float, float], values: Array) -> float:
    """No draw gets far past an edge, so reweighting misses a slow tail. Its decay up to the edge is carried on."""
    withheld = 0.0
    for inside in (values - edges[0], edges[1] - values):
        beyond, last, before = np.histogram(inside, [-np.inf, 0, 1, 2])[0] / len(values)
        decay = min(last / before, _SLOWEST_DECAY) if before else _SLOWEST_DECAY
        withheld = max(withheld, last * decay / (1 - decay) - beyond)
    return (_TAIL + withheld) / (1 + withheld) / _TAIL
