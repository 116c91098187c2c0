"""How a posterior moves when its priors change."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._util.arguments import Array, probability
from ..._util.display import Card, Shown
from ..._util.progress import progress_bar
from ...bayes.posterior import Posterior
from ...bayes.summaries.summariser import Drawn
from ...errors import InputError, warn
from ...likelihood.problem import Problem
from ...model.model import is_set_of_priors
from ...quantities.estimands import Estimand
from ...quantities.resolve import Of, without_labels
from ...quantities.time_power import time_power
from .prior_grid import Case, expand
from .recompute import efficiency_of, refitted, reweighted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BASELINE = "as fitted"
_SHIFTS = ["shift", "limit_shift"]
_WITHIN_ONE_SD = 0.6827  # of a normal
_LONG_TAIL = 1.25  # a tail is long if the sd exceeds this many half-widths of the central 68% interval
_SLIGHT, _LARGE = 0.25, 1  # the shifts from which the priors "matter somewhat", and "matter"


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Shown):
    """The result of `prior_sensitivity`.

    Attributes
    ----------
    table
        A row for each `prior` and `quantity`, the prior "as fitted" first, with the columns of `Posterior.summary` but
        `r_hat`, and any hyperparameters of a grid. `shift` is (mean - fitted mean) / fitted posterior sd. Where a long
        tail inflates either sd, it uses the median and spread on the log or logit scale instead. `limit_shift` is the
        larger change of the two equal-tailed limits on that scale, divided by the fitted limit's distance from the
        median. `how` says whether the row came from reweighting or refitting, and `pareto_k` is that of
        a reweighted row's weights. `mcse` is the Monte Carlo error of the mean. Those of the limits are
        `mcse_eti_lower`, `mcse_eti_upper`, `mcse_hpd_lower` and `mcse_hpd_upper`.
    prob
        The level of the credible intervals.
    warnings
        Why some rows cannot be trusted; empty if all can.
    doubtful_means
        The quantities whose mean, under some prior, does not exist or is dominated by a long tail. Read their medians.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.LifeData.from_times([2, 3, 5, 9], [1, 1, 1, 0])  # 3 failures in a total time of 19
    >>> model = bc.Model("exponential", priors={"rate": bc.Gamma(2, 1)})
    >>> post = bc.fit_bayes(model, data, "conjugate", seed=1)  # the rate is Gamma(5, 20)
    >>> sweep = bc.prior_sensitivity(post, {"gloomy": {"rate": bc.Gamma(3, 1)}})
    >>> sweep.table["how"].tolist(), sweep.verdict.split(":")[0]  # the mean moves from 5 / 20 to 6 / 20
    (['fitted', 'refitted'], 'The priors matter somewhat')
    """

    table: pd.DataFrame
    prob: float
    warnings: tuple[str, ...] = ()
    _time_unit: str | None = None
    _time_powers: Mapping[str, float] | None = None  # by quantity
    doubtful_means: tuple[str, ...] = ()

    def unit_of(self, quantity: str) -> tuple[str | None, float]:
        """The data's time unit, and the power of it that a quantity carries."""
        return self._time_unit, (self._time_powers or {}).get(quantity, 0)

    @property
    def verdict(self) -> str:
        """The largest shift of either kind, in words. Below 0.25 the priors hardly matter, and from 1 they matter."""
        worst = self.table.loc[self.table["shift"].abs().fillna(np.inf).idxmax()]
        size = abs(worst["shift"])
        finding = f"the largest shift is {size:.2f} sd, in {worst.quantity} under {worst.prior}."
        worst = self.table.loc[self.table.limit_shift.fillna(0).idxmax()]
        if worst.limit_shift > max(size, _SLIGHT):  # a prior can leave the centre in place, and change the width
            size = worst.limit_shift
            finding += (
                f" The credible limits move more: limit_shift is {size:.2f}, in {worst.quantity} under {worst.prior}."
            )
        extent = "hardly matter" if size < _SLIGHT else "matter somewhat" if size < _LARGE else "matter"
        return f"The priors {extent}: {finding}"

    def plot(self) -> Figure:
        """The figure of `bayes_cens.plots.sensitivity`."""
        import bayes_cens  # at call time only, since plots build on this module

        return bayes_cens.plots.sensitivity(self)

    def card(self) -> Card:
        shown = self.table[["prior", "quantity", "mean", "median", "hpd_lower", "hpd_upper", *_SHIFTS, "how"]]
        return Card(
            [
                f"Prior sensitivity, with {self.prob * 100:g}% credible intervals",
                shown.round(dict.fromkeys(_SHIFTS, 2)),
                "shift: the change in the mean, in posterior sds (in the median, if the posterior has a long tail)",
                "limit_shift: the larger change in an equal-tailed limit, divided by that limit's distance from the "
                "median",
                ".table has more columns, among them each limit's Monte Carlo error",
                self.verdict,
            ],
            self.warnings,
        )


def prior_sensitivity(
    post: Posterior,
    priors: Mapping[str, Mapping[str, Any]] | None = None,
    *,
    grid: Mapping[str, Any] | None = None,
    of: Of = None,
    prob: float = 0.95,
    progress: bool | None = None,
) -> Sensitivity:
    """Recompute a posterior under other priors.

    The model is refitted, since draws cannot show a tail that they never visited. They are reweighted instead only
    where the ratio of the new prior to the fitted one is bounded, as for a narrower prior of the same kind.

    Parameters
    ----------
    post
        A result of `fit_bayes`.
    priors
        Sets of priors by name, as in `{"vague": {"rate": Gamma(0.01, 0.01)}}`. Other parameters keep their priors.
    grid
        For each parameter, a list of priors, or lists of values for its fitted prior's hyperparameters, as in
        `{"rate": {"shape": [1, 2, 4], "rate": [0.5, 1]}}`. Every combination is tried, after any `priors`.
    of
        The parameters by default; or names, quantities such as `Quantile(0.1)`, and functions of the parameters.
    prob
        The level of the credible intervals.
    progress
        Whether to show a progress bar; by default, on long work in a terminal or a notebook.

    Returns
    -------
    Sensitivity
        A summary under each prior, and a verdict.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.LifeData.from_times([2, 3, 5, 9], [1, 1, 1, 0])  # 3 failures in a total time of 19
    >>> model = bc.Model("exponential", priors={"rate": bc.Gamma(2, 1)})
    >>> post = bc.fit_bayes(model, data, "conjugate", seed=1)  # the rate is Gamma(5, 20)
    >>> sweep = bc.prior_sensitivity(post, grid={"rate": {"shape": [1, 3]}})
    >>> sweep.table[["prior", "mean"]].tail(2).round(1)  # (shape + 3) / 20
                    prior  mean
    1  rate ~ Gamma(1, 1)   0.2
    2  rate ~ Gamma(3, 1)   0.3
    """
    if not isinstance(post, Posterior):
        raise InputError("prior_sensitivity takes a result of fit_bayes.")
    if not isinstance(priors or {}, Mapping) or not all(map(is_set_of_priors, (priors or {}).values())):
        raise InputError('priors= takes sets of priors by name, as in {"vague": {"rate": bc.Gamma(0.01, 0.01)}}.')
    cases = [Case(str(name), prior_set, {}) for name, prior_set in (priors or {}).items()]
    cases += expand(post, grid)
    if not cases:
        raise InputError("Give priors= or grid= to say which priors to try.")
    problems = [Problem.of(post.model.with_priors(prior_set), post.data).with_effects for _, prior_set, _ in cases]
    prob, estimands = probability("prob", prob), without_labels(post.estimands(of))
    base, of_the_base = post.summariser.table(estimands, prob)
    efficiency = efficiency_of(post)
    tables = [base.assign(prior=BASELINE, how="fitted", pareto_k=np.nan)]
    errors = [_errors_of_limits(post, estimands, prob)]
    warnings = [*post.warnings, *post.cautions(estimands), *(f"{BASELINE}: {message}" for message in of_the_base)]
    drawn = list(map(post.summariser.draw, estimands))
    as_fitted, shifts = _locations(post, base, drawn, prob), [pd.DataFrame(0.0, base.index, _SHIFTS)]
    doubtful = _doubtful_means(as_fitted, of_the_base)
    with progress_bar("Trying other priors", len(cases), progress) as update:
        for done, ((name, _, settings), problem) in enumerate(zip(cases, problems, strict=True), 1):
            new, k = reweighted(post, problem, efficiency)
            other = new or refitted(post, problem)
            of_other = without_labels(other.estimands(of))
            table, cautions = other.summariser.table(of_other, prob)
            locations = _locations(other, table, map(other.summariser.draw, of_other), prob)
            shifts.append(_shifts(as_fitted, locations))
            doubtful += _doubtful_means(locations, cautions)
            errors.append(_errors_of_limits(other, of_other, prob))
            if new:
                table = table.assign(ess=table.ess * efficiency, mcse=table.mcse / np.sqrt(efficiency))
            warnings += [f"{name}: {message}" for message in (*(() if new else other.warnings), *cautions)]
            tables.append(table.assign(prior=name, how="reweighted" if new else "refitted", pareto_k=k, **settings))
            update(done)
    table = pd.concat([rows.assign(**shift) for rows, shift in zip(tables, shifts, strict=True)]).drop(columns="r_hat")
    table = table.rename_axis("quantity").reset_index()
    table.insert(0, "prior", table.pop("prior"))
    table = table.join(pd.concat(map(pd.DataFrame, errors), ignore_index=True))
    for message in warnings:
        warn(message)
    powers = {quantity.estimand.name: time_power(post.model.family, quantity.estimand) for quantity in drawn}
    return Sensitivity(table, prob, tuple(warnings), post.data.time_unit, powers, tuple(dict.fromkeys(doubtful)))


def _errors_of_limits(post: Posterior, estimands: list[Estimand], prob: float) -> dict[str, Array]:
    """The Monte Carlo errors of the four limits, by column."""
    errors: dict[str, Array] = {}
    for interval in ("eti", "hpd"):
        found = post.summariser.intervals(estimands, prob, shortest=interval == "hpd")
        errors |= {f"mcse_{interval}_lower": found[:, 2], f"mcse_{interval}_upper": found[:, 3]}
    return errors


def _locations(post: Posterior, summary: pd.DataFrame, quantities: Iterable[Drawn], prob: float) -> pd.DataFrame:
    """Each quantity's mean and sd; its median, spread and limits on the link scale; and whether its tail is long."""
    rows = []
    for drawn, sd in zip(quantities, summary.sd, strict=True):
        ends, limits = (post.sample.limits(drawn.linked, level)[:2] for level in (_WITHIN_ONE_SD, prob))
        with np.errstate(all="ignore"):
            has_tail = not sd <= _LONG_TAIL * np.ptp(drawn.estimand.from_link(ends)) / 2
            rows.append((post.sample.median(drawn.linked), np.ptp(ends) / 2, *limits, has_tail))
    table = pd.DataFrame(rows, summary.index, ["centre", "spread", "lower", "upper", "has_tail"])
    return table.assign(mean=summary["mean"], sd=summary.sd)


def _doubtful_means(locations: pd.DataFrame, cautions: tuple[str, ...]) -> list[str]:
    """The quantities that have a long tail, or that a caution about means names."""
    return [
        str(name)
        for name, has_tail in locations.has_tail.items()
        if has_tail or any(re.search(rf" {re.escape(str(name))}[ ,]", caution) for caution in cautions)
    ]


def _shifts(fitted: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """Each quantity's `shift` and `limit_shift`. Under a long tail, whose sd would hide a move, medians are used."""
    fitted = fitted if fitted.index.equals(other.index) else fitted.reindex(other.index)
    of_means = (other["mean"] - fitted["mean"]) / fitted.sd
    of_medians = (other.centre - fitted.centre) / fitted.spread
    shift = of_medians.where(other.has_tail | fitted.has_tail.eq(True), of_means)
    of_limits = [((other[side] - fitted[side]) / (fitted[side] - fitted.centre)).abs() for side in ("lower", "upper")]
    return pd.DataFrame({"shift": shift, "limit_shift": np.fmax(*of_limits)})
