"""What a posterior's draws say of each estimand: means, limits, and estimates under a loss."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from ..._util.arguments import Array
from ...classical.fit import estimate
from ...draws.chains import bulk_mixing
from ...errors import NoMaximumError, listed
from ...joint_prior import JointPrior
from ...lifetimes import REAL
from ...likelihood.problem import Problem
from ...quantities.estimands import Estimand, warn_of_cautions
from ...quantities.quantities import Of, resolve
from ..log_posterior import LogPosterior
from ..sample import Sample
from .exact import gamma_summary
from .expansion import POSTERIOR_MODE, Expansion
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
_FROM_ONE_DRAW = 0.8  # of the variance
_SHAKY = "are infinite or rest on a few draws"
_MEANLESS = "describe only the bulk of the draws: the expectation does not exist"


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
        f"The mean and sd of {listed(at_fault)} {fault}. Read the intervals instead."
        for fault in (_SHAKY, _MEANLESS)
        if (at_fault := [name for name, own in zip(names, faults, strict=True) if own == fault])
    )


@dataclass(frozen=True, eq=False)
class Summariser:
    problem: Problem
    prior: JointPrior
    sample: Sample

    @cached_property
    def density(self) -> LogPosterior:
        return LogPosterior.of(self.problem, self.prior)

    def draw(self, estimand: Estimand) -> Drawn:
        return Drawn(estimand, estimand.linked(self.sample.flat), estimand.positions(self.problem.layout))

    def drawn(self, of: Of) -> Iterator[Drawn]:
        layout, extras = self.problem.layout, self.sample.extras
        for one in [None, *extras] if of is None else of if isinstance(of, list | tuple) and of else [of]:
            if isinstance(one, str) and one in extras:
                yield Drawn(Estimand(one, np.positive, REAL), extras[one].ravel(), np.arange(layout.size))
            else:
                warn_of_cautions(estimands := resolve(layout, one))
                yield from map(self.draw, estimands)

    def gamma(self, drawn: Drawn) -> tuple[float, float] | None:
        return self.sample.exact_gamma(drawn.estimand.position)

    def limits(self, drawn: Drawn, prob: float) -> Array:
        """The symmetric interval, then the highest-density one."""
        exact = self.gamma(drawn)
        return np.array(gamma_summary(*exact, prob)[2:]) if exact else self.sample.limits(drawn.values, prob)

    def limits_and_errors(self, drawn: Drawn, prob: float, shortest: bool) -> list[float]:
        """The errors are from the limits of sections of the draws."""
        pair = slice(2, 4) if shortest else slice(2)
        if self.gamma(drawn):
            return [*self.limits(drawn, prob)[pair], 0.0, 0.0]
        values, edges = drawn.values, np.linspace(0, len(self.sample.flat), _SECTIONS + 1).astype(int)
        sections = [self.sample.limits(values, prob, slice(a, b))[pair] for a, b in pairwise(edges) if b > a + 1]
        # The ends of a shortest interval settle with the cube root of the draws, not the square root.
        gain = _SECTIONS ** (1 / 3 if shortest else 1 / 2)
        with np.errstate(invalid="ignore"):
            errors = np.std(sections, axis=0, ddof=1) / gain if len(sections) > 1 else [np.nan] * 2
        return [*self.sample.limits(values, prob)[pair], *errors]

    def table(self, estimands: Iterable[Drawn], prob: float) -> tuple[pd.DataFrame, tuple[str, ...]]:
        """The columns of `SUMMARY`, and cautions about the means."""
        names, rows, faults = zip(*((own.estimand.name, *self._row(own, prob)) for own in estimands), strict=True)
        return pd.DataFrame(np.array(rows, float), list(names), SUMMARY), _cautions(names, faults)

    def _row(self, drawn: Drawn, prob: float) -> tuple[list[float], str]:
        if exact := self.gamma(drawn):
            return [*gamma_summary(*exact, prob), 0, np.inf, np.nan, gammaincinv(exact[0], 0.5) / exact[1]], ""
        sample, values = self.sample, drawn.values
        ess, r_hat = sample.independent_size(drawn.positions), np.nan
        mean, sd, mcse = self.moments(drawn)
        mean, mcse, flag = self.estimate(SquaredError(), drawn) if self._expansion else (mean, mcse, "")
        if sample.markov:
            r_hat, ess = bulk_mixing(np.nan_to_num(drawn.linked).reshape(sample.theta.shape[:2]))
        fault = _SHAKY if flag else self._fault(drawn, mean, sd)
        return [mean, sd, *sample.limits(values, prob), mcse, ess, r_hat, sample.median(values)], fault

    def moments(self, drawn: Drawn) -> tuple[float, float, float]:
        """The mean and sd, exact or of the draws, and the Monte Carlo error of the mean that `estimate` gives."""
        if exact := self.gamma(drawn):
            return exact[0] / exact[1], np.sqrt(exact[0]) / exact[1], 0.0
        mean, sd, mcse = self.sample.mean_and_error(drawn.values, drawn.positions)
        return mean, sd, 0.0 if POSTERIOR_MODE in self.sample.info else mcse

    def _fault(self, drawn: Drawn, mean: float, sd: float) -> str:
        """Why the draws' mean and sd are not to be trusted, if they are not."""
        sample, values = self.sample, drawn.values
        with np.errstate(all="ignore"):
            one_draw = np.nanmax(sample.weights * ((values - mean) / sd) ** 2, initial=0) > _FROM_ONE_DRAW
            is_wide = sd > abs(mean) / 2
            if not np.isfinite(mean) or one_draw or (is_wide and rests_on_few(np.log(np.abs(values)), sample)):
                return _SHAKY
            return _MEANLESS if self.lacks_expectation(SquaredError(), drawn) else ""

    @cached_property
    def means(self) -> tuple[pd.DataFrame, tuple[str, ...]]:
        """The parameters' `estimates` under squared loss."""
        return self.estimates(SquaredError(), self.drawn(None))

    @cached_property
    def sds(self) -> tuple[pd.Series, tuple[str, ...]]:
        """Of the parameters, with cautions."""
        sds, faults = {}, []
        for drawn in self.drawn(None):
            mean, sds[drawn.estimand.name], _ = self.moments(drawn)
            faults.append("" if self.gamma(drawn) else self._fault(drawn, mean, sds[drawn.estimand.name]))
        return pd.Series(sds, name="se"), _cautions(list(sds), faults)

    def covariance(self) -> Array:
        """Of the parameters."""
        drawn, weights = list(self.drawn(None)), self.sample.weights
        if all(map(self.gamma, drawn)):  # the rates are independent
            return np.diag([self.moments(own)[1] ** 2 for own in drawn])
        values, weights = np.array([own.values[weights > 0] for own in drawn]), weights[weights > 0]
        with np.errstate(all="ignore"):
            scaled = (values - np.vecdot(weights, values)[:, None]) * np.sqrt(weights)
            return np.asarray(scaled @ scaled.T)

    def estimates(self, loss: Loss, estimands: Iterable[Drawn]) -> tuple[pd.DataFrame, tuple[str, ...]]:
        """The fields of `Estimate`, and a caution for each flag."""
        rows = {}
        for drawn in estimands:
            result = self.estimate(loss, drawn)
            if np.isfinite(result.estimate) and self.lacks_expectation(loss, drawn):
                result = result._replace(flag=NO_EXPECTATION)
            rows[drawn.estimand.name] = result
        table = pd.DataFrame(list(rows.values()), list(rows))
        return table, tuple(
            f"The estimate of {listed(names)} under {loss} loss cannot be trusted: {flag}. Use an interval, "
            "or another loss."
            for flag, names in table[table.flag != ""].groupby("flag").groups.items()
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
        if self._expansion:
            return self._expansion.estimate(loss, drawn.estimand, drawn.linked, found.estimate)
        return found

    def lacks_expectation(self, loss: Loss, drawn: Drawn) -> bool:
        """Whether a search far beyond the draws proves that the loss's expectation is infinite."""
        can_probe = not self.gamma(drawn) and not self.prior.is_hierarchical  # the search moves theta alone
        can_probe &= not (self._expansion and len(self.problem.rows) > _MOST_ROWS_TO_PROBE)
        return can_probe and diverges(plain(loss), drawn.estimand, drawn.linked, self.sample, self.density)

    @cached_property
    def _expansion(self) -> Expansion | None:
        """If means come from that, and not from the draws."""
        return (
            Expansion.at(self.density, np.array(self.sample.info[POSTERIOR_MODE]))
            if POSTERIOR_MODE in self.sample.info
            else None
        )

    @cached_property
    def _mle(self) -> Array | None:
        try:
            fit = estimate(self.problem)
        except NoMaximumError:
            return None
        return (fit._predicted.theta if self.problem.layout.has_effects else fit.theta) if fit.converged else None
