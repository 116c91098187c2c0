"""Whether a default prior moves a posterior's limits.

Each default is removed in turn, by reweighting the draws toward its flat limit. If the probability beyond a reported
limit then changes much, that limit depends on the default prior more than on the data.
"""

from __future__ import annotations

import numpy as np

from ..._util.arguments import Array
from ...classical.search.existence import proven_reasons
from ...classical.search.maximise import maximise_likelihood
from ...draws.weights import resample
from ...errors import listed
from ...joint_prior.assignment import Assignment
from ...joint_prior.joint import default_locations
from ..log_posterior import LogPosterior
from ..sample import PRIOR_INFLUENCE, Check, Sample

_TAIL = 0.025  # the probability beyond each of the 95% limits
_MOST_INFLUENCE = 2.5  # the factor by which that probability may change; for a normal posterior, a shift of 0.4 sd
_MOST_LOG_WEIGHT = 3.0  # cap on a draw's log weight above the median, so that no single draw fails the check
_MOST_DRAWS = 4000
_VAST = 1e300
_SLOWEST_DECAY = 0.9  # of a tail, over one unit of the log shape
_LEVEL = 0.3  # log weights within this range cannot move a limit enough to be worth sorting for


def prior_influence(drawn: Sample, posterior: LogPosterior) -> list[Check]:
    """The check of the default priors, if there are any. `drawn` holds whole points: `theta` and the extras."""
    if not (defaults := posterior.prior.defaults):
        return []
    chosen = resample(drawn.weights, min(_MOST_DRAWS, int(np.count_nonzero(drawn.weights))))
    points = drawn.flat.T.take(chosen, axis=1).T  # each position's draws are contiguous
    largest, deciding, unbounded = np.ones(posterior.size), [], _unbounded(posterior)
    for assignment in defaults:
        moved = _moved_by(assignment, posterior)
        with np.errstate(all="ignore"):
            restraint = assignment.prior.restraint(points[:, assignment.reads], assignment.support)
        influence = _influence(restraint, points, moved)
        if bounds := assignment.prior.soft_edges():
            (itself,) = np.flatnonzero(moved == assignment.positions[0])
            past_bounds = _influence_past_bounds(bounds, points[:, assignment.positions[0]])
            influence[itself] = max(influence[itself], past_bounds)
        if unbounded.any():
            influence[np.isin(moved, assignment.positions) & unbounded[moved]] = np.inf
        largest[moved] = np.maximum(largest[moved], influence)
        if influence.max() > _MOST_INFLUENCE:
            deciding.append(assignment.name)
    if (of_factor := _influence_of_jeffreys_factor(posterior, points)) is not None:
        largest = np.maximum(largest, of_factor)
        deciding = list(dict.fromkeys([*deciding, *(assignment.name for assignment in default_locations(defaults))]))
    advice = (
        f"The default prior for {listed(deciding)} strongly affects the credible limits of "
        f"{listed(np.array(posterior.names)[largest > _MOST_INFLUENCE])}: the data say too little, and a wider prior "
        "would move these limits. Choose a prior with Model(priors=...); for a scale or rate, a prior on a quantile "
        "of life is enough. Or fix any parameter whose value is known, with Model(fixed=...)."
    )
    return [Check(PRIOR_INFLUENCE, float(largest.max()), f"below {_MOST_INFLUENCE}", not deciding, advice)]


def _influence_of_jeffreys_factor(posterior: LogPosterior, points: Array) -> Array | None:
    """The influence of Jeffreys' factor on each position, if it is large and the data alone have no MLE.

    With an MLE, the factor only corrects the limits' coverage. Without one, only the factor keeps some limit finite.
    """
    if (pseudo_failures := posterior.prior.pseudo_failures) is None:
        return None
    influence = _influence(posterior.log_jeffreys_factor(points), points, np.arange(posterior.size))
    observed = posterior.rows.take(slice(-len(pseudo_failures)))
    is_deciding = influence.max() > _MOST_INFLUENCE and not maximise_likelihood(posterior.layout, observed).found[0]
    return influence if is_deciding else None


def _unbounded(posterior: LogPosterior) -> Array:
    """Mask of the unshared positions of groups that provably have no maximum likelihood, and only default priors."""
    layout, unbounded = posterior.layout, np.zeros(posterior.size, bool)
    by_default = {i for assignment in posterior.prior.defaults for i in assignment.positions}
    for group in np.flatnonzero(proven_reasons(layout, posterior.sample_summary)[0]):
        positions = layout.predictor.index[group][layout.predictor.free[group]].tolist()
        if by_default.issuperset(positions):
            unbounded[[i for i in positions if layout.n_groups == 1 or layout.owners[i][1] == group]] = True
    return unbounded


def _moved_by(assignment: Assignment, posterior: LogPosterior) -> Array:
    """The positions that a prior may move. For one group's prior, the other groups' positions are left out."""
    layout, first = posterior.layout, assignment.positions[0]
    group = layout.owners[first][1] if first < len(layout.owners) else None
    in_group = [i for i, (_, k) in enumerate(layout.owners) if group is None or k in (None, group)]
    return np.array([*in_group, *range(len(layout.owners), layout.sds.stop), *range(layout.size, posterior.size)])


def _influence(restraint: Array, points: Array, moved: Array) -> Array:
    """The factor by which removing a log-density changes a tail probability, for each of the `moved` positions."""
    with np.errstate(all="ignore"):
        if (spread := restraint.max() - restraint.min()) < _LEVEL:
            return np.full(len(moved), np.exp(spread))
        log_weights = np.where(np.isnan(restraint), np.inf, -restraint).clip(-_VAST, _VAST)
        log_weights = np.minimum(log_weights - _median(log_weights), _MOST_LOG_WEIGHT)
    return tail_factors(np.exp(log_weights), points[:, moved])


def _median(values: Array) -> float:
    """`np.median` of finite values, at a third of its cost."""
    in_order = np.sort(values)
    return float(in_order[len(values) // 2] / 2 + in_order[(len(values) - 1) // 2] / 2)


def tail_factors(weights: Array, points: Array) -> Array:
    """For each column, the larger factor by which these weights change the share beyond a 95% limit, up or down."""
    in_tail = max(round(_TAIL * len(points)), 1)
    by_weight = weights[points.T.argsort()]
    factors = np.array([by_weight[:, :in_tail].sum(axis=1), by_weight[:, -in_tail:].sum(axis=1)])
    factors *= len(points) / in_tail / weights.sum()
    return np.asarray(np.maximum(factors, 1 / np.maximum(factors, 1e-3)).max(axis=0))


def _influence_past_bounds(bounds: tuple[float, float], values: Array) -> float:
    """The factor by which a tail probability would grow without the prior's soft bounds.

    No draw gets far past a bound, so reweighting misses a slow tail. The tail is extrapolated geometrically instead.
    """
    withheld = 0.0
    for inside in (values - bounds[0], bounds[1] - values):
        beyond, within_one, within_two = (np.count_nonzero(inside < edge) / len(values) for edge in range(3))
        last, before = within_one - beyond, within_two - within_one
        decay = min(last / before, _SLOWEST_DECAY) if before else _SLOWEST_DECAY
        withheld = max(withheld, last * decay / (1 - decay) - beyond)
    return (_TAIL + withheld) / (1 + withheld) / _TAIL
