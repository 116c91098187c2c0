"""`optimal_plan`: the progressive Type-II removals that minimise a criterion."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from .._util.arguments import Array, Seed, choice, number, whole
from .._util.display import Card, figure, plural
from .._util.former import formerly
from .._util.progress import clock, progress_bar
from ..errors import InputError, listed, warn
from ..model.model import ModelLike
from ..quantities.estimands import Quantity
from ..schemes import ProgressiveTypeII, format_plan
from ..simulation.cohorts import Cohorts
from .criteria import Criterion, in_full
from .progressive import search as searches
from .progressive.ranks import Ranks, removed_before
from .trial import Triable, Trial
from .values import DRAWS, Fit, Values

EXHAUSTIVE_PLANS = 10**8


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Triable):
    """The best progressive Type-II plan that `optimal_plan` found.

    Attributes
    ----------
    removals
        The units to remove at each failure.
    value
        The value of the criterion for this plan. Smaller is better.
    duration
        The plan's expected duration.
    proven
        Whether every possible plan was evaluated, so that this plan is proven optimal.
    best
        A table of the best few plans.
    references
        A table of plain Type-II censoring and the plan in `compare`. An `efficiency` of 0.8 means that the best plan
        would be as precise with about 80% of the units.
    frontier
        A table of the plans that are better than every shorter plan. It ignores the limit on the duration.
    criterion
        The criterion, in words.
    setting
        The lifetime, planning values and size, in words.
    scored
        How many plans were evaluated.
    longest
        The limit on the expected duration, from `max_duration` and the budget; infinite if there is none.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> plan = bc.optimal_plan("genexp", {"shape": 2, "rate": 1}, units=15, failures=5)
    >>> plan.proven, plan.scored  # all C(14, 4) plans
    (True, 1001)
    """

    removals: list[int]
    value: float
    duration: float
    proven: bool
    best: pd.DataFrame
    references: pd.DataFrame
    frontier: pd.DataFrame
    criterion: str
    setting: str
    scored: int
    longest: float

    @property
    def scheme(self) -> ProgressiveTypeII:
        """The plan as a scheme, for `simulate` or `read`."""
        return ProgressiveTypeII(self.removals)

    @property
    def efficiency(self) -> dict[str, float]:
        """The efficiency of "type-II" and, if you gave a plan to compare, of "yours"."""
        return {str(name): float(value) for name, value in self.references.efficiency.items()}

    def card(self) -> Card:
        proof = (
            f"Proven optimal: all {self.scored:,} plans were evaluated"
            if self.proven
            else f"NOT proven optimal: a local search evaluated {self.scored:,} plans"
        )
        limit = f" (limit {figure(self.longest)})" if self.longest < np.inf else ""
        headline = (
            f"Best plan: {format_plan(self.removals)} (the units to remove at each failure), with expected duration "
            f"{figure(self.duration)}{limit}"
        )
        value = f"Its value, the {in_full(self.criterion)}, is {figure(self.value)}"
        return Card([f"Planning for {self.setting}", headline, value, proof, self.best, self.references])


@formerly(n="units", m="failures")
def optimal_plan(
    model: ModelLike | Fit,
    params: Any = None,
    *,
    units: int | Mapping[Any, int],
    failures: int,
    criterion: str | Quantity | Callable[[Array], float] = "determinant",
    p: float | None = None,
    weight: Callable[[float], float] | None = None,
    max_duration: float | None = None,
    costs: Mapping[str, float] | None = None,
    budget: float | None = None,
    compare: Any = None,
    top: int = 5,
    search: str = "auto",
    draws: int = DRAWS,
    group: Any = None,
    seed: Seed = 0,
    progress: bool | None = None,
) -> Plan:
    """Find the progressive Type-II plan that minimises a criterion, for given numbers of `units` and `failures`.

    Variances are summed over the groups. With competing modes, every failure's cause is taken to be recorded.

    Parameters
    ----------
    model
        A family's name, a lifetime, or a `Model` that fixes or shares some parameters; or an earlier fit or
        posterior, which gives the planning values too.
    params
        The planning values: a dict of numbers or priors by parameter, or an earlier fit or posterior. By default,
        the model's priors.
    units
        The number of units; or a dict of them by group, for a joint test that removes at random from all the groups.
    failures
        The number of failures to observe. The test ends at the last of them.
    criterion
        What to minimise: the "determinant" or "trace" of the estimates' covariance; the variance of the "quantile"
        `p`; the "integrated_quantile" variance; the variance of a quantity, such as `bc.Reliability(100)`; or your
        own function of the covariance matrix.
    p
        For the "quantile" criterion: the fraction failed, such as 0.1 for the B10 life.
    weight
        For the "integrated_quantile" criterion: a function of `p` that weights the quantiles; by default, constant.
    max_duration
        A limit on the expected duration.
    costs
        A dict of the cost of each "unit", each "failure" and each unit of "time". It needs a `budget`.
    budget
        A limit on the expected total of the `costs`.
    compare
        Your own removals, as a list or as text such as `"4,4,4,5*0"`. Their efficiency is reported.
    top
        How many of the best plans to keep.
    search
        "exhaustive", "local", or "auto". "auto" is exhaustive up to about 1e8 plans. That limit is lower with many
        draws, more than two parameters or your own criterion.
    draws
        If the planning values are priors or a posterior: how many draws of them to average over.
    group
        The group to plan for, if the earlier fit has several.
    seed
        The seed for the draws from priors.
    progress
        Whether to show progress. By default, only for long work.

    Returns
    -------
    Plan
        The removals at each failure, and how other plans compare.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.optimal_plan("genexp", {"shape": 2, "rate": 1}, units=15, failures=5).removals
    [0, 10, 0, 0, 0]
    """
    cohorts = Cohorts.of(units if isinstance(units, Mapping) else whole("units", units, 1))
    values, by_group = Values.of(model, params, draws, group, seed, cohorts.groups), cohorts.units.tolist()
    n, m = sum(by_group), whole("failures", failures, 1)
    if m > n:
        raise InputError(f"A test cannot have {m} failures among {n} units. failures= must be at most units=.")
    if m < values.layout.size:
        warn(f"No test of {plural(m, 'failure')} can determine {values.layout.size} parameters. Raise failures=.")
    scorer = Criterion(values, criterion, p, weight)
    longest = _duration_limit(n, m, max_duration, costs, budget)
    return best_plan(values, scorer, by_group, m, longest, compare, whole("top", top, 1, 1000), search, progress)


def _duration_limit(
    n: int, m: int, max_duration: float | None, costs: Mapping[str, float] | None, budget: float | None
) -> float:
    """With the units and failures given, a budget is one more limit on the duration."""
    longest = np.inf if max_duration is None else number("max_duration", max_duration, positive=True)
    if costs is None and budget is None:
        return longest
    if not isinstance(costs, Mapping) or budget is None:
        raise InputError(
            'Give costs= and budget= together, as in costs={"unit": 10, "failure": 50, "time": 2}, budget=1000.'
        )
    prices = {
        choice("cost", key, ("unit", "failure", "time")): number(f"costs[{key!r}]", price)
        for key, price in costs.items()
    }
    if min(prices.values(), default=0) < 0:
        raise InputError("Costs cannot be negative.")
    outlay = n * prices.get("unit", 0) + m * prices.get("failure", 0)
    if outlay > (budget := number("budget", budget)):
        raise InputError(
            f"The units and failures alone cost {outlay:g}, which is over the budget of {budget:g}. "
            "Lower units= or failures=."
        )
    return min(longest, (budget - outlay) / prices["time"]) if prices.get("time") else longest


def best_plan(
    values: Values,
    scorer: Criterion,
    units: Sequence[int],
    m: int,
    longest: float = np.inf,
    compare: Any = None,
    top: int = 1,
    search: str = "auto",
    progress: bool | None = False,
) -> Plan:
    choice("search", search, ("auto", "exhaustive", "local"))
    with clock("Planning", progress):
        ranks, n = Ranks(values, units, m), sum(units)
    board = searches.Board(ranks, scorer, longest, top)
    references = {"type-II": searches.extreme_plans(ranks)[-1]}
    if compare is not None:
        yours = compare if isinstance(compare, ProgressiveTypeII) else ProgressiveTypeII(compare)
        if (yours.units, len(yours.removals)) != (n, m):
            raise InputError(
                f"compare= is a plan for {len(yours.removals)} failures among {yours.units} units, not {m} among {n}."
            )
        references["yours"] = np.array(yours.removals)
    known = removed_before(np.array(list(references.values())))
    known_values, known_durations = board.assess(ranks.score(known).T)
    if known_durations[0] > board.longest:
        raise InputError(
            f"No plan meets the limit of {figure(longest)} on the expected duration. The shortest plan, plain Type-II "
            f"censoring, is expected to last {figure(float(known_durations[0]))}. Raise max_duration=, budget= or "
            "units=, or lower failures=."
        )
    plans = math.comb(n - 1, m - 1)
    # Each draw costs about half as much as a plan, and matrix criteria cost ten times the closed form.
    work = (
        plans * (1 + len(values.theta)) / 2 * (10 if scorer.user_function or scorer.size > 2 else 1)
        if plans < 1e30
        else np.inf
    )
    if proven := search == "exhaustive" or (search == "auto" and work <= EXHAUSTIVE_PLANS):
        limits.check("plans to evaluate", plans, 100 * EXHAUSTIVE_PLANS, "Use search='local'.")
        with progress_bar("Evaluating plans", plans, progress) as update:
            searches.exhaustive(board, update)
    else:
        searches.local(board, list(references.values()))
    if not len(board.values):
        raise InputError(
            f"No plan gives a finite {in_full(scorer.name)}: {plural(m, 'failure')} cannot determine {scorer.size} "
            "parameters at these planning values. Raise failures=."
        )

    def removals(plan: Array) -> list[int]:
        return list(np.diff(plan, append=n - m).tolist())

    def table(plans: Array, scores: Array, durations: Array, index: Any = None) -> pd.DataFrame:
        efficiency = [scorer.efficiency(board.values[0], score) for score in scores]
        columns = {
            "removals": [format_plan(removals(plan)) for plan in plans],
            "value": scores,
            "duration": durations,
        }
        return pd.DataFrame(columns | {"efficiency": efficiency}, index)

    scores, durations = board.frontier.T
    unbeaten = scores < np.append(np.inf, np.minimum.accumulate(scores)[:-1])
    information = ranks.split(ranks.score(board.plans[:1]).T)[0][..., 0]
    trial = Trial.of_groups(values, units, ProgressiveTypeII(removals(board.plans[0])), information, scorer.quantities)
    groups = listed(f"{size} of {label}" for label, size in zip(values.layout.groups, units, strict=False))
    return Plan(
        removals(board.plans[0]),
        float(board.values[0]),
        float(board.durations[0]),
        proven,
        table(board.plans, board.values, board.durations),
        table(known, known_values, known_durations, list(references)),
        table(board.frontier_plans[unbeaten], scores[unbeaten], durations[unbeaten]),
        scorer.name,
        f"{values.layout.lifetime.name} at {values.source}: {m} failures among {n} units"
        + (f" ({groups})" if groups else ""),
        board.scored,
        longest,
        _trial=trial,
    )
