"""Posterior estimates and limits for each of many tests."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._util.arguments import Array
from ...classical.search.maximise import maximise_likelihood
from ...quantities.estimands import Estimand
from ..posterior import Posterior
from ..summaries.losses import Balanced, Estimate, Loss, bayes_estimates, plain
from .sampling import Tests, Together, alone, together


@dataclass
class Summaries:
    """The results as arrays of shape (tests, estimands, ...), which are NaN for a test with no posterior."""

    tests: Tests
    estimands: Sequence[Estimand]
    losses: Sequence[Loss]
    levels: Sequence[float]  # of the intervals
    with_errors: bool = False  # whether to work out `sd` and `mcse`

    def __post_init__(self) -> None:
        shape = self.tests.rows.n_tests, len(self.estimands)
        self.estimates = {loss: np.full(shape, np.nan) for loss in self.losses}
        self.is_flagged = {loss: np.zeros(shape, bool) for loss in self.losses}
        # At each level: the equal-tailed interval, then the highest-density one.
        self.limits = {prob: np.full((*shape, 4), np.nan) for prob in self.levels}
        self.sd, self.mcse = np.full((2, *shape), np.nan)  # `mcse` is the Monte Carlo error of the mean
        self.has_posterior, self.fails_a_check = np.zeros((2, shape[0]), bool)

    def fill(
        self, method: str, options: dict[str, Any], rng: np.random.Generator, report: Callable[[float], object] = float
    ) -> None:
        """Fit every test and fill in the arrays. `report` is called with the number of tests done."""
        seeds = rng.integers(2**31, size=len(self.has_posterior)).tolist()
        for some in together(self.tests, method, options, rng):
            self._add_together(some)
            report(self.has_posterior.sum())
        left = np.flatnonzero(~self.has_posterior).tolist()
        for done, i in enumerate(left, 1 + len(seeds) - len(left)):
            if post := alone(self.tests, i, method, options, seeds[i]):
                self._add_alone(i, post)
            report(done)

    def _add_together(self, some: Together) -> None:
        tests, sample, theta = some.tests, some.sample, some.sample.flat
        self.has_posterior[tests], self.fails_a_check[tests] = True, some.fails_a_check
        for j, estimand in enumerate(self.estimands):
            linked = estimand.linked(theta.reshape(-1, theta.shape[-1])).reshape(theta.shape[:-1])
            values = estimand.from_link(linked)
            for prob, limits in self.limits.items():
                limits[tests, j] = sample.limits(values, prob)
            if self.with_errors:
                _, self.sd[tests, j], self.mcse[tests, j] = sample.mean_and_error(values)
            for loss in self.losses:
                estimates, flags = bayes_estimates(plain(loss), estimand, linked, sample)
                if isinstance(loss, Balanced):
                    both = zip(estimand(self._mles[tests]), estimates, flags, strict=True)
                    blends = [loss.toward(mle, Estimate(estimate, 0.0, flag)) for mle, estimate, flag in both]
                    estimates, _, flags = map(np.array, zip(*blends, strict=True))
                self.estimates[loss][tests, j], self.is_flagged[loss][tests, j] = estimates, flags != ""

    @cached_property
    def _mles(self) -> Array:
        maxima = maximise_likelihood(self.tests.layout, self.tests.rows)
        return np.where(maxima.found[:, None], maxima.optima.theta, np.nan)

    def _add_alone(self, i: int, post: Posterior) -> None:
        self.has_posterior[i], self.fails_a_check[i] = True, bool(post.warnings)
        summariser = post.summariser
        for j, drawn in enumerate(map(summariser.draw, self.estimands)):
            for prob, limits in self.limits.items():
                limits[i, j] = summariser.limits(drawn, prob)
            if self.with_errors:
                _, self.sd[i, j], self.mcse[i, j] = summariser.moments(drawn)
            for loss in self.losses:
                self.estimates[loss][i, j], _, flag = summariser.estimate(loss, drawn)
                self.is_flagged[loss][i, j] = bool(flag)

    def interval(self, kind: str, prob: float) -> Array:
        return self.limits[prob][..., 2:] if kind == "hpd" else self.limits[prob][..., :2]
