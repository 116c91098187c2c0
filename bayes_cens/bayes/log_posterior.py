"""The one log-density: the rows' contributions plus the priors' factors.

Calling it evaluates it in NumPy. `backends/compiled/` lowers the same parts to numba, and `backends/pymc/` to PyMC.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._util.arguments import Array
from .._util.equations import Text
from ..classical.search.starts import SampleSummary
from ..data.records import Records
from ..joint_prior import JointPrior
from ..joint_prior.wording import prior_lines
from ..lifetimes.parameters import Supports
from ..likelihood.contributions import contributions
from ..likelihood.effects.selection import Selection, entry_survival
from ..likelihood.likelihood import Likelihood
from ..likelihood.problem import Problem
from ..model.layout import Layout


@dataclass(frozen=True, eq=False)
class LogPosterior:
    """Prior times likelihood over a point, for a whole model or for one of its independent groups."""

    layout: Layout
    rows: Records  # those of any earlier tests, then the data's, and last the prior's pseudo-failures
    prior: JointPrior
    earlier: Records | None = None  # the rows, among `rows`, that come from earlier tests

    @classmethod
    def of(cls, problem: Problem, prior: JointPrior | None = None) -> LogPosterior:
        problem = problem.with_effects
        earlier = problem.earlier_rows
        rows = problem.rows if earlier is None else Records.join(1, [earlier, problem.rows])
        prior = prior or JointPrior.of(problem.layout, rows)
        return cls.of_rows(problem.layout, rows.with_like_survivors_merged(), prior, earlier)

    @classmethod
    def of_rows(cls, layout: Layout, rows: Records, prior: JointPrior, earlier: Records | None = None) -> LogPosterior:
        """From the observed `rows`, to which the prior's pseudo-failures are added."""
        rows = rows if prior.pseudo_failures is None else Records.join(1, [rows, prior.pseudo_failures])
        return cls(layout, rows, prior, earlier)

    def before(self) -> LogPosterior:
        """The log-posterior of the earlier tests alone."""
        assert self.earlier is not None
        return LogPosterior.of_rows(self.layout, self.earlier, self.prior)

    def describe_prior(self) -> list[str]:
        lines = [Text("Prior: ", line) for line in prior_lines(self.prior, self.layout)]
        return [*lines, *map(str, self.layout.model.earlier_tests)]

    @cached_property
    def likelihood(self) -> Likelihood:
        at_entry = entry_survival(self.layout, self.rows) if self.selection else []
        return Likelihood(self.layout, contributions(self.layout, self.rows) + at_entry)

    @cached_property
    def sample_summary(self) -> SampleSummary:
        return SampleSummary.of(self.rows, self.layout.n_groups)

    def log_jeffreys_factor(self, points: Array) -> Array:
        """The log-likelihood of the prior's pseudo-failures at each point. It is never positive."""
        if (rows := self.prior.pseudo_failures) is None:
            return np.zeros(points.shape[:-1])
        theta = points.reshape(-1, points.shape[-1])[:, : self.layout.size]
        return Likelihood.of(self.layout, rows).at_draws(theta).reshape(points.shape[:-1])

    @cached_property
    def selection(self) -> Selection | None:
        """If only batches that survive to late entry are observed, the density is divided by that probability."""
        return Selection.of(self.layout, self.rows) if self.layout.has_effects else None

    @property
    def size(self) -> int:
        return self.prior.size

    @property
    def names(self) -> list[str]:
        return [*self.layout.names, *(extra.name for extra in self.prior.extras)]

    @cached_property
    def supports(self) -> Supports:
        return Supports([*self.layout.supports, *(extra.support for extra in self.prior.extras)])

    def __call__(self, points: Array) -> Array:
        """log(prior x likelihood) at each row of `points`, with all normalising constants of the two factors."""
        value = self.likelihood.at_draws(points) + self.prior.log_density(points)
        if self.selection and (is_possible := value > -np.inf).any():
            value[is_possible] -= self.selection.log_chance(points[is_possible])
            value[~(value < np.inf)] = -np.inf
        return value

    def smoothed(self) -> LogPosterior:
        """The log-posterior over `theta` alone, with each prior replaced by a smooth approximation if it needs one."""
        return self if self.prior.smoothed is self.prior else LogPosterior(self.layout, self.rows, self.prior.smoothed)

    def independent_parts(self) -> list[tuple[LogPosterior, Array]]:
        """The parts that are independent in the posterior, each with its positions."""
        layout = self.layout
        if not layout.separable or self.prior.links_groups:
            return [(self, np.arange(self.size))]
        parts = []
        for k in range(layout.n_groups):
            group_layout, positions = layout.only([k])
            rows = self.rows.groups(np.arange(layout.n_groups) == k)
            parts.append((LogPosterior(group_layout, rows, self.prior.only(positions)), positions))
        return parts
