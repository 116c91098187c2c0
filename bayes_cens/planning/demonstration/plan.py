"""Plan a test that demonstrates a reliability or a mean life."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._util.arguments import Seed, number, probability, whole
from ..._util.display import figure, plural
from ..._util.former import formerly
from ..._util.progress import clocked
from ...errors import InputError
from ...model.model import ModelLike
from ..values import MOST_DRAWS, Fit, check_draws_apply, model_and_params
from .requirement import Lives, Requirement
from .result import Demonstration
from .solve import MOST_FAILURES, Solver

_PRODUCER_RISK = 0.1
_DRAWS = 200


@formerly(n="units")
@clocked("Planning")
def demonstration_plan(
    model: ModelLike | Fit | None = None,
    params: Any = None,
    *,
    reliability: float | None = None,
    time: float | None = None,
    mean_life: float | None = None,
    confidence: float = 0.9,
    units: int | None = None,
    duration: float | None = None,
    failures: int | None = None,
    good: float | None = None,
    producer_risk: float | None = None,
    acceleration: float = 1.0,
    replace: bool = False,
    draws: int | None = None,
    group: Any = None,
    at: Any = None,
    seed: Seed = 0,
) -> Demonstration:
    """Plan a test that demonstrates a `reliability` at `time`, or a `mean_life`, with a given `confidence`.

    Of `units`, `duration` and `failures`, leave out the one to solve for. Without `units`, the test lasts for `time`
    and allows no failure by default. Given only `units`, the plan finds the duration if there is a model, and
    otherwise the number of failures allowed.

    Parameters
    ----------
    model
        The lifetime, or an earlier fit or posterior. It is needed for a mean life, or for a duration other
        than `time`.
    params
        A dict of values or priors, or an earlier fit or posterior. The scale is not needed, so `{"shape": 2}`
        is enough for a Weibull.
    reliability
        The fraction of units that must survive to `time`.
    time
        The age at which the reliability is required.
    mean_life
        A mean life to demonstrate, in place of a reliability.
    confidence
        1 minus the consumer's risk, which is the chance that a product that only just meets the requirement passes.
    units
        The number of units to test.
    duration
        How long each unit is tested.
    failures
        The most failures with which the test is still passed.
    good
        The true reliability or mean life of a product that should pass. The plan then also chooses `failures`.
    producer_risk
        The greatest acceptable chance that a `good` product fails the test; 0.1 by default.
    acceleration
        The acceleration factor: how many times faster units age in the test than in use.
    replace
        Whether a failed unit is replaced at once, as in the chi-square plans for an exponential lifetime.
    draws
        If `params` holds priors or is a posterior: how many draws to average the risks over; 200 by default.
    group
        The group to plan for, if the earlier fit has several.
    at
        A dict of the use conditions, if the earlier fit has covariates.
    seed
        The seed for the draws from priors.

    Returns
    -------
    Demonstration
        The test, and its chances of being passed.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.demonstration_plan(reliability=0.9, confidence=0.9).units  # 0.9**22 is just below 0.1
    22
    >>> round(bc.demonstration_plan("weibull", {"shape": 2}, reliability=0.9, time=1000, units=10).duration)
    1478
    """
    if model is None and (params is not None or group is not None or at is not None):
        raise InputError("params, group= and at= need a model, as in demonstration_plan('weibull', {'shape': 2}, ...).")
    if isinstance(model, float):
        raise InputError(f"The first argument is the model. For a reliability, write reliability={model:g}.")
    model, params = (None, None) if model is None else model_and_params(model, params)
    n_draws = _DRAWS if draws is None else whole("draws", draws, 1, MOST_DRAWS)
    lives = None if model is None else Lives.of(model, params, n_draws, group, at, seed)
    check_draws_apply(draws, 1 if lives is None else lives.distribution.shape[0])
    requirement = Requirement.of(reliability, time, mean_life, lives, acceleration, bool(replace))
    solver = Solver(requirement, 1 - probability("confidence", confidence))
    units = None if units is None else whole("units", units, 1)
    failures = None if failures is None else whole("failures", failures)
    duration = _duration(requirement, duration, units)
    if good is None and producer_risk is not None:
        raise InputError(
            "producer_risk= needs good=, the true reliability or mean life of a product that should pass the test."
        )
    if good is None:
        units, duration, failures = _for_one_risk(solver, units, duration, failures)
    else:
        good = requirement.checked("good", good)
        risk = _PRODUCER_RISK if producer_risk is None else probability("producer_risk", producer_risk)
        units, duration, failures = _for_both_risks(solver, units, duration, failures, good, risk)
    has_duration = lives is not None or time is not None
    if not has_duration and requirement.acceleration != 1:
        raise InputError("acceleration= shortens the test, so it needs time=, the age at which units must still work.")
    return Demonstration(
        units, duration if has_duration else None, failures, good, requirement, (model, params, group, at)
    )


def _duration(requirement: Requirement, duration: Any, units: int | None) -> float | None:
    """The duration of the test, as given or by default; None if it is to be solved for."""
    usual = (requirement.time or 1) / requirement.acceleration
    if duration is not None:
        duration = number("duration", duration, positive=True)
        if requirement.lives is None and not (requirement.time and np.isclose(duration, usual, rtol=1e-9, atol=0)):
            raise InputError(
                "To test for a duration other than the required time, give time= and the lifetime's family and shape, "
                "as in demonstration_plan('weibull', {'shape': 2}, ...)."
            )
        return float(duration)
    if units is None and requirement.is_mean:
        raise InputError("For a mean life, give units= to find the duration, or duration= to find the units.")
    return usual if units is None or requirement.lives is None else None


def _for_one_risk(
    solver: Solver, units: int | None, duration: float | None, failures: int | None
) -> tuple[int, float, int]:
    allowed = failures or 0
    if units is None:
        assert duration is not None
        if np.isnan(needed := solver.units(duration, allowed)):
            raise InputError(
                f"Almost no unit would fail by time {figure(duration)}, so no number of units is enough. Raise "
                "duration=."
            )
        return int(needed), duration, allowed
    if duration is None:
        if np.isnan(found := float(solver.duration(units, allowed))):
            least = solver.units(np.finfo(float).max ** 0.5, allowed)
            raise InputError(
                f"No duration demonstrates the {solver.requirement} with {_allowing(units, allowed)}. It takes "
                f"at least {plural(int(least), 'unit')}, however long they run."
            )
        return units, found, allowed
    if not solver.shows(units, duration, allowed):
        raise InputError(_too_small(solver, units, duration, allowed))
    return units, duration, int(solver.failures(units, duration)) if failures is None else failures


def _for_both_risks(
    solver: Solver, units: int | None, duration: float | None, failures: int | None, good: float, risk: float
) -> tuple[int, float, int]:
    requirement = solver.requirement
    if good <= requirement.level:
        raise InputError(
            f"good= must be above the required {requirement}, since a product that only just meets the requirement "
            "should seldom pass."
        )
    if failures is not None or (units is not None and duration is not None):
        units, duration, failures = _for_one_risk(solver, units, duration, failures)
        if (missed := 1 - float(requirement.chance(good, units, duration, failures))) <= risk:
            return units, duration, failures
        needed, _, allowed = solver.for_both_risks(None, duration, good, risk)
        enough = (
            f" The consumer's and the producer's risks are both met with {_allowing(int(needed), int(allowed))}."
            if np.isfinite(needed)
            else ""
        )
        raise InputError(
            f"With {_allowing(units, failures)}, the producer's risk (the chance that a good product fails the test) "
            f"is {missed:.3g}, which is above {risk:g}.{enough}"
        )
    needed, found, allowed = solver.for_both_risks(units, duration, good, risk)
    if np.isnan(needed):
        usual = (requirement.time or requirement.level) / requirement.acceleration
        longer = solver.for_both_risks(None, usual, good, risk) if units else [np.nan]
        enough = f", but one with {_allowing(int(longer[0]), int(longer[2]))} does" if np.isfinite(longer[0]) else ""
        size = f"at most {MOST_FAILURES:,} failures" if units is None else plural(units, "unit")
        raise InputError(
            f"No test with {size} meets both the consumer's and the producer's risk{enough}. Raise good= or "
            "producer_risk=, or lower confidence=."
        )
    return int(needed), float(found), int(allowed)


def _allowing(units: int, failures: int) -> str:
    return f"{plural(units, 'unit')} and {plural(failures, 'failure')} allowed"


def _too_small(solver: Solver, units: int, duration: float, failures: int) -> str:
    """The error message for a test that is too small: what it does demonstrate, and what size would be enough."""
    requirement, ways = solver.requirement, []
    if np.isfinite(needed := solver.units(duration, failures)):
        ways.append(plural(int(needed), "unit"))
    if requirement.lives is not None and np.isfinite(longer := solver.duration(units, failures)):
        ways.append(f"a duration of {figure(float(longer))}")
    confidence = 1 - float(requirement.chance(requirement.level, units, duration, failures))
    level = float(solver.level(units, duration, failures, solver.risk))
    shown = (
        f", or the {requirement.at(float(f'{level:.5g}'))} with a confidence of {1 - solver.risk:.4g}"
        if confidence > 0
        else ""
    )
    return (
        f"A test with {_allowing(units, failures)} demonstrates the {requirement} with a confidence of only "
        f"{confidence:.3g}{shown}. The requested confidence needs {' or '.join(ways) or 'a longer test'}."
    )
