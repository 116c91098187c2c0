"""`sample_size`: the fewest units that bring a criterion down to a target."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from .._util.arguments import Array, Seed, number, probability
from .._util.display import Card, figure
from ..errors import InputError, warn
from ..model.model import ModelLike
from ..quantities.estimands import Quantity
from ..schemes import ByGroup, Scheme, as_scheme
from .criteria import Criterion, in_full
from .inspection_times import staged_failures, staged_score, staged_trial
from .optimal import best_plan
from .progressive.ranks import MOST_UNITS
from .stages import MOST_COUNTED, Stages
from .trial import Triable, Trial, too_few
from .values import DRAWS, Fit, Values


@dataclass(frozen=True, repr=False)
class SampleSize(Triable):
    """The smallest test that `sample_size` found.

    Attributes
    ----------
    units
        The fewest units that reach the target.
    scheme
        The censoring scheme for that number of units.
    value
        The value of the criterion for this test.
    target
        The largest value of the criterion that was allowed.
    criterion
        The criterion, in words.
    failures
        The expected number of failures.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> size = bc.sample_size("exponential", {"rate": 1}, target=0.01, criterion="trace", scheme=bc.TypeI(1))
    >>> size.units, round(size.failures, 1)  # each fails with a chance of 1 - 1 / e
    (159, 100.5)
    """

    units: int
    scheme: Scheme
    value: float
    target: float
    criterion: str
    failures: float

    @property
    def warnings(self) -> tuple[str, ...]:
        """A caution, if fewer than five failures are expected."""
        return too_few(self.failures)

    @property
    def n(self) -> int:
        """The first release's name for `units`."""
        return self.units

    def card(self) -> Card:
        reached = f"The {in_full(self.criterion)} is {figure(self.value)} (target {figure(self.target)})"
        failures = f"Expected failures {figure(self.failures)}"
        return Card([f"Test {self.units:,} units under {self.scheme}", reached, failures], self.warnings)


def sample_size(
    model: ModelLike | Fit,
    params: Any = None,
    *,
    target: float,
    criterion: str | Quantity | Callable[[Array], float] = "determinant",
    p: float | None = None,
    weight: Callable[[float], float] | None = None,
    fraction: float | None = None,
    scheme: Scheme | str | None = None,
    draws: int = DRAWS,
    group: Any = None,
    seed: Seed = 0,
) -> SampleSize:
    """Find the fewest units that bring a criterion down to a target.

    Give `fraction` or `scheme`. With neither, the test runs until every unit has failed.

    Parameters
    ----------
    model
        The lifetime model, or an earlier fit, as for `optimal_plan`.
    params
        The planning values, which are your guesses of the parameters, as for `optimal_plan`.
    target
        The largest acceptable value of the criterion. For a quantile's standard error `s`, give `s**2`.
    criterion
        The measure of imprecision, as for `optimal_plan`. By default, the determinant of the estimates' covariance.
    p
        For the "quantile" criterion: the fraction failed, such as 0.1 for the B10 life.
    weight
        For the "integrated_quantile" criterion: a function of `p` that weights the quantiles; by default, constant.
    fraction
        The fraction of the units that fail. The best progressive Type-II plan is then searched for at each size.
    scheme
        A scheme with fixed times: `TypeI`, `ProgressiveTypeI` or `Inspections`.
    draws
        If the planning values are priors or a posterior: how many draws of them to average over.
    group
        The group to plan for, if the earlier fit has several.
    seed
        The seed for the draws from priors.

    Returns
    -------
    SampleSize
        The number of units, and their censoring scheme.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> size = bc.sample_size("exponential", {"rate": 1}, target=0.0401, criterion="trace", fraction=0.5)
    >>> size.units  # the variance is 1 / failures, so 25 must fail
    50
    """
    values, target = Values.of(model, params, draws, group, seed), number("target", target)
    scorer = Criterion(values, criterion, p, weight)
    if scheme is not None and fraction is not None:
        raise InputError("Give fraction= or scheme=, not both.")
    share = (
        1.0 if fraction is None else probability("fraction", number("fraction", fraction, positive=True), closed=True)
    )
    fixed = None if scheme is None else as_scheme(scheme)
    if isinstance(fixed, ByGroup):
        raise InputError("sample_size takes no ByGroup scheme. Call it once with each group's scheme.")
    stages = None if fixed is None else Stages.of(fixed, np.array([1]))
    if fixed is not None and stages is None:
        raise InputError(
            f"sample_size cannot vary the number of units under {fixed}. Give fraction= for a Type-II plan, or a "
            "TypeI, ProgressiveTypeI or Inspections scheme."
        )
    most = MOST_UNITS if stages is None else MOST_COUNTED if stages.chances is None else 10**12

    @cache
    def design(n: int) -> tuple[float, Trial | None]:
        if stages is not None:
            return staged_score(values, scorer, stages, n), None
        if (m := math.floor(share * n + 1e-9)) < scorer.size:
            return np.inf, None
        search = "auto" if math.comb(n - 1, m - 1) * len(values.theta) < 200_000 else "local"
        plan = best_plan(values, scorer, [n], m, search=search)
        return plan.value, plan._trial

    low, high = 0, 1  # the answer is above low, and at most high
    while design(high)[0] > target:
        if high == most:
            raise InputError(
                f"Even {most:,} units, the most that can be planned exactly, reduce the {in_full(scorer.name)} only to "
                f"{figure(design(most)[0])}. Raise target=, or let more of the units fail."
            )
        low, high = high, min(2 * high, most)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if design(middle)[0] <= target else (middle, high)
    value, trial = design(high)
    trial = staged_trial(values, scorer, stages, high, fixed) if stages and fixed else trial
    assert trial is not None
    failures = math.floor(share * high + 1e-9) if stages is None else staged_failures(values, stages, high)
    result = SampleSize(high, trial.scheme, value, target, scorer.name, failures, _trial=trial)
    for message in result.warnings:
        warn(message)
    return result
