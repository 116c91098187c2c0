"""A bootstrap goodness-of-fit test for censored data."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr, bdtrc

from .. import limits
from .._util.arguments import Array, Seed, generator, whole
from .._util.display import Card, Shown, figure
from .._util.former import formerly
from .._util.progress import progress_bar
from ..classical.result import MLE, estimate
from ..classical.search.refits import Refitter
from ..data.records import Records
from ..errors import BayesCensError, InputError, warn
from ..likelihood.problem import Problem
from ..model.layout import Layout
from ..numerics.newton import Status
from ..simulation.rounding import unreplayed_ties
from ..simulation.simulator import Simulator
from .residuals import cox_snell

_LEVELS = (np.arange(50) + 0.5) / 50
_NARROW = 1e-7  # a narrower range of CDF values is taken as a point, since its density would swamp the sums
_LEAST_FAILURES = 200
_ENOUGH_ROWS = 30_000  # simulated in all, before the simulation may stop early
_UNLIKELY = 0.01


@dataclass(frozen=True, repr=False)
class GoodnessOfFit(Shown):
    """The result of `goodness_of_fit`.

    Attributes
    ----------
    statistic
        The data's Anderson-Darling distance from the fitted model.
    p_value
        The share of simulated tests that lie at least as far from their fits. A small value is evidence of misfit.
    replications
        How many tests were simulated.
    no_maximum
        How many of those had no fit. The p-value leaves them out.
    how
        How the censoring was simulated, in words.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.load_dataset("ball_bearings")
    >>> result = bc.goodness_of_fit(bc.fit_mle("lognormal", data), 200, seed=1)
    >>> result.p_value > 0.05, result.no_maximum
    (True, 0)
    """

    statistic: float
    p_value: float
    replications: int
    no_maximum: int
    how: str

    @property
    def resamples(self) -> int:
        """The first release's name for `replications`."""
        return self.replications

    def card(self) -> Card:
        verdict = "the model does not fit" if self.p_value < 0.05 else "no evidence against the model"
        replications = f"{self.replications:,} replications by {self.how}; {self.no_maximum:,} without an MLE"
        result = f"Anderson-Darling statistic {figure(self.statistic)}, p = {self.p_value:.3g}"
        return Card([f"Goodness of fit: {result}: {verdict}", replications])


@formerly(resamples="replications")
def goodness_of_fit(
    fit: MLE, replications: int = 1000, *, most_rows: int | None = None, seed: Seed = None, progress: bool | None = None
) -> GoodnessOfFit:
    """Test whether the fitted model could have produced the data, by a parametric bootstrap with refitting.

    If the model holds, each unit's fitted CDF value is uniform. A censored unit gives only a range of values,
    and is spread evenly over it. The statistic is the Anderson-Darling distance from uniform, over the CDF
    values that the test reached, summed over the groups.

    Parameters
    ----------
    fit
        A result of `fit_mle`. For a posterior, use `predictive_check`.
    replications
        How many tests to simulate; at least 20.
    most_rows
        For large data, simulate only this many rows, chosen at random, or enough for 200 failures in each group. The
        observed statistic still uses all the rows; its distribution hardly depends on their number. All the rows are
        simulated if the subset would be over half of them, or would not be representative, as with random effects.
    seed
        The same seed gives the same result.
    progress
        Whether to show a progress bar; by default, on long work in a terminal or a notebook.

    Returns
    -------
    GoodnessOfFit
        The statistic and its p-value.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.load_dataset("ball_bearings")
    >>> bc.goodness_of_fit(bc.fit_mle("exponential", data), 200, seed=1).p_value < 0.05  # bearings wear out
    True
    """
    if not isinstance(fit, MLE):
        raise InputError(
            "goodness_of_fit takes a result of fit_mle (by Newton's method or EM), since it refits by maximum "
            "likelihood. For a posterior, use bc.predictive_check."
        )
    return replay_and_compare(fit, replications, most_rows, seed, progress)


def replay_and_compare(
    fit: MLE, replications: int, most_rows: int | None, seed: Seed, progress: bool | None, level: float | None = None
) -> GoodnessOfFit:
    """`goodness_of_fit`. With a `level`, a large simulation stops once p is clearly above or below that level."""
    fit.warned()
    replications, rng = whole("replications", replications, 20, limits.DRAWS), generator(seed)
    for message in unreplayed_ties(fit.problem):
        warn(message)
    observed, usable, as_far = float(distances(fit.problem.layout, fit.problem.rows, fit.theta[None])[0]), 0, 0
    replayed = fit if most_rows is None else _of_fewer_rows(fit, whole("most_rows", most_rows, 100), rng)
    layout, simulator = replayed.problem.layout, Simulator.replaying(replayed.problem)
    refit = Refitter(layout, replayed.theta)
    with progress_bar("Goodness of fit", replications, progress) as update:
        for span, rows in simulator.stacks(replayed.theta, replications, rng):
            found = (refits := refit(rows)).status == Status.MAXIMUM
            values = distances(layout, rows.tests(found), refits.theta[found])
            usable, as_far = usable + len(values), as_far + int(np.sum(values >= observed - 1e-9))
            update(span.stop)
            if level and span.stop * len(replayed.problem.rows) >= _ENOUGH_ROWS and _is_clear(as_far, usable, level):
                replications = span.stop
                break
    if replications - usable > 0.05 * replications:
        warn(
            f"{replications - usable:,} of {replications:,} simulated tests have no maximum of the likelihood. The "
            "p-value is computed from the other simulated tests."
        )
    how = simulator.method + ("" if replayed is fit else f", on {len(replayed.data):,} of the {len(fit.data):,} rows")
    return GoodnessOfFit(observed, (as_far + 1) / (usable + 1), replications, replications - usable, how)


def _is_clear(as_far: int, n_tests: int, level: float) -> bool:
    """Whether `as_far` lies in an extreme tail of Binomial(n_tests, level), so that the p-value is not `level`."""
    return bool(min(bdtr(as_far, n_tests, level), bdtrc(as_far - 1, n_tests, level)) < _UNLIKELY)


def _of_fewer_rows(fit: MLE, most: int, rng: np.random.Generator) -> MLE:
    """The fit to a random subset of rows; or `fit` if none is representative (batches, or very unequal counts)."""
    data, layout, rows = fit.data, fit.problem.layout, fit.problem.rows
    failing_rows = np.bincount(rows.group, rows.failed, layout.n_groups).min()
    share = max(most / len(rows), _LEAST_FAILURES / max(failing_rows, 1))
    if (
        share > 1 / 2
        or layout.integrates
        or layout.time_scales
        or data.is_followed.any()
        or rows.count.max() > share * rows.count.sum() / _LEAST_FAILURES
    ):
        return fit
    kept = np.sort(rng.choice(np.flatnonzero(data.count), round(share * len(rows)), replace=False))
    with suppress(BayesCensError):  # a rare level, say, may be missing
        part = estimate(Problem.of(fit.model, data.take(kept)))
        return part if part.converged and part.problem.layout.size == layout.size else fit
    return fit


def distances(layout: Layout, rows: Records, theta: Array) -> Array:
    """The Anderson-Darling statistic of each test at its row of `theta`, shape (tests,)."""
    with np.errstate(all="ignore"):
        low, high = (-np.expm1(-residual) for residual in cox_snell(layout, rows, theta))
        rows = rows.last
        size, stratum = rows.n_tests * layout.n_groups, rows.strata(layout.n_groups)
        reached, units = np.zeros(size), np.bincount(stratum, rows.count, size)
        np.maximum.at(reached, stratum, np.where(rows.failed, high, low))
        levels = _LEVELS * reached[:, None]
        below = _units_below(low / reached[stratum], high / reached[stratum], rows.count, stratum, size)
        expected = units[:, None] * levels
        total = np.nan_to_num((below - expected) ** 2 / (expected * (1 - levels))).sum(axis=1)
    return np.asarray((total / len(_LEVELS)).reshape(rows.n_tests, layout.n_groups).sum(axis=1))


def _units_below(low: Array, high: Array, count: Array, stratum: Array, size: int) -> Array:
    """The units below each level, shape (strata, levels), with each row's units spread evenly from `low` to `high`."""
    n_bins = len(_LEVELS) + 1
    first, past = np.searchsorted(_LEVELS, low), np.searchsorted(_LEVELS, np.maximum(high, low))

    def from_level(level: Array, values: Array) -> Array:
        by_level = np.bincount(stratum * n_bins + level, values, size * n_bins).reshape(size, n_bins)
        return by_level.cumsum(axis=1)[:, :-1]

    # A row adds a linear ramp at the levels within its range, and its whole count at the levels above.
    is_sloped = (past > first) & (high - low > _NARROW)
    slope, start = np.where(is_sloped, count / (high - low), 0), np.where(is_sloped, low, 0)
    slopes, offsets = (from_level(first, term) - from_level(past, term) for term in (slope, slope * start))
    return np.asarray(from_level(past, count) + slopes * _LEVELS - offsets)
