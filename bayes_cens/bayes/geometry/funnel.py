"""A change of variable that makes a posterior from few failures easier to sample.

Such data fix w = shape x log(scale / t), at the last time t seen, far better than they fix either parameter. In
`theta` that is a bent funnel. Samplers therefore replace the log scale by asinh(w), which removes the bend where the
data dominate. The asinh keeps the range narrow where the prior dominates. Where both parameters set the
spread, `ridge` serves instead.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from ...joint_prior.defaults.local_slope import spread_parameter
from ...lifetimes import Lifetime
from ...lifetimes.parts import Leaf
from ...priors.factors import Transform
from ..log_posterior import LogPosterior
from . import ridge
from .local_maxima import Laplace

_FLOOR = 0.05  # added to the shape, so that a user's prior on the scale makes no funnel at tiny shapes
_LEAST_FLOOR = 1e-6  # below it, the log scale is so vast that rounding may swamp the log-density
_EARLY = 0.01  # a test that ends below this cumulative hazard has seen only the lower tail
_VAGUE_SHAPE = 0.25  # the sd of its log


def straightening(positions: Any, signs: Any, origins: Any, floors: Any) -> Transform:
    """The transform to asinh(w). Each row of `positions` is (scale, shape); w is 0 at the log scales `origins`."""
    return Transform.of(_log_scale, _asinh_w, positions, (signs, origins, floors))


def _log_scale(x: Any, log_shape: Any, sign: Any, origin: Any, floor: Any) -> Any:
    return origin + (np.exp(x) - np.exp(-x)) / (2 * (floor + np.exp(sign * log_shape)))


def _asinh_w(log_scale: Any, log_shape: Any, sign: Any, origin: Any, floor: Any) -> Any:
    return ridge.asinh((log_scale - origin) * (floor + np.exp(sign * log_shape)))


def usual_transforms(lifetime: Lifetime) -> list[Transform]:
    """Transforms with the same graphs as those that `funnel_transforms` may give for this lifetime."""
    return ridge.ridge_transforms() if spread_by(lifetime) == 2 else [straightening([0, 1], 1.0, 0.0, _FLOOR)]


def funnel_transforms(posterior: LogPosterior, maximum: Laplace, taken: Collection[int]) -> list[Transform]:
    """Transforms for the groups that have such a funnel. Positions `taken` by other transforms are left alone."""
    transforms: list[Transform] = []
    for leaf in posterior.layout.lifetime.leaves:
        if not (leaf.is_mixed or leaf.fractions or leaf.thresholds):  # their moderate priors leave no funnel
            so_far = {*taken, *(int(i) for transform in transforms for i in transform.changed)}
            transforms += _straightened(leaf.lifetime, list(_funnels(posterior, leaf, maximum, so_far)))
    return transforms


def _straightened(lifetime: Lifetime, funnels: list[_Funnel]) -> list[Transform]:
    if spread_by(lifetime) == 2:
        fits = [(funnel, ridge.fitted(lifetime, funnel.log_time, funnel.log_hazard)) for funnel in funnels]
        ridges = [(funnel.positions, fit) for funnel, fit in fits if fit is not None]
        return ridge.ridge_transforms(*zip(*ridges, strict=True)) if ridges else []
    if not funnels:
        return []
    origins = lifetime.time_power.sum() * np.array([funnel.log_time for funnel in funnels])
    floors = [_LEAST_FLOOR if funnel.is_vague else _FLOOR for funnel in funnels]
    return [straightening([funnel.positions for funnel in funnels], steepening(lifetime), origins, floors)]


class _Funnel(NamedTuple):
    positions: tuple[int, int]  # the scale's and the shape's
    log_time: float  # the last time seen
    log_hazard: float  # log H(t) at that time, at the posterior mode
    is_vague: bool  # whether the priors let the draws run far along the funnel


def _funnels(posterior: LogPosterior, leaf: Leaf, maximum: Laplace, taken: Collection[int]) -> Iterator[_Funnel]:
    layout, lifetime, slots = posterior.layout, leaf.lifetime, np.array(leaf.slots)
    timed = np.flatnonzero(lifetime.time_power)
    if not spread_by(lifetime) or len(lifetime.parameters) != 2 or len(timed) != 1 or layout.design:
        return
    if lifetime.boundaries.limit:  # its ridge runs straight toward that family, and ends in no funnel
        return
    if layout.n_groups > 1 and layout.lifetime.parameters[slots[timed[0]]] in layout.model.shared:
        return  # a shared scale has no one last time
    sample_summary = posterior.sample_summary
    for k, (scale, shape) in enumerate(layout.predictor.index[:, slots[[timed[0], 1 - timed[0]]]]):
        last = sample_summary.latest_alive[0, k] or sample_summary.earliest_dead[0, k]
        if not layout.predictor.free[k, slots].all() or scale in taken or shape in taken or not 0 < last < np.inf:
            continue
        u = layout.predictor.at(maximum.centre, k)
        log_hazard = float(lifetime.value("log_cumulative_hazard", np.log(last), [u[j] for j in slots]))
        ends_early = log_hazard < np.log(_EARLY) and sample_summary.failures[0, k] > 0
        is_vague = all(assignment.is_vague for assignment in posterior.prior.covering([scale, shape]))
        # Where both parameters set the spread, the ridge is mild near its middle.
        if ends_early or ((is_vague or spread_by(lifetime) == 1) and maximum.sd[shape] > _VAGUE_SHAPE):
            yield _Funnel((scale, shape), np.log(last), log_hazard, is_vague)


def spread_by(lifetime: Lifetime) -> int:
    """How many parameters must diverge for the lifetime to narrow to one time: declared or inferred; 0 if unknown."""
    if lifetime.boundaries.spike or len(lifetime.parameters) != 2 or not (found := spread_parameter(lifetime)):
        return len(lifetime.boundaries.spike)
    curve = found[1]
    if not curve.heights(-2, 2):  # the shape is a power of the slope
        return 1
    return 2 if curve.effect[0] > 0 else 0


def steepening(lifetime: Lifetime) -> float:
    """1 if raising the unit-free parameter makes the lower tail steeper, as a shape does; -1 if it is a spread."""
    u = [np.zeros(2) if power else np.array([0.0, 1.0]) for power in lifetime.time_power]
    return float(np.sign(-np.diff(lifetime.value("left", np.float64(-5), u))[0]))
