"""What a posterior's draws say of each estimand: means, limits, and estimates under a loss."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, islice, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from ..._util.arguments import Array
from ...classical.result import estimate
from ...draws.chains import bulk_mixing
from ...draws.limits import error_of_limits
from ...draws.quantile_errors import error_of_quantiles
from ...errors import NoMaximumError, listed
from ...joint_prior import JointPrior
from ...lifetimes import REAL
from ...likelihood.problem import Problem
from ...quantities.curves import Gathered, Point, Together, index_of
from ...quantities.estimands import Estimand
from ...quantities.resolve import Of, resolve
from ..log_posterior import LogPosterior
from ..sample import Sample
from .exact import gamma_summary
from .expansion import POSTERIOR_MODE, Expansion
from .function_loss import FunctionLoss
from .large_tables import Sections
from .lindley import LINDLEY_MLE, Lindley
from .losses import (
    NO_EXPECTATION,
    Balanced,
    Estimate,
    Loss,
    SquaredError,
    diverges,
    estimate_with_error,
    plain,
    rests_on_few,
)

SUMMARY = ["mean", "sd", "eti_lower", "eti_upper", "hpd_lower", "hpd_upper", "mcse", "ess", "r_hat", "median"]
_SECTIONS = 10
_MOST_ROWS_TO_PROBE = 20_000  # with more, the search would cost far more than Laplace's method does
_WIDEST_EXAMINED = 10  # how many rows of a large table are checked for a mean that does not exist
_MOST_AT_ONCE = 2_000_000  # values of one curve
_FROM_ONE_DRAW = 0.8  # the share of the variance from a single draw at which the sd is flagged
ABOUT_MEANS = "The mean and sd of"  # the start of every warning that concerns only means and sds
_SHAKY = "are infinite or are dominated by a few draws"
_MEANLESS = "are misleading: the posterior's tail is so heavy that the expectation does not exist"
_APPROXIMATE = "are doubtful: Lindley's approximation to the mean disagrees with importance sampling"


class _OfThePrior(Estimand):
    """A parameter of a hierarchical prior. It is not in `theta`, so its draws are looked up by its name."""


class Drawn(NamedTuple):
    """An estimand, its linked value at each draw, and the positions that it depends on."""

    estimand: Estimand
    linked: Array
    positions: Array

    @property
    def values(self) -> Array:
        return self.estimand.from_link(self.linked)


def _cautions(names: Sequence[str], faults: Sequence[str]) -> tuple[str, ...]:
    return tuple(
        f"{ABOUT_MEANS} {listed(at_fault)} {fault}. Use the median and the credible intervals instead."
        for fault in (_SHAKY, _MEANLESS, _APPROXIMATE)
        if (at_fault := [name for name, found in zip(names, faults, strict=True) if found == fault])
    )


@dataclass(frozen=True, eq=False)
class Summariser:
    problem: Problem
    prior: JointPrior
    sample: Sample

    @cached_property
    def density(self) -> LogPosterior:
        return LogPosterior.of(self.problem, self.prior)

    def resolve(self, of: Of) -> list[Estimand]:
        """The estimands of `of`, which can also name hyperparameters. Those become `_OfThePrior`."""
        layout, extras, found = self.problem.layout, self.sample.extras, list[Estimand]()
        for asked in [None, *extras] if of is None else of if isinstance(of, list | tuple) and of else [of]:
            is_extra = isinstance(asked, str) and asked in extras
            found += [_OfThePrior(str(asked), np.positive, REAL)] if is_extra else resolve(layout, asked)
        return found

    def draw(self, estimand: Estimand) -> Drawn:
        if isinstance(estimand, _OfThePrior):
            return Drawn(estimand, self.sample.extras[estimand.name].ravel(), np.arange(self.problem.layout.size))
        return Drawn(estimand, estimand.linked(self.sample.flat), estimand.positions(self.problem.layout))

    def each[T](self, function: Callable[[Drawn], T], estimands: Sequence[Estimand]) -> list[T]:
        """A function of each estimand's draws. A curve's points are evaluated together, and repeated ones once."""
        gathered, results, step = Gathered.of(estimands), [], max(1, _MOST_AT_ONCE // len(self.sample.flat))
        for (points,) in gathered.curves:
            if len(points) == 1:
                results.append(function(self.draw(points[0])))
                continue
            positions = points[0].positions(self.problem.layout)
            for some in (points[first : first + step] for first in range(0, len(points), step)):
                linked = Together(some).linked(self.sample.flat)
                results += [function(Drawn(*pair, positions)) for pair in zip(some, linked, strict=True)]
        return [results[k] for k in gathered.order]

    @cached_property
    def _parameters(self) -> list[Drawn]:
        return list(map(self.draw, self.resolve(None)))

    def gamma(self, drawn: Drawn) -> tuple[float, float] | None:
        return self.sample.exact_gamma(drawn.estimand.position)

    def limits(self, drawn: Drawn, prob: float) -> Array:
        """The equal-tailed interval, then the highest-density one."""
        exact = self.gamma(drawn)
        return np.array(gamma_summary(*exact, prob)[2:]) if exact else self.sample.limits(drawn.values, prob)

    def _split(self, estimands: Sequence[Estimand]) -> tuple[Sections | None, list[Estimand], Array]:
        """A large table's curves; the estimands to take one by one; and the order that puts the rows of both back.

        Parameters always get their full diagnostics, however many there are.
        """
        is_apart = np.array([not isinstance(estimand.linked, Point) for estimand in estimands])
        large = Sections.if_large(self.sample, list(compress(estimands, ~is_apart)))
        is_apart |= large is None
        return large, list(compress(estimands, is_apart)), np.argsort(np.argsort(is_apart, kind="stable"))

    def intervals(self, estimands: Sequence[Estimand], prob: float, shortest: bool) -> Array:
        """For each estimand, its two limits and their Monte Carlo errors."""
        large, others, order = self._split(estimands)
        rows = self.each(lambda drawn: self._limits_and_errors(drawn, prob, shortest), others)
        return np.vstack([*([large.limits_and_errors(prob, shortest)] if large else []), *rows])[order]

    def _limits_and_errors(self, drawn: Drawn, prob: float, shortest: bool) -> list[float]:
        pair = slice(2, 4) if shortest else slice(2)
        if self.gamma(drawn):
            return [*self.limits(drawn, prob)[pair], 0.0, 0.0]
        values, edges = drawn.values, np.linspace(0, len(self.sample.flat), _SECTIONS + 1).astype(int)
        if not shortest:
            tails = np.array([1 - prob, 1 + prob]) / 2
            return [*self.sample.limits(values, prob)[pair], *error_of_quantiles(values, self.sample.weights, tails)]
        sections = [self.sample.limits(values, prob, slice(a, b))[pair] for a, b in pairwise(edges) if b > a + 1]
        errors = error_of_limits(np.array(sections), shortest) if len(sections) > 1 else [np.nan] * 2
        return [*self.sample.limits(values, prob)[pair], *errors]

    def table(self, estimands: Sequence[Estimand], prob: float) -> tuple[pd.DataFrame, tuple[str, ...]]:
        """The columns of `SUMMARY`, and cautions about the means."""
        large, others, order = self._split(estimands)
        of_curves, cautions = self._large_table(large, prob) if large else (np.zeros((0, len(SUMMARY))), ())
        found = self.each(lambda drawn: self._row(drawn, prob), others)
        cautions += _cautions([estimand.name for estimand in others], [fault for _, fault in found])
        rows = np.vstack([of_curves, *(row for row, _ in found)])[order]
        return pd.DataFrame(rows, index_of(estimands), SUMMARY), cautions

    def _large_table(self, large: Sections, prob: float) -> tuple[Array, tuple[str, ...]]:
        rows, distinct = large.table(prob), large.gathered.distinct
        with np.errstate(all="ignore"):
            widest = np.argsort(-np.nan_to_num(rows[:, 1] / np.abs(rows[:, 0]), nan=np.inf))
        unbounded = (k for k in widest.tolist() if distinct[k].may_lack_a_mean)
        examined = list(islice(unbounded, _WIDEST_EXAMINED))
        faults = [self._fault(self.draw(distinct[k]), *rows[k, :2]) for k in examined]
        others = (
            " Only the rows with the largest ratio of sd to mean were examined, so other rows may have the same "
            "problem."
        )
        cautions = _cautions([distinct[k].name for k in examined], faults)
        return rows[large.gathered.order], tuple(caution + others for caution in cautions)

    def _row(self, drawn: Drawn, prob: float) -> tuple[list[float], str]:
        if exact := self.gamma(drawn):
            return [*gamma_summary(*exact, prob), 0, np.inf, np.nan, gammaincinv(exact[0], 0.5) / exact[1]], ""
        sample, values = self.sample, drawn.values
        ess, r_hat = sample.independent_size(drawn.positions), np.nan
        mean, sd, mcse = self.moments(drawn)
        mean, mcse, flag = self.estimate(SquaredError(), drawn) if self._expansion else (mean, mcse, "")
        if sample.markov:
            r_hat, ess = bulk_mixing(np.nan_to_num(drawn.linked).reshape(sample.theta.shape[:2]))
        if flag and isinstance(self._expansion, Lindley):
            fault = self._fault(drawn, self.sample.mean(values), sd) or _APPROXIMATE
        else:
            fault = _SHAKY if flag else self._fault(drawn, mean, sd)
        return [mean, sd, *sample.limits(values, prob), mcse, ess, r_hat, sample.median(values)], fault

    def moments(self, drawn: Drawn) -> tuple[float, float, float]:
        """The mean and sd, exact or of the draws, and the Monte Carlo error of the mean that `estimate` gives."""
        if exact := self.gamma(drawn):
            return exact[0] / exact[1], np.sqrt(exact[0]) / exact[1], 0.0
        mean, sd, mcse = self.sample.mean_and_error(drawn.values, drawn.positions)
        return mean, sd, 0.0 if self._expansion else mcse

    def _fault(self, drawn: Drawn, mean: float, sd: float) -> str:
        """Why the draws' mean and sd are not to be trusted, if they are not."""
        sample, values = self.sample, drawn.values
        with np.errstate(all="ignore"):
            one_draw = np.nanmax(sample.weights * ((values - mean) / sd) ** 2, initial=0) > _FROM_ONE_DRAW
            is_wide = sd > abs(mean) / 2
            if not np.isfinite(mean) or one_draw or (is_wide and rests_on_few(np.log(np.abs(values)), sample)):
                return _SHAKY
            return _MEANLESS if drawn.estimand.may_lack_a_mean and self.lacks_expectation(SquaredError(), drawn) else ""

    @cached_property
    def means(self) -> tuple[pd.DataFrame, tuple[str, ...]]:
        """The parameters' `estimates` under squared loss."""
        return self.estimates(SquaredError(), self.resolve(None))

    @cached_property
    def sds(self) -> tuple[pd.Series, tuple[str, ...]]:
        """The parameters' posterior sds, with any warnings."""
        sds, faults = {}, []
        for drawn in self._parameters:
            mean, sds[drawn.estimand.name], _ = self.moments(drawn)
            faults.append("" if self.gamma(drawn) else self._fault(drawn, mean, sds[drawn.estimand.name]))
        return pd.Series(sds, name="se"), _cautions(list(sds), faults)

    def covariance(self) -> Array:
        """The parameters' posterior covariance matrix."""
        drawn, weights = self._parameters, self.sample.weights
        if all(map(self.gamma, drawn)):  # the rates are independent
            return np.diag([self.moments(rate)[1] ** 2 for rate in drawn])
        values, weights = np.array([parameter.values[weights > 0] for parameter in drawn]), weights[weights > 0]
        with np.errstate(all="ignore"):
            scaled = (values - np.vecdot(weights, values)[:, None]) * np.sqrt(weights)
            return np.asarray(scaled @ scaled.T)

    def estimates(self, loss: Loss, estimands: Sequence[Estimand]) -> tuple[pd.DataFrame, tuple[str, ...]]:
        """The fields of `Estimate`, and a caution for each flag."""
        if isinstance(loss, SquaredError) and self._split(estimands)[0]:
            table, cautions = self.table(estimands, 0.95)
            return pd.DataFrame({"estimate": table["mean"], "mcse": table.mcse, "flag": ""}), cautions

        def checked(drawn: Drawn) -> Estimate:
            result = self.estimate(loss, drawn)
            is_spurious = np.isfinite(result.estimate) and self.lacks_expectation(loss, drawn)
            return result._replace(flag=NO_EXPECTATION) if is_spurious else result

        rows = self.each(checked, estimands)
        flagged = pd.Series([estimand.name for estimand in estimands]).groupby(np.array([row.flag for row in rows]))
        return pd.DataFrame(rows, index_of(estimands)), tuple(
            f"The estimate of {listed(names)} under {loss} loss cannot be trusted: {flag}. Use a credible interval, "
            "or another loss."
            for flag, names in flagged
            if flag
        )

    def estimate(self, loss: Loss, drawn: Drawn) -> Estimate:
        if isinstance(loss, Balanced):
            has_mle = self._mle is not None and drawn.estimand.name not in self.sample.extras
            mle = float(drawn.estimand(self._mle[None])[0]) if has_mle else np.nan  # type: ignore[index]
            return loss.toward(mle, self.estimate(loss.loss, drawn))
        if exact := self.gamma(drawn):
            value = loss.for_gamma(*exact)
            return Estimate(value, 0.0, NO_EXPECTATION if np.isnan(value) else "")
        found = estimate_with_error(loss, drawn.estimand, drawn.linked, self.sample, drawn.positions)
        if self._expansion and not isinstance(loss, FunctionLoss):  # the expansion gives means, not a minimum
            return self._expansion.estimate(loss, drawn.estimand, drawn.linked, found.estimate)
        return found

    def lacks_expectation(self, loss: Loss, drawn: Drawn) -> bool:
        """Whether a search far beyond the draws proves that the loss's expectation is infinite."""
        can_probe = not self.gamma(drawn) and not self.prior.is_hierarchical  # the search moves theta alone
        can_probe &= not (self._expansion and len(self.problem.rows) > _MOST_ROWS_TO_PROBE)
        return can_probe and diverges(plain(loss), drawn.estimand, drawn.linked, self.sample, self.density)

    @cached_property
    def _expansion(self) -> Expansion | Lindley | None:
        """The approximation that gives the means, if the draws do not."""
        info = self.sample.info
        if LINDLEY_MLE in info:
            return Lindley.at(self.density, np.array(info[LINDLEY_MLE]), self.sample)
        return Expansion.at(self.density, np.array(info[POSTERIOR_MODE])) if POSTERIOR_MODE in info else None

    @cached_property
    def _mle(self) -> Array | None:
        try:
            fit = estimate(self.problem)
        except NoMaximumError:
            return None
        return fit.point() if fit.converged else None
