"""The error for a sample that has no estimate: why, and what to try instead."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from .._util.arguments import Array
from .._util.display import figure
from ..errors import DataError, EngineError, InputError, NoMaximumError, listed
from ..lifetimes import Lifetime
from ..lifetimes.location_scale import has_location_and_scale
from ..likelihood.problem import Problem
from .methods import BY_LIKELIHOOD, Method
from .search.existence import RAN_OFF, NoMaximumReason, along_the_ridge, reason
from .search.maxima import Maxima
from .search.maximise import limit_model

_RIVALS = ("cure(exponential)", "cure(weibull)", "weibull", "lognormal")
_CLEARLY_BETTER = 2.0  # a gap in AIC
_PROBES = np.array([-1.0, 0.0, 1.0])  # log times and unconstrained parameters
_AT_A_FAILURE = {
    NoMaximumReason.UNBOUNDED_THRESHOLD,
    NoMaximumReason.THRESHOLD_AT_A_FAILURE,
    NoMaximumReason.END_OF_SUPPORT,
}


def _about_the_parts(problem: Problem) -> str:
    """Advice that names an unseen failure mode or a simpler lifetime, after a space; empty if there is neither."""
    lifetime, rows, groups = problem.layout.lifetime, problem.rows, problem.layout.groups
    unseen = [
        mode + (f" in group {groups[k]!r}" if len(groups) > 1 else "")
        for mode, may_be in zip(lifetime.modes, rows.may_be(lifetime.modes), strict=True)
        for k in np.setdiff1d(rows.group, rows.group[may_be])
    ]
    if unseen:
        return f" No failure is from the failure mode {listed(unseen)}."
    simpler = dict.fromkeys(
        reduced.name for reduced in lifetime.simpler() if reduced.modes or not problem.rows.has_causes
    )
    return f" The data may support only a simpler lifetime: {listed(simpler, 3)}." if simpler else ""


def _mu_falls(problem: Problem, causes: Array, movement: Array) -> bool:
    """Whether the search for a location and a scale ran toward mu = 0."""
    of_mu = [i for i, (j, _) in enumerate(problem.layout.owners) if j == 0]
    is_open = has_location_and_scale(problem.model.family) and NoMaximumReason.FLAT in causes
    return is_open and bool(np.any(movement[of_mu] < -RAN_OFF))


def _about_the_hazard(family: Lifetime, limit: Lifetime) -> str:
    """A sentence and a space, if the family's hazard is monotone and a constant hazard fits best; else empty."""
    u = np.meshgrid(_PROBES, *[_PROBES] * len(family.specs))
    changes = np.diff(family.bind(u[1:]).log_hazard(u[0]), axis=1)
    for can, does, holds in (("rise", "falls", changes > 0), ("fall", "rises", changes < 0)):
        if limit.is_exponential and holds.all():
            return f"A {family.name} hazard can only {can} with age, and in these data the hazard {does} or is level. "
    return ""


def _rather_than(limit: Any, fit: Callable[[Problem], Any]) -> str:
    """Advice on whether to use the limiting family's MLE, which may fit much worse than another family."""
    model, better = limit.model, {}
    for name in _RIVALS:
        with suppress(NoMaximumError, EngineError, InputError, DataError):
            rival = fit(Problem.of(model.replace(family=name, shared=()), limit.data))
            if rival.converged and rival.aic < limit.aic - _CLEARLY_BETTER:
                better[name] = rival
    if not better:
        return "Use that fit, or give priors to fit_bayes."
    names = sorted(better, key=lambda name: better[name].aic)
    found = ", ".join(f'"{name}" ({better[name].aic:.1f})' for name in names)
    cure = " In a cure model, some units never fail." if any(name.startswith("cure") for name in names) else ""
    return f"But its AIC is {limit.aic:.1f}, and other families fit better: {found}.{cure} Fit one of those."


def no_maximum(
    problem: Problem, maxima: Maxima, method: Method, fit: Callable[[Problem], Any], compares: bool = False
) -> NoMaximumError:
    """The error to raise. If the likelihood rises toward a limiting family, `fit` fits that, and the error holds it.

    With `compares`, `fit` must return MLEs, and a few other families are compared by AIC with the limiting family.
    """
    layout, causes = problem.layout, maxima.reasons[0]
    movement = (maxima.optima.theta - maxima.start)[0] / layout.scale
    clauses, reasons = [], []
    for cause in map(NoMaximumReason, np.unique(causes[causes > 0])):
        groups = np.flatnonzero(causes == cause)
        positions = [i for i in range(layout.size) if not layout.separable or layout.owners[i][1] in groups]
        if cause == NoMaximumReason.FLAT and layout.design and np.abs(movement).max() <= RAN_OFF:
            positions = along_the_ridge(maxima.optima.hessian[0], positions)
        reasons.append(reason(cause, layout, movement, positions))
        labels = listed(repr(layout.groups[k]) for k in groups) if layout.groups else ""
        clauses.append((f"in group{'s' * (len(groups) > 1)} {labels}, " if labels else "") + reasons[-1])
    advice = "Use fit_bayes, whose priors keep the estimates finite"
    if layout.size > 1:
        advice += "; or fix a parameter with fixed="
        advice += ", or share one between the groups with shared=" if layout.n_groups > 1 else ""
    advice += "."
    if {NoMaximumReason.NO_FAILURES, NoMaximumReason.SPIKE, NoMaximumReason.ONE_INTERVAL} & set(causes.tolist()):
        advice += " If a Weibull shape can be assumed, bc.weibayes gives a confidence bound."
    if {NoMaximumReason.UNBOUNDED_THRESHOLD, NoMaximumReason.NARROW_PART} & set(causes.tolist()):
        advice += " If times are rounded, give the rounding step as resolution=, which keeps the likelihood bounded."
    if _AT_A_FAILURE & set(causes.tolist()) and method.name in BY_LIKELIHOOD:
        advice += " bc.fit_mps maximises the product of spacings, which stays bounded where the likelihood does not."
    if NoMaximumReason.TOO_FEW_TIMES in causes:
        advice += " bc.fit_mle may still find an estimate."
    if NoMaximumReason.STRAIGHTEST_AT_A_FAILURE in causes:
        advice += " bc.fit_mps can estimate a threshold that is very close to the first failure."
    if _mu_falls(problem, causes, movement):
        advice = (
            f"The best {layout.model.family.name} fit may have mu <= 0, which would make at least half of all lives "
            "negative, but mu must be positive here. Fit a family of positive lives, such as the weibull or the "
            "lognormal."
        )
    if NoMaximumReason.TRUNCATION in causes:
        advice += " Any answer beyond the truncation times then depends on the prior or the fixed value."
    if NoMaximumReason.RULED_OUT in causes:
        advice = "Check that any fixed= values suit the data and their time unit. For a bc.Family, check its bounds."
    else:
        advice += _about_the_parts(problem)
    limit = None
    if NoMaximumReason.LIMIT in causes and (model := limit_model(layout)) is not None:
        with suppress(NoMaximumError, EngineError):  # an order of this family's parameters says nothing of the limit's
            limit = fit(Problem.of(model, problem.data))
            values = listed(f"{name} = {figure(value)}" for name, value in limit.estimates.items())
            advice = f"The {limit.model.family.name} fit, attached as .limit, has {values}. "
            advice = _about_the_hazard(layout.model.family, limit.model.family) + advice
            advice += _rather_than(limit, fit) if compares else "Check how well it fits, or give priors to fit_bayes."
    groups_at_fault = tuple(label for label, cause in zip(layout.groups, causes, strict=False) if cause)
    message = f"The {layout.lifetime.name} {method.objective} has no {method.optimum}: {'; '.join(clauses)}. {advice}"
    return NoMaximumError(message, groups_at_fault, "; ".join(reasons), limit)
