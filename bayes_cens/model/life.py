"""From `theta` to the distribution of life in given conditions: constant, under a profile, or in a new batch."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from .._util.arguments import Array
from ..distributions import FromArrays
from ..errors import InputError
from ..lifetimes import Lifetime
from ..lifetimes.composed.proportional import HAZARD
from ..priors.correlations import variance_of_sum
from ..priors.effects import GammaEffects
from .effects.frailty import with_frailties
from .effects.marginal_lifetime import MarginalLifetime
from .effects.random_terms import NEW
from .layout import Layout, LifeMaker
from .regression.design import Design
from .stress.cumulative_exposure import CumulativeExposure
from .stress.histories import Histories
from .stress.time_scales import TimeScales

NO_SEEN_BATCH = (
    "at= names a batch in the data, but this calculation has no estimate of that batch's random effect. Use the fit's "
    "summary(), intervals() or bound(), or a Bayesian fit. For a new batch, leave the batch out of at=."
)


@dataclass(frozen=True, eq=False)
class Life:
    """Units in given conditions. `at` and `by_row` give their `Distribution` at any values of `theta`."""

    layout: Layout
    x: Array | None  # one design row, or one for each unit
    lifetime: Lifetime  # the model's, less any failure modes that `without=` removes
    slots: Sequence[int]  # the places of that lifetime's parameters among the model's
    time_scales: TimeScales | None = None  # if the stress changes
    unknown_terms: tuple[int, ...] = ()  # the random terms whose effects are unknown for some unit, and averaged over
    effects: tuple[int, ...] = ()  # the positions in `theta` of the seen batches' effects that were asked for
    combined: Callable[[Array, Any], Any] | None = None  # for a system or a model average, what `at` returns

    @classmethod
    def of(cls, layout: Layout, x: Array | None) -> Life:
        """For rows of the test itself. If `theta` has no effects, each unit is as from a new batch."""
        if layout.is_combined:
            return cls._of_several(layout, x, cls.of)
        if layout.design is None or x is None:
            return cls(layout, x, *_remaining(layout.lifetime, ()))
        unknown = list(range(len(layout.design.random))) if layout.integrates else layout.design.new_terms(x)
        return cls._with_design(layout, x, layout.design.histories, unknown, ())

    @classmethod
    def given_effects(cls, layout: Layout, x: Array | None) -> Life:
        """For rows whose effects are in `theta`. A batch that the data lack has an effect of 0."""
        if layout.design is None or x is None:
            return cls.of(layout, x)
        return cls._with_design(layout, x, layout.design.histories, [], ())

    @classmethod
    def at_conditions(cls, layout: Layout, at: Any, without: Sequence[str] = ()) -> Life:
        """For `at=`, where None stands for the covariates' mean; and with the modes in `without` removed."""
        if layout.design is None:
            layout.conditions(at)
            return cls.at_design_rows(layout, None, without)
        x, histories = layout.design.at(at)
        if layout.is_combined and histories:  # each model has its own record of the profile
            return cls._of_several(
                layout, x, lambda one, _: cls.at_conditions(one, at if one.design else None, without)
            )
        return cls.at_design_rows(layout, x, without, histories)

    @classmethod
    def at_design_rows(
        cls, layout: Layout, x: Array | None, without: Sequence[str] = (), histories: Histories | None = None
    ) -> Life:
        """For new units. A seen batch has its effect, which `theta` must then hold."""
        if layout.is_combined:
            if without and not layout.lifetime.modes:
                layout.lifetime.without(without)  # raises the error
            return cls._of_several(layout, x, lambda one, rows: cls.at_design_rows(one, rows, without))
        if (design := layout.design) is None or x is None:
            return cls(layout, None, *_remaining(layout.lifetime, without))
        by_term = zip(layout.with_effects.predictor.effects, np.atleast_2d(x)[:, design.levels].T, strict=True)
        effects = tuple(term.first + int(k) for term, levels in by_term for k in np.unique(levels) if k != NEW)
        layout = layout.with_effects if effects else layout
        return cls._with_design(layout, x, histories, design.new_terms(x), without, effects)

    @classmethod
    def _of_several(cls, layout: Layout, x: Array | None, make: LifeMaker) -> Life:
        return cls(layout, x, layout.lifetime, (), combined=layout.combine(make, x))

    @classmethod
    def _with_design(
        cls,
        layout: Layout,
        x: Array,
        histories: Histories | None,
        unknown: list[int],
        without: Sequence[str],
        effects: tuple[int, ...] = (),
    ) -> Life:
        design, (lifetime, slots) = layout.design, _remaining(layout.lifetime, without)
        assert design is not None
        time_scales = None if histories is None else TimeScales.of(design, histories, layout.lifetime, lifetime, slots)
        acting = tuple(k for k in unknown if design.random[k].target.loading[slots].any())
        return cls(layout, x, lifetime, slots, time_scales, acting, effects)

    def at(self, theta: Array, group: Any) -> FromArrays:
        """The distribution at every `theta`. With arrays of groups and design rows, its last axis is over those."""
        if self.combined:
            return self.combined(theta, group)  # type: ignore[no-any-return]
        if self.effects and theta.shape[-1] < self.layout.size:
            raise InputError(NO_SEEN_BATCH)
        u = self.layout.predictor.at(theta, group, self.x)
        return self._bound(u, theta[..., None, :] if self.x is not None and self.x.ndim > 1 else theta)

    def by_row(self, theta: Array, stratum: Array) -> FromArrays:
        """The distribution of each row of a stack of tests, at its own test's `theta`."""
        u, needs_theta = self.layout.predictor.by_row(theta, stratum, self.x), self.time_scales or self.unknown_terms
        return self._bound(u, theta[stratum // self.layout.n_groups] if needs_theta else theta)

    def _bound(self, u: list[Array], theta: Array) -> FromArrays:
        layout, baseline = self.layout, self.lifetime.bind([u[j] for j in self.slots])
        if (design := layout.design) is None or self.x is None:
            return baseline
        distribution: FromArrays = baseline
        if self.time_scales:
            coefficients = list(np.moveaxis(theta[..., layout.predictor.coefficients], -1, 0))
            history = list(self.x[..., design.width :].T)
            distribution = CumulativeExposure(baseline, self.time_scales, coefficients, history)
        return self._in_new_batches(distribution, design, self.x, theta) if self.unknown_terms else distribution

    def _in_new_batches(self, batch: FromArrays, design: Design, x: Array, theta: Array) -> FromArrays:
        """The mixture of a `batch` that has effects of 0 over the effects that are unknown."""
        layout, covariates = self.layout, design.random_covariates(x)
        directions = {k: design.random[k].target.loading[self.slots] for k in self.unknown_terms}
        sds: list[Any] = [0.0] * len(design.random)  # of what each term adds to a unit, with its covariate's sign
        for k in self.unknown_terms:
            is_unknown = layout.integrates | (x[..., design.levels.start + k] == NEW)
            with np.errstate(over="ignore", invalid="ignore"):
                sds[k] = np.where(is_unknown, np.exp(theta[..., layout.sds.start + k]) * covariates[k], 0.0)
        if isinstance(layout.effect_distribution, GammaEffects):
            whole_hazard = 1.0 * (np.array(self.lifetime.parameters) == HAZARD)
            return with_frailties(batch, [(direction, sds[k]) for k, direction in directions.items()], whole_hazard)
        ranks, correlations = layout.effect_distribution.ranks, np.moveaxis(theta[..., layout.correlations], -1, 0)
        distinct, totals = list(dict.fromkeys(map(tuple, directions.values()))), []
        for direction in distinct:  # normal effects that move the parameters in one direction add up
            alike = [sd if tuple(directions.get(k, ())) == direction else 0.0 for k, sd in enumerate(sds)]
            with np.errstate(over="ignore", invalid="ignore"):
                totals.append(np.sqrt(variance_of_sum(ranks, alike, correlations)))
        return MarginalLifetime(batch, np.array(distinct), totals)


def _remaining(lifetime: Lifetime, without: Sequence[str]) -> tuple[Lifetime, list[int]]:
    return _without(lifetime, tuple(without)) if without else (lifetime, list(range(len(lifetime.specs))))


@lru_cache(maxsize=16)  # a data frame asks once for each of its rows
def _without(lifetime: Lifetime, without: tuple[str, ...]) -> tuple[Lifetime, list[int]]:
    return lifetime.without(without)
