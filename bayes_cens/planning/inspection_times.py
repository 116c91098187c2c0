"""`optimal_inspections`: the inspection times that minimise a criterion."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.arguments import Array, Seed, number, whole
from .._util.display import Card, figure
from .._util.former import formerly
from ..data.time_zero import AT_ONCE
from ..errors import InputError
from ..model.model import ModelLike
from ..quantities.estimands import Quantity
from ..schemes import Inspections, Scheme
from .criteria import Criterion, in_full
from .stages import Stages
from .trial import Triable, Trial
from .values import DRAWS, Fit, Values


@dataclass(frozen=True, repr=False)
class InspectionPlan(Triable):
    """The best inspection times that `optimal_inspections` found.

    Attributes
    ----------
    scheme
        The plan as an `Inspections` scheme.
    value
        The value of the criterion for this plan. Smaller is better.
    equal_spacing_efficiency
        The relative efficiency of equally spaced inspections with the same last time.
    criterion
        The criterion, in words.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> plan = bc.optimal_inspections("exponential", {"rate": 1}, units=50, inspections=2)
    >>> [round(time, 1) for time in plan.times]
    [1.0, 2.6]
    """

    scheme: Inspections
    value: float
    equal_spacing_efficiency: float
    criterion: str

    @property
    def times(self) -> list[float]:
        """The times of the inspections."""
        return list(self.scheme.times)

    def card(self) -> Card:
        return Card(
            [
                f"Inspect at times {', '.join(map(figure, self.times))}",
                f"The {in_full(self.criterion)} is then {figure(self.value)}. A local search found these times, so "
                "they are not proven optimal",
                f"Equally spaced inspections have a relative efficiency of {self.equal_spacing_efficiency:.3f}",
            ]
        )


def _at_risk(stages: Stages, hazard: Array, units: int) -> Array:
    by_draw = [hazard] if stages.chances is not None else hazard[:, None]
    return np.concatenate([stages.beginning(hazards, np.full(len(hazards), units))[0] for hazards in by_draw])


def staged_failures(values: Values, stages: Stages, units: int) -> float:
    """The expected number of failures under a fixed-time plan."""
    hazard = stages.per_unit(values.layout.lifetime, values.u)[0]
    return float((_at_risk(stages, hazard, units) * -np.expm1(-hazard)).sum(axis=1).mean())


def _staged_information(values: Values, stages: Stages, units: int) -> Array:
    """Expected information, shape (upper triangle, draws). Each draw of the planning values acts as a cohort."""
    hazard, per_unit = stages.per_unit(values.layout.lifetime, values.u)
    free = np.array([j for j, _ in values.layout.owners])
    i, j = np.triu_indices(len(free))
    return np.asarray(np.einsum("cs,cst->tc", _at_risk(stages, hazard, units), per_unit[:, :, free[i], free[j]]))


def staged_score(values: Values, scorer: Criterion, stages: Stages, units: int) -> float:
    """The criterion of a fixed-time plan."""
    return float(scorer(_staged_information(values, stages, units)[..., None])[0])


def staged_trial(values: Values, scorer: Criterion, stages: Stages, units: int, scheme: Scheme) -> Trial:
    return Trial.of_groups(values, units, scheme, _staged_information(values, stages, units), scorer.quantities)


@formerly(n="units")
def optimal_inspections(
    model: ModelLike | Fit,
    params: Any = None,
    *,
    units: int,
    inspections: int,
    criterion: str | Quantity | Callable[[Array], float] = "determinant",
    p: float | None = None,
    weight: Callable[[float], float] | None = None,
    probabilities: Any = None,
    max_duration: float | None = None,
    draws: int = DRAWS,
    group: Any = None,
    seed: Seed = 0,
) -> InspectionPlan:
    """Choose the inspection times of a test whose failures are found only at inspections.

    Parameters
    ----------
    model
        The lifetime model, or an earlier fit, as for `optimal_plan`.
    params
        The planning values, which are your guesses of the parameters, as for `optimal_plan`.
    units
        The number of units to test.
    inspections
        How many times to inspect: at least once for each free parameter, and at most 100 times.
    criterion
        The measure of imprecision, as for `optimal_plan`. By default, the determinant of the estimates' covariance.
    p
        For the "quantile" criterion: the fraction failed, such as 0.1 for the B10 life.
    weight
        For the "integrated_quantile" criterion: a function of `p` that weights the quantiles; by default, constant.
    probabilities
        Each working unit's chance of being removed at an inspection, as for `Inspections`. By default, 0.
    max_duration
        The latest time for the last inspection.
    draws
        If the planning values are priors or a posterior: how many draws of them to average over.
    group
        The group to plan for, if the earlier fit has several.
    seed
        The seed for the draws from priors.

    Returns
    -------
    InspectionPlan
        The times, from a local search.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> plan = bc.optimal_inspections("exponential", {"rate": 1}, units=50, inspections=1)
    >>> round(plan.times[0], 3)  # the root of t = 2 (1 - exp(-t))
    1.594
    """
    from scipy.optimize import minimize

    values = Values.of(model, params, draws, group, seed)
    if values.layout.lifetime.may_never_fail:
        raise InputError(
            "Optimal inspection times are not available for a model in which some units never fail. Assess given "
            "times with bc.expected_information."
        )
    units = whole("units", units, 1)
    k = whole("inspections", inspections, 1, 100)
    if k < values.layout.size:
        raise InputError(f"inspections= must be at least {values.layout.size}, the number of free parameters.")
    scorer = Criterion(values, criterion, p, weight)
    last = np.inf if max_duration is None else number("max_duration", max_duration, positive=True)
    rule = Inspections(range(1, k + 1), probabilities=probabilities)
    chances = np.array(rule.probabilities or np.zeros(k - 1))
    typical = [np.median(value, keepdims=True)[0] for value in values.u]
    family = values.layout.lifetime
    # The search runs over the logs of the steps in cumulative hazard, which suits any family and unit.
    max_hazard = min(-float(family.value("right", np.log(last), typical)[0]), 200) if last < np.inf else 200
    at_zero = -family.bind(typical).logsf(0)  # the cumulative hazard at time 0, from negative lives
    max_hazard -= float(np.max(at_zero))

    def times_of(x: Array) -> Array:
        steps = np.exp(np.append(x[:-1], 0))
        log_hazard = np.log(max_hazard * np.cumsum(steps) / steps.sum()) + x[-1]
        if family.may_be_negative:
            log_hazard = np.log(at_zero + np.exp(log_hazard))
        return np.clip(np.exp(family.log_time_at(log_hazard, typical)), AT_ONCE, last)

    def score(times: Array) -> float:
        return staged_score(values, scorer, Stages(times, False, chances), units)

    end = min(np.log(3 / max_hazard), 0)
    starts = [
        np.append(growth * np.arange(1 - k, 0) / k, end + shift)
        for growth, shift in ((0, 0), (3, 0), (6, 0), (1, -1.5))
    ]
    unit = abs(score(times_of(starts[1])))
    if not 0 < unit < np.inf:
        raise InputError(
            f"No inspection times give a finite {in_full(scorer.name)}, because too few units fail or remain at risk. "
            "Raise max_duration=, or lower the removal probabilities=."
        )
    bounds = [(-25, 10)] * (k - 1) + [(-25, 0)]

    def objective(x: Array) -> float:
        ratio = score(times_of(x)) / unit
        return ratio if scorer.user_function else np.log1p(min(ratio, 1e30))

    runs = [minimize(objective, x, method="L-BFGS-B", jac="3-point", bounds=bounds, tol=1e-13) for x in starts]
    times = np.unique(times_of(min(runs, key=lambda run: run.fun).x))
    if len(times) < k:
        raise InputError(f"Some of the best {k} inspection times coincide, so fewer will do. Lower inspections=.")
    even = scorer.efficiency(score(times), score(times[-1] * np.arange(1, k + 1) / k))
    scheme = Inspections(times.tolist(), probabilities=rule.probabilities)
    trial = staged_trial(values, scorer, Stages(times, False, chances), units, scheme)
    return InspectionPlan(scheme, score(times), even, scorer.name, _trial=trial)
