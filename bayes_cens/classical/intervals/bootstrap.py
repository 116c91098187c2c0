"""The bootstrap: resample a test, refit the resamples as one stack, and read limits from them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..._util.arguments import Array, choice, probability
from ..._util.display import Card, Shown
from ..._util.former import formerly, formerly_in_order, is_level
from ...draws.draws import LEAST_IN_A_TAIL
from ...errors import warn
from ...lifetimes import POSITIVE, REAL
from ...likelihood.problem import Problem
from ...model.layout import Layout
from ...numerics.curvature import covariance
from ...numerics.newton import Optima, Status
from ...quantities.curves import index_of
from ...quantities.estimands import Estimand
from ...quantities.resolve import Of, resolve
from .wald import linked_error, within_range

TOLERATED_LOSS = 0.01  # share of the resamples that may give no answer without a warning of bias
ON_A_BOUND = "An estimate is on a boundary of its range, where bootstrap limits are not valid."


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Shown):
    """Refits of resampled tests, from a fit's `bootstrap`.

    Attributes
    ----------
    estimates
        A data frame of each resample's estimates; NaN where it has none.
    how
        The way in which the tests were resampled.
    warnings
        The text of each warning that the bootstrap raised.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mle("weibull", bc.load_dataset("ball_bearings"))
    >>> refits = fit.bootstrap(200, seed=1)
    >>> refits.replications, refits.no_maximum
    (200, 0)
    """

    layout: Layout
    fit: Optima
    refits: Optima
    how: str
    warnings: tuple[str, ...]

    @property
    def replications(self) -> int:
        """The number of resamples."""
        return len(self.refits.status)

    @property
    def no_maximum(self) -> int:
        """The number of resamples that have no maximum. The confidence limits leave them out."""
        return int(np.sum(self.refits.status == Status.NO_MAXIMUM))

    @property
    def not_converged(self) -> int:
        """The number of resamples whose fit did not converge. The confidence limits leave them out."""
        return int(np.sum(self.refits.status == Status.NOT_CONVERGED))

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """Each resample's estimates; NaN where it has none."""
        found = self.refits.status[:, None] == Status.MAXIMUM
        return pd.DataFrame(np.where(found, self.layout.natural(self.refits.theta), np.nan), columns=self.layout.names)

    @formerly_in_order("prob", "method", "of", known_by=is_level)
    @formerly(method="interval")
    def intervals(self, of: Of = None, prob: float = 0.95, *, interval: str = "boot-p") -> pd.DataFrame:
        """Bootstrap confidence limits.

        Parameters
        ----------
        of
            What to estimate, as for a fit's `intervals`. By default, the parameters.
        prob
            The confidence level.
        interval
            `"boot-p"` for percentiles, or `"boot-t"` for studentised limits.

        Returns
        -------
        DataFrame
            `lower` and `upper`, with a row for each quantity. Its `attrs` count the resamples that gave no estimate.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> fit = bc.fit_mle("weibull", bc.load_dataset("ball_bearings"))
        >>> fit.bootstrap(1000, seed=1).intervals("scale", 0.8).round(-1).values.tolist()
        [[70.0, 90.0]]
        """
        prob = probability("prob", prob)
        studentised = choice("interval", interval, ("boot-p", "boot-t")) == "boot-t"
        estimands, usable = resolve(self.layout, of), self.replications - self.no_maximum - self.not_converged
        warn_if_too_few(usable, prob)
        rows = [bootstrap_limits(self.layout, t, self.fit, self.refits, prob, studentised)[0] for t in estimands]
        table = pd.DataFrame(rows, index_of(estimands), ["lower", "upper"])
        table.attrs = {"method": interval, "prob": prob, "how": self.how, "resamples": self.replications}
        table.attrs |= {"no_maximum": self.no_maximum, "not_converged": self.not_converged}
        return table

    @property
    def resamples(self) -> int:
        """The first release's name for `replications`."""
        return self.replications

    def card(self) -> Card:
        counts = f"{self.no_maximum:,} without a maximum, {self.not_converged:,} not converged"
        summary = self.estimates.agg(["median", "mean", "std"]).T.rename(columns={"std": "sd"})
        return Card([f"Bootstrap: {self.replications:,} resamples by {self.how}; {counts}", summary], self.warnings)


def lost_resamples(result: Bootstrap) -> list[str]:
    """A warning if any resample gave no estimate."""
    if not (lost := result.no_maximum + result.not_converged):
        return []
    stuck = f" and {result.not_converged:,} did not converge" if result.not_converged else ""
    advice = " That can bias the limits. Compare them with the default confidence limits, or with fit_bayes."
    return [
        f"{result.no_maximum:,} of {result.replications:,} resamples have no maximum{stuck}. The confidence limits use "
        f"only the other resamples.{advice if lost > TOLERATED_LOSS * result.replications else ''}"
    ]


def replay_warnings(problem: Problem) -> list[str]:
    data, rows = problem.data, problem.rows
    is_from_the_field = data.field is not None or rows.is_continued is not None or problem.layout.lifetime.repair
    if data.scheme is not None or is_from_the_field or rows.exact.all():
        return []
    return [
        "The censoring scheme is unknown, so the bootstrap conditions on the observed censoring. That suits field "
        "data. To simulate tests under the actual censoring scheme, give scheme= to bc.read."
    ]


def warn_if_too_few(usable: float, prob: float) -> None:
    if usable * (1 - prob) / 2 < LEAST_IN_A_TAIL:
        warn(
            f"Only {usable:,.0f} usable resamples remain, too few for accurate {prob:.1%} limits. Raise replications=."
        )


def bootstrap_limits(
    layout: Layout, estimand: Estimand, fits: Optima, refits: Optima, prob: float, studentised: bool
) -> Array:
    """Bootstrap limits, shape (tests, 2). `refits` holds equally many consecutive resamples for each of `fits`."""
    estimand.positions(layout)  # raises an error for a batch in the data
    found = (refits.status == Status.MAXIMUM).reshape(len(fits.status), -1)
    tails = np.array([1 - prob, 1 + prob]) / 2
    if not studentised:
        return order_statistics(np.where(found, estimand(refits.theta).reshape(found.shape), np.nan), tails)
    with np.errstate(all="ignore"):
        (value, error), (values, errors) = (
            linked_error(layout, estimand, c.theta, c.hessian, covariance(c.hessian)) for c in (fits, refits)
        )
        # A probability is studentised on the logit scale, which keeps its limits inside (0, 1).
        if natural := estimand.support in (REAL, POSITIVE):
            value, values = estimand.from_link(value), estimand.from_link(values)
            error, errors = error * estimand.slope(value), errors * estimand.slope(values)
        t = (values.reshape(found.shape) - value[:, None]) / errors.reshape(found.shape)
        # An infinite estimate, such as a mean life, counts as larger than every finite one.
        t = np.where(np.isinf(values.reshape(found.shape)), np.inf, t)
        if estimand.questions and natural:  # a negative time is given as 0, with no error. It lies below all the rest
            t = np.where(values.reshape(found.shape) == 0, -np.inf, t)
        ends = value[:, None] - order_statistics(np.where(found, t, np.nan), tails[::-1]) * error[:, None]
    return within_range(estimand, ends) if natural else estimand.from_link(ends)


def order_statistics(values: Array, probs: Array) -> Array:
    """Order statistics of each row at ranks p x (n + 1), leaving out NaN. Infinite values are allowed."""
    ordered, n = np.sort(values, axis=1), (~np.isnan(values)).sum(axis=1, keepdims=True)
    rank = np.clip(np.rint(probs * (n + 1)).astype(int) - 1, 0, np.maximum(n - 1, 0))
    return np.take_along_axis(ordered, rank, axis=1)
