"""What an accelerated test is planned for: one stress, the life at its use level, and the planning values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._util.arguments import Array, Seed, number, probability
from ...data.stress import Steps
from ...errors import DataWarning, InputError, listed, warn
from ...model.layout import Layout
from ...model.model import Model
from ...model.regression.design import Design
from ...model.regression.parsing.formula import columns_in, split_formula
from ...model.regression.tested import Tested
from ...numerics.curvature import covariance
from ...quantities.of_a_life import Quantile
from ...results import Fit
from ..trial import gradient
from ..values import Values, check_regular, model_and_params, one_group

_LEVELS_TO_LEARN_FROM = 9


@dataclass(frozen=True, eq=False)
class Setting:
    values: Values
    name: str  # of the stress variable
    use: float
    p: float
    duration: float
    units: int

    @classmethod
    def of(
        cls,
        model: Any,
        params: Any,
        use: Any,
        farthest: Any,
        p: float,
        duration: float,
        units: int,
        draws: int,
        group: Any,
        seed: Seed,
    ) -> Setting:
        """`farthest` is a level that the test may reach."""
        model, params = model_and_params(model, params)
        name = _the_stress(model)
        use, farthest = level_of("use", use, name), level_of("highest", farthest, name)
        if use == farthest:
            raise InputError(
                f"The test must be able to go beyond the use level, {name} = {use:g}. Give a more severe stress in "
                "highest= or steps=."
            )
        if isinstance(params, Fit):
            values = _from_fit(model, params, draws, group)
        elif group is not None:
            raise InputError("group= picks a group of an earlier fit, and params is not a fit.")
        else:
            levels = np.linspace(use, farthest, _LEVELS_TO_LEARN_FROM)
            layout = Layout(model, (), Design(model.formulas, model.lifetime, at_levels(name, levels)))
            values = _from_use(Values.stated(layout, params, draws, seed), {name: use})
        check_regular(values.layout)
        setting = cls(values, name, use, probability("p", p), number("duration", duration, positive=True), units)
        for message in setting.design.doubts:
            warn(message, DataWarning)
        if not np.isfinite(setting.target[1]).all():
            raise InputError(
                f"At the use level, the fraction of units that ever fail may be below {p:g}, so the {p:g} quantile may "
                "be infinite. Lower p=."
            )
        setting._check_shortens_life(farthest)
        return setting

    def _check_shortens_life(self, level: float) -> None:
        there = Quantile(self.p, at={self.name: level}).estimands(self.values.layout)[0].linked(self.values.theta)
        if np.median(there - self.target[0]) >= 0:
            raise InputError(
                f"At {self.values.source}, life at {self.name} = {level:g} is no shorter than in use, at {self.use:g}. "
                "Give a more severe stress, or check the sign of coef: life is multiplied by exp(coef * term)."
            )

    @property
    def design(self) -> Design:
        assert self.values.layout.design is not None
        return self.values.layout.design

    @property
    def quantity(self) -> Quantile:
        return Quantile(self.p, at={self.name: self.use})

    @cached_property
    def target(self) -> tuple[Array, Array]:
        """At each draw, the log of the quantile at use and its gradient."""
        layout = self.values.layout
        return gradient(layout, self.quantity.estimands(layout)[0], self.values.theta)

    @property
    def least_levels(self) -> int:
        return 1 + max(len(block.free) for block in self.design.blocks)

    def variance(self, information: Array) -> Array:
        """Variance of the log quantile, shape (plans,), from information (draws, plans, k, k); infinite if singular."""
        slope = self.target[1]
        with np.errstate(all="ignore"):
            variances = np.einsum("di,dpij,dj->dp", slope, covariance(-information), slope)
        return np.asarray(np.where(variances > 0, variances, np.inf).mean(axis=0))

    def layout_on(self, tested: Tested) -> Layout:
        """The layout for the `tested` conditions, in which `theta` keeps its meaning."""
        layout = self.values.layout
        return Layout(layout.model, (), self.design.including(tested).on(tested))


def at_levels(name: str, levels: Sequence[float] | Array) -> Tested:
    return Tested(pd.DataFrame({name: np.asarray(levels, float)}), np.ones(len(levels)))


def in_steps(steps: Steps) -> Tested:
    return Tested(None, np.ones(1), {}, (steps,), np.zeros(1, np.intp))


def level_of(what: str, level: Any, name: str) -> float:
    """A stress level, from a number or from a dict such as `at=` takes."""
    if isinstance(level, Mapping):
        if list(level) != [name]:
            raise InputError(f"{what}= must be a number, or a dict whose only key is {name!r}; got {level!r}.")
        level = level[name]
    return number(what, level)


def _the_stress(model: Model) -> str:
    if not model.formula:
        raise InputError(
            "A stress plan needs a life-stress relation, as in bc.Model('weibull', formula='arrhenius(temp)')."
        )
    if any(split_formula(formula)[1] for formula in model.formulas.values()):
        raise InputError("Stress plans take no random effects. Assess a given design with bc.expected_information.")
    if len(names := sorted({name for formula in model.formulas.values() for name in columns_in(formula)})) > 1:
        raise InputError(
            f"A plan varies one stress, but the formula names {listed(names)}. Keep only the stress to vary in the "
            "formula, or assess a given design with bc.expected_information."
        )
    return names[0]


def _from_fit(model: Model, fit: Fit, draws: int, group: Any) -> Values:
    old = fit.problem.layout
    if old.lifetime != model.lifetime or dict(fit.model.formulas) != dict(model.formulas):
        raise InputError(
            f"The earlier fit is of the model ({fit.model.describe()}); planning needs a fit of the model "
            f"({model.describe()})."
        )
    source = one_group(old, group)
    layout = old.only([source])[0] if model is fit.model and old.groups else Layout(model, (), old.design)
    return Values.carried(layout, fit, draws, [source])


def _from_use(values: Values, use: dict[str, float]) -> Values:
    """Move planning values from the use level, where they are stated, to the design's centre, where `theta` is."""
    layout, theta = values.layout, values.theta.copy()
    if layout.lifetime.multipliers:
        raise InputError(
            "A formula for the hazard or the odds cannot take planning values at the use level, because its baseline "
            "is at the covariates' mean. Give an earlier fit as params, or use a formula that acts on time, such as "
            "formula='arrhenius(temp)'."
        )
    free = layout.predictor.free[0]
    if held := [name for j, name in enumerate(layout.lifetime.parameters) if layout.is_moved(j) and not free[j]]:
        raise InputError(
            f"The formula changes {listed(held)} with the stress, so it cannot be fixed. Move its value from the "
            "model's fixed= to params."
        )
    centre, at_use = layout.predictor.at(theta, 0), layout.predictor.at(theta, 0, layout.conditions(use))
    for position, (j, _) in enumerate(layout.owners):
        theta[:, position] -= at_use[j] - centre[j]
    return replace(values, theta=theta, source=f"{values.source}, at the use level")
