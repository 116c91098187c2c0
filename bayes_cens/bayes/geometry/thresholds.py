"""Changes of variable for a threshold, and for the parameters of the lifetime that it delays.

A threshold lies below an upper bound, the first failure, so samplers move in logit(threshold / bound).

The data fix three ages, by which 15%, 50% and 85% of the failures have come, far better than they fix the threshold.
Let y_1, y_2, y_3 be the logs of those ages less the threshold. As the threshold falls, the log scale must rise with
the mean of the y, and the spread of the log life must shrink as y_3 - y_1. That is a long, bent ridge in `theta`. So
samplers move in the shape's distance from the ridge, and in the time parameter's distance in units of the spread.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._util.arguments import Array
from ...errors import InputError
from ...joint_prior.defaults.local_slope import log_slope
from ...lifetimes import Lifetime
from ...lifetimes.lifetime import Formula
from ...lifetimes.parts import Leaf
from ...model.threshold_bounds import delayed_by, log_upper_bounds
from ...numerics.curvature import covariance
from ...priors import Uniform
from ...priors.factors import Transform
from ..log_posterior import LogPosterior
from . import ridge
from .funnel import spread_by, steepening
from .local_maxima import Laplace
from .upper_bounds import Ages, ages_and_numbers, moving_upper_bounds

_LEVELS = np.array([0.15, 0.5, 0.85])
_MOST_RANKED = 500  # failures, among which those at the levels are sought
_LEAST_LEAD = 0.1  # the least (age - upper bound) / (age - threshold at the posterior mode)
_FLOOR = 1e-7  # on y_3 - y_1, and on the share of an age that is past the threshold
_LEAST_SHARE_OF_DATA = 0.5  # of the time parameter's precision; with less, its prior holds it off the ridge
_LEAST_EFFECT = 0.25  # of the log shape on the log slope, for the shape to follow the spread
_STEP = 0.5  # in the log shape


def with_thresholds(posterior: LogPosterior, of_priors: list[Transform], maximum: Laplace) -> list[Transform]:
    """The priors' transforms, followed by those for thresholds. A threshold's transform replaces its prior's."""
    transforms, moving_bounds = of_priors, {}
    for i, transform, upper_bound in _below_upper_bounds(posterior, maximum):
        transforms = [*(other for other in transforms if i not in other.changed), transform]
        moving_bounds[i] = upper_bound
    if moving_bounds and not posterior.layout.has_effects:
        for leaf in posterior.layout.lifetime.leaves:
            taken = {int(i) for transform in transforms for i in transform.forward.positions.flat}
            transforms += _straightening(posterior, leaf, maximum, moving_bounds, taken)
    return transforms


def _below_upper_bounds(posterior: LogPosterior, maximum: Laplace) -> Iterator[tuple[int, Transform, float]]:
    """For each threshold with an upper bound: its position, its transform, and its bound at the posterior mode."""
    upper_bounds = np.exp(log_upper_bounds(posterior.layout, posterior.rows)[0])
    moving = {bound.position: bound for bound in moving_upper_bounds(posterior.layout, posterior.rows)}
    for assignment in posterior.prior.covering([*np.flatnonzero(np.isfinite(upper_bounds)).tolist(), *moving]):
        prior = assignment.prior
        if prior.joint:
            continue
        allowed, (i,) = prior.range(assignment.positive), assignment.positions
        if allowed.lower >= upper_bounds[i]:
            raise InputError(
                f"The prior {prior} puts {assignment.name} after the failure at {upper_bounds[i]:g}, but no unit can "
                "fail before the threshold. Give a prior that allows values below that time."
            )
        lowest, highest = max(allowed.lower, 0), min(allowed.upper, upper_bounds[i])
        if i in moving:
            if not moving[i].ages.can_be_traced:
                continue
            transform = moving[i].transform(maximum.centre, maximum.cov, lowest, highest)
            highest = min(highest, np.exp(moving[i].ages.logs(maximum.centre[None]).min()))
        else:
            (transform,) = Uniform(lowest, highest).changes(
                [i], assignment.support, maximum.centre[[i]], maximum.sd[[i]]
            )
        yield i, transform, highest


@dataclass(frozen=True)
class _Ridge:
    """The ridge of one leaf in one group."""

    u: list[Array]  # the leaf's parameters at the posterior mode
    log_hazard: float  # log H(t) at the middle age
    ages: Ages | Array  # the three ages; they are plain numbers unless stress changes

    @classmethod
    def of(cls, posterior: LogPosterior, leaf: Leaf, group: int, centre: Array, upper_bound: float) -> _Ridge | None:
        """None if the group's failures trace no ridge."""
        layout, (threshold,) = posterior.layout, leaf.thresholds
        rows = posterior.rows.take(posterior.rows.group == group)
        failed = rows.take(delayed_by(layout.lifetime, threshold, rows) if layout.time_scales else rows.failed)
        if not len(failed):
            return None
        at_maximum = layout.predictor.at(centre, group)
        u = [at_maximum[j] for j in leaf.slots]
        log_hazards = np.log(-np.log1p(-_LEVELS * failed.count.sum() / rows.count.sum()))
        if layout.time_scales and layout.is_moved(threshold):
            failed = failed.take(np.argsort(failed.upper)[:: 1 + len(failed) // _MOST_RANKED])
            if not Ages.of(layout, threshold, failed.take(slice(-1, None))).can_be_traced:
                return None
            ages = Ages.of(layout, threshold, failed)
            order = np.argsort(ages.logs(centre[None])[0])
            chosen = order[np.searchsorted(np.cumsum(failed.count[order]), _LEVELS * failed.count.sum())]
            return cls(u, log_hazards[1], ages.take(chosen)) if chosen[0] != chosen[2] else None
        lives = np.exp(leaf.lifetime.log_time_at(log_hazards, u))
        fixed_ages = np.maximum(np.exp(at_maximum[threshold]) + lives, upper_bound + _LEAST_LEAD * lives)
        return cls(u, log_hazards[1], fixed_ages) if fixed_ages[0] < fixed_ages[2] < np.inf else None

    def transform(
        self, formulas: tuple[Formula, Formula], positions: list[int], numbers: Sequence[Any], *given: Any
    ) -> Transform:
        """As `Ages.transform`."""
        if isinstance(self.ages, Ages):
            return self.ages.transform(formulas, positions, numbers, given)
        return Transform.of(*formulas, positions, [*np.log(self.ages), *numbers], (*given, (1,) * len(_LEVELS)))

    def effect_of_shape(self, lifetime: Lifetime) -> float:
        """The derivative in the log shape of the log slope, which is minus the log of the spread."""
        steps = np.outer(lifetime.time_power == 0, [-_STEP, _STEP])
        below, above = log_slope(lifetime, self.log_hazard, list(np.array(self.u)[:, None] + steps))
        return float(above - below) / (2 * _STEP)


def _straightening(
    posterior: LogPosterior, leaf: Leaf, maximum: Laplace, moving_bounds: dict[int, float], taken: Collection[int]
) -> list[Transform]:
    """Transforms that straighten one leaf's ridge in each group. They leave alone the positions that are `taken`."""
    layout, lifetime, index = posterior.layout, leaf.lifetime, posterior.layout.predictor.index
    timed = np.flatnonzero(lifetime.time_power)
    if len(leaf.thresholds) != 1 or len(timed) != 1 or not lifetime.scales_with_time:
        return []
    thresholds, power = index[:, leaf.thresholds[0]], lifetime.time_power.sum()
    prior_precision = -posterior.prior.smoothed.derivatives(maximum.centre[None])[2][0].diagonal()
    share_of_data = np.clip(1 - prior_precision / covariance(-maximum.cov).diagonal(), 0, 1)
    of_shapes: dict[int, Transform] = {}
    of_times: dict[int, Transform] = {}

    def can_follow(position: int, threshold: int) -> bool:
        """Whether a position has no transform yet, and serves only groups that have this threshold."""
        is_free = position < layout.size and position not in {*taken, *of_shapes, *of_times}
        return is_free and bool(np.all(thresholds[(index == position).any(axis=1)] == threshold))

    for k, threshold in enumerate(thresholds.tolist()):
        if threshold not in moving_bounds or not (
            found := _Ridge.of(posterior, leaf, k, maximum.centre, moving_bounds[threshold])
        ):
            continue
        has_shape = len(leaf.slots) == 2 and spread_by(lifetime)
        time = int(index[k, leaf.slots[timed[0]]])
        shape = int(index[k, leaf.slots[1 - timed[0]]]) if has_shape else layout.size
        if can_follow(shape, threshold) and abs(effect := found.effect_of_shape(lifetime)) > _LEAST_EFFECT:
            of_shapes[shape] = found.transform(
                (_shape, _off_ridge), [shape, threshold], [-share_of_data[shape] / effect]
            )
        if not (can_follow(time, threshold) and share_of_data[time] > _LEAST_SHARE_OF_DATA):
            continue
        formulas, positions = (_time, _across), [time, threshold, shape]
        if shape == layout.size:  # there is no free shape to read
            of_times[time] = found.transform(formulas, [time, threshold, threshold], [power], _even_section)
        elif spread_by(lifetime) == 1:
            of_times[time] = found.transform(formulas, positions, [power, steepening(lifetime)], _narrowing_section)
        elif (fit := ridge.fitted(lifetime, 0.0, found.log_hazard)) is not None:
            of_times[time] = found.transform(formulas, positions, [power, *fit], ridge.middle_and_width)
    return [*of_shapes.values(), *of_times.values()]


def _log_lives(n_terms: tuple[int, ...], log_threshold: Any, arguments: Sequence[Any]) -> tuple[list[Any], Any]:
    """y_1, y_2 and y_3; and the formula's other numbers."""
    ages, numbers = ages_and_numbers(n_terms, arguments)
    return [np.log(np.maximum(age - np.exp(log_threshold), _FLOOR * age)) for age in ages], numbers


def _shape_on_ridge(n_terms: tuple[int, ...], log_threshold: Any, arguments: Sequence[Any]) -> Any:
    y, (power,) = _log_lives(n_terms, log_threshold, arguments)
    return power * np.log(np.maximum(y[2] - y[0], _FLOOR))


def _shape(n_terms: tuple[int, ...], off_ridge: Any, log_threshold: Any, *arguments: Any) -> Any:
    return off_ridge + _shape_on_ridge(n_terms, log_threshold, arguments)


def _off_ridge(n_terms: tuple[int, ...], log_shape: Any, log_threshold: Any, *arguments: Any) -> Any:
    return log_shape - _shape_on_ridge(n_terms, log_threshold, arguments)


def _time_on_ridge(
    section: Any, n_terms: tuple[int, ...], log_threshold: Any, log_shape: Any, *arguments: Any
) -> tuple[Any, Any]:
    """The ridge's middle and width in the time parameter. `section` gives those two for lives of about 1."""
    y, (power, *numbers) = _log_lives(n_terms, log_threshold, arguments)
    middle, width = section(log_shape, numbers)
    return power * sum(y) / len(y) + middle, width


def _time(section: Any, n_terms: tuple[int, ...], across: Any, *arguments: Any) -> Any:
    middle, width = _time_on_ridge(section, n_terms, *arguments)
    return middle + width * across


def _across(section: Any, n_terms: tuple[int, ...], time_parameter: Any, *arguments: Any) -> Any:
    middle, width = _time_on_ridge(section, n_terms, *arguments)
    return (time_parameter - middle) / width


def _even_section(log_shape: Any, numbers: Sequence[Any]) -> tuple[Any, Any]:
    return 0.0, 1.0


def _narrowing_section(log_shape: Any, numbers: Sequence[Any]) -> tuple[Any, Any]:
    """For a family of location and scale in log time. The number is 1 for a shape, and -1 for a spread."""
    return 0.0, np.exp(-numbers[0] * log_shape)
