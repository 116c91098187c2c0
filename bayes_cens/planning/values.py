"""Planning values: one guess at the parameters, or draws from a prior or a posterior."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._util.arguments import Array, Seed, generator, whole
from .._util.former import has_no_effect
from ..draws.weights import resample
from ..errors import InputError, listed
from ..joint_prior import JointPrior
from ..lifetimes.keys import COEFFICIENT, parameter_key, split_key
from ..model.earlier import Earlier
from ..model.layout import Layout
from ..model.model import Model, as_model
from ..model.regression.wording import extrapolation
from ..priors import Normal
from ..results import Fit

DRAWS, MOST_DRAWS = 50, 10_000


@dataclass(frozen=True, eq=False)
class Values:
    """The planning values `theta`, shape (draws, parameters), with their layout and their source in words."""

    layout: Layout
    theta: Array
    source: str
    time_unit: str | None = None  # of an earlier fit's data

    @classmethod
    def of(cls, model: Any, params: Any, draws: int, group: Any, seed: Seed, groups: Sequence[str] = ()) -> Values:
        """For a test without covariates, of one group unless `groups` names several."""
        model, params = model_and_params(model, params)
        if model.formula:
            raise InputError(
                "This plan is for a test without covariates. For levels of stress use bc.optimal_stress_plan, and to "
                "assess any given design, bc.expected_information."
            )
        is_fit = isinstance(params, Fit)
        if is_fit and not groups and model is params.model:  # a one-group test drops the fit's group settings
            model = model.replace(shared=(), fixed=_fixed_in(model, group), priors=None)
        check_regular(layout := Layout(model, groups))
        values = cls._from_fit(layout, params, draws, group) if is_fit else cls.stated(layout, params, draws, seed)
        if group is not None and not is_fit:
            has_no_effect("group", "unless the planning values are an earlier fit's")
        if draws not in (DRAWS, len(values.theta)):
            has_no_effect("draws", "unless the planning values are priors or a posterior")
        return values

    @classmethod
    def stated(cls, layout: Layout, params: Any, draws: int, seed: Seed) -> Values:
        """From a dict of values and priors; or, for None, from the model's priors."""
        model, draws = layout.model, whole("draws", draws, 1, MOST_DRAWS)
        if not isinstance(params, Mapping | pd.Series | None):
            raise InputError(
                f"params must be a dict of values or priors for {listed(layout.names)}, or an earlier fit; "
                f"got {params!r}."
            )
        if isinstance(model.priors if params is None else params, Earlier):
            raise InputError(
                "To plan from an earlier test, give its posterior as params, not the posterior's as_prior()."
            )
        given = dict(model.priors if params is None else params.items())
        labels = [split_key(key) for key in given]
        if not layout.groups and (named := [label for name, label in labels if label and layout.lifetime.named(name)]):
            raise InputError(f"params names the group {named[0]!r}. For a joint test, units= must be a dict by group.")
        known = {key: value for key, value in given.items() if isinstance(value, Real)}
        priors = {key: prior for key, prior in given.items() if key not in known}
        drawn = [parameter_key(key, model.family) for key in priors]
        stand_ins = {key: layout.supports[layout.positions(key)[0]].natural(0.0) for key in drawn}  # drawn below
        point = layout.pack(known | stand_ins, "params")
        if not priors:
            return cls(layout, point[None], listed(f"{key} = {value:g}" for key, value in known.items()))
        # A coefficient cannot be fixed, so a known one gets a prior whose draws are not used.
        unused = {key: Normal(0, 1) for key in known if split_key(key)[0] == COEFFICIENT}
        fixed = {key: value for key, value in known.items() if key not in unused}
        uncertain = model.replace(fixed={**model.fixed, **fixed}, priors=unused | priors)
        sampled, rng = Layout(uncertain, layout.groups, layout.design), generator(seed)
        # A Latin hypercube: the middle of each of `draws` equal slices of a large sample, in random order.
        ordered = np.sort(JointPrior.of(sampled, None).sample(rng, 101 * draws), axis=0)[50::101]
        theta, kept = np.tile(point, (draws, 1)), [i for key in unused for i in layout.positions(key)]
        theta[:, [layout.names.index(name) for name in sampled.names]] = rng.permuted(ordered, axis=0)
        theta[:, kept] = point[kept]
        return cls(layout, theta, f"{draws} draws from the prior")

    @classmethod
    def _from_fit(cls, layout: Layout, fit: Fit, draws: int, group: Any) -> Values:
        old = fit.problem.layout
        if old.lifetime != layout.lifetime or old.design:
            raise InputError(
                f"The earlier fit is of the model ({fit.model.describe()}), but this plan needs a "
                f"{layout.lifetime.name} fit without covariates."
            )
        is_matched = bool(layout.groups) and old.n_groups > 1 and group is None
        sources = [old.group_position(label) for label in layout.groups] if is_matched else [one_group(old, group)]
        return cls.carried(layout, fit, draws, sources * (layout.n_groups // len(sources)))

    @classmethod
    def carried(cls, layout: Layout, fit: Fit, draws: int, sources: Sequence[int]) -> Values:
        """Planning values from a fit: group k takes those of the fit's group `sources[k]`. Coefficients carry over."""
        old, (theta, source) = fit.problem.layout, draws_of(fit, whole("draws", draws, 1, MOST_DRAWS))
        u = old.predictor.by_group(theta)
        columns = [u[j][:, sources[k or 0]] for j, k in layout.owners]
        return cls(
            layout, np.column_stack([*columns, theta[:, old.predictor.coefficients]]), source, fit.data.time_unit
        )

    @property
    def u(self) -> list[Array]:
        """The lifetime's parameters as (draws, groups)."""
        return self.layout.predictor.by_group(self.theta)

    def of_group(self, group: int) -> list[Array]:
        """The lifetime's parameters in one group, each of shape (draws, 1)."""
        return [value[:, group, None] for value in self.u]

    def in_theta(self, slopes: Array, group: int, axis: int = -1) -> Array:
        """Convert derivatives in a group's parameters, which lie along `axis`, to derivatives in `theta`."""
        predictor = self.layout.predictor
        slopes, free = np.moveaxis(slopes, axis, -1), predictor.free[group]
        placed = np.zeros((*slopes.shape[:-1], self.layout.size))
        placed[..., predictor.index[group, free]] = slopes[..., free]
        return np.moveaxis(placed, -1, axis)


def model_and_params(model: Any, params: Any) -> tuple[Model, Any]:
    """The model and the planning values; an earlier fit gives both. Unnamed failure modes are named from `params`."""
    if isinstance(model, Fit):
        if params is not None:
            raise InputError("An earlier fit gives both the model and the planning values, so leave params out.")
        return model.model, model
    if isinstance(params, Fit):
        return as_model(model).with_causes(params.problem.layout.lifetime.modes), params
    return as_model(model).with_causes_in(params.keys() if hasattr(params, "keys") else as_model(model).priors), params


def draws_of(fit: Fit, draws: int, at: Any = None) -> tuple[Array, str]:
    """The estimates, or draws that are evenly spaced along the first parameter. The fit's warnings are repeated."""
    if len(found := fit.warned([extrapolation(fit.problem.layout.design, at)]).estimate_or_draws()) == 1:
        return found.theta, "the earlier estimates"
    order = np.argsort(found.theta[:, 0])
    return found.theta[order[resample(found.weights[order], draws)]], f"{draws} draws from the earlier posterior"


def check_draws_apply(asked: int | None, made: int) -> None:
    if asked not in (None, made):
        raise InputError("draws= is for planning values that are priors or a posterior. Leave it out.")


def one_group(layout: Layout, group: Any) -> int:
    if group is None and layout.n_groups > 1:
        raise InputError(f"The earlier fit has the groups {listed(layout.groups)}. Say which to plan for with group=.")
    return 0 if group is None else layout.group_position(group)


def _fixed_in(model: Model, group: Any) -> dict[str, float]:
    keys = sorted(model.fixed, key=lambda key: "[" in key)
    return {split_key(key)[0]: model.fixed[key] for key in keys if split_key(key)[1] in (None, str(group))}


def check_regular(layout: Layout) -> None:
    """Refuse a model for which the Fisher information does not give the estimates' precision."""
    lifetime, free = layout.lifetime, layout.predictor.free
    if not layout.size:
        raise InputError("Every parameter is fixed, so the test has nothing to estimate. Remove one from fixed=.")
    if lifetime.repair:
        raise InputError("These plans are for units that fail once. For repaired systems, use bc.run_study.")
    if lifetime.has_steps:
        raise InputError("The expected information is not available for a piecewise constant hazard. Use bc.run_study.")
    if free[:, list(lifetime.thresholds)].any():
        raise InputError(
            "The Fisher information does not give the precision of a free threshold. Fix the threshold with "
            "fixed=, or use bc.run_study."
        )
    if free[:, list(lifetime.time_support.parameters)].any():
        raise InputError(
            "The Fisher information does not give the precision of a parameter that bounds the possible lives. Fix "
            "that parameter with fixed=, or use bc.run_study."
        )
