"""Estimates that use no prior, with their errors and confidence limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from .._util.arguments import Array, Seed, choice, two_sided
from .._util.display import Card, Shown, plural
from .._util.files import PathLike, write_atomically
from .._util.former import formerly, formerly_in_order, is_level
from .._util.progress import clocked
from ..data import LifeData
from ..data.records import Records
from ..errors import warn
from ..lifetimes import Lifetime
from ..likelihood.latent import memberships
from ..likelihood.problem import Problem
from ..model.model import Model
from ..numerics.newton import Optima
from ..prediction.plausible import Plausible
from ..prediction.predicting import Predicting
from ..quantities.estimands import Estimand, warn_of_cautions
from ..quantities.quantities import Of, resolve
from ..saving import envelope, specs
from . import plausible
from .cautions import at_first_failure
from .intervals.bootstrap import Bootstrap, bootstrap
from .intervals.choice import REPLICATIONS, former_options
from .intervals.fitted import Fitted
from .methods import Method, find_method
from .predicted_effects import Predicted


@dataclass(frozen=True, eq=False, repr=False)
class PointFit(Shown, Predicting):
    """A fit that uses no prior: the result of `fit_mps` or `fit_rank_regression`. An `MLE` is one too.

    Attributes
    ----------
    method
        `"newton"`, `"em"`, `"mps"` or `"rank"`.
    options
        Those of the method, such as `ties`.
    converged
        Whether the search ended at the optimum.
    iterations
        The steps that it took.
    warnings
        What the fit warned of.
    versions
        For a loaded fit, the library versions that made it.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mps("weibull", bc.load_dataset("ball_bearings"))
    >>> fit.method, fit.converged, fit.names
    ('mps', True, ['shape', 'scale'])
    """

    _kind: ClassVar[str] = "point fit"  # of its saved file

    problem: Problem
    theta: Array
    method: str
    converged: bool
    iterations: int
    path: Array | None = None  # EM's steps: the log-likelihood, then theta
    warnings: tuple[str, ...] = ()
    versions: dict[str, str] | None = field(default=None, compare=False)
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def model(self) -> Model:
        """The `Model` that was fitted."""
        return self.problem.model

    @property
    def data(self) -> LifeData:
        """The `LifeData` that it was fitted to."""
        return self.problem.data

    @cached_property
    def _method(self) -> Method:
        return find_method(self.method, self.options)

    @cached_property
    def _fitted(self) -> Fitted:
        return Fitted(self.problem, self.theta, self._method, self.converged, self.iterations)

    # What figures, checks and Bayesian engines read of that.

    @property
    def _scored(self) -> Records:
        return self._fitted.scored

    @property
    def _predicted(self) -> Predicted:
        return self._fitted.predicted

    @property
    def _optimum(self) -> Optima:
        return self._fitted.optimum

    @property
    def _cov(self) -> Array:
        return self._fitted.cov

    @property
    def _few_failures(self) -> str | None:
        return self._fitted.few_failures

    def _limits(self, estimand: Estimand, prob: float, interval: str) -> Array:
        return self._fitted.limits(estimand, prob, interval)

    @property
    def names(self) -> list[str]:
        """The free parameters."""
        return list(self.problem.layout.names)

    @property
    def estimates(self) -> pd.Series:
        """The estimates by name."""
        return pd.Series(self.problem.layout.natural(self.theta), self.problem.layout.labels, name="estimate")

    @property
    def se(self) -> pd.Series:
        """Large-sample standard errors."""
        layout = self.problem.layout
        errors = np.sqrt(self._cov[0].diagonal()) * layout.supports.slope(self.theta)
        return pd.Series(errors, layout.labels, name="se", copy=False)

    @property
    def cov(self) -> pd.DataFrame:
        """The large-sample covariance: for an MLE, the inverse of the observed information."""
        layout = self.problem.layout
        slope = layout.supports.slope(self.theta)
        return pd.DataFrame(self._cov[0] * slope[:, None] * slope, layout.names, layout.names)

    @property
    def loglik(self) -> float:
        """The log-likelihood at the estimates, without combinatorial constants."""
        return float(self._fitted.likelihood.value(self.theta[None])[0])

    @formerly_in_order("prob", "method", "of", known_by=is_level)
    @former_options
    @clocked("Finding limits")
    def intervals(
        self,
        of: Of = None,
        prob: float = 0.95,
        *,
        interval: str = "profile",
        replications: int | None = None,
        resample: str = "scheme",
        seed: Seed = None,
    ) -> pd.DataFrame:
        """Two-sided confidence limits.

        Parameters
        ----------
        of
            What to estimate: the parameters by default; or names, quantities such as `Reliability(100)` and functions
            of the parameters, alone, in a list or in a dict by label.
        prob
            The confidence level.
        interval
            `"profile"`, `"wald"`, `"wald-log"` (on the log or logit scale), `"wald-standardized"` (the same, but a
            reliability's are on the standardized variable, as in JMP and Weibull++), `"boot-p"` or `"boot-t"`;
            `"calibrated"`, which is the one for few failures; or `"exact"`, for exponential groups that stop at a set
            failure. The last two are for an MLE. Rank regression has no profile, and gives `"wald-log"` in its place.
            So does a seen batch, with its effect's prediction error.
        replications
            For bootstrap and calibrated limits: how many tests to simulate. By default 2,000.
        resample
            For bootstrap limits: `"scheme"` or `"rows"`, as for `bootstrap`.
        seed
            The same seed gives the same result.

        Returns
        -------
        DataFrame
            `lower` and `upper`, with a row for each quantity. An unbounded limit is infinite, or 0 for a positive
            quantity.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> fit = bc.fit_mle("weibull", bc.load_dataset("ball_bearings"))
        >>> fit.intervals(bc.Quantile(0.1), 0.9).round().values.tolist()
        [[18.0, 39.0]]
        """
        return self._fitted.intervals(of, prob, interval, replications, resample, seed)

    @formerly(method="interval")
    def bound(
        self, of: Of = None, prob: float = 0.95, *, side: str = "lower", interval: str = "profile", **options: Any
    ) -> pd.Series:
        """A one-sided confidence bound.

        Parameters
        ----------
        of
            What to estimate, as for `intervals`. By default, the parameters.
        prob
            The confidence that the truth lies on the bounded side.
        side
            `"lower"` or `"upper"`.
        interval
            The kind of limits, as for `intervals`.
        **options
            `replications`, `resample` and `seed`, as for `intervals`.

        Returns
        -------
        Series
            The bounds by name.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> fit = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))  # a mean life of 100
        >>> fit.bound(bc.MeanLife(), 0.9, interval="exact").round(1).to_dict()  # 600 / 10.64, from chi-square on 6 df
        {'mean_life': 56.4}
        """
        side, both = choice("side", side, ("lower", "upper")), two_sided(prob)
        table = self.intervals(of, both, interval=interval, **options)
        if "note" in table.attrs:
            warn(table.attrs["note"])
        return pd.Series(table[side].to_numpy(), table.index, name=f"{side} {prob * 100:g}% bound")

    @formerly_in_order("prob", "method", "of", known_by=is_level)
    @formerly(method="interval")
    def summary(self, of: Of = None, prob: float = 0.95, *, interval: str = "profile", **options: Any) -> pd.DataFrame:
        """Estimates, delta-method standard errors and confidence limits, side by side.

        Parameters
        ----------
        of
            What to estimate, as for `intervals`. By default, the parameters.
        prob
            The confidence level.
        interval
            The kind of limits, as for `intervals`.
        **options
            `replications`, `resample` and `seed`, as for `intervals`.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower` and `upper`, with a row for each quantity.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> fit = bc.fit_mle("weibull", bc.load_dataset("ball_bearings"))
        >>> fit.summary("shape").round(1)
               estimate   se  lower  upper
        shape       2.1  0.3    1.5    2.8
        """
        table = self.intervals(of, prob, interval=interval, **options)
        found = self._fitted.estimated(resolve(self.problem.layout, of))
        table.insert(0, "se", found.se.to_numpy())
        table.insert(0, "estimate", found.estimate.to_numpy())
        return table

    def estimate(self, of: Of = None) -> pd.DataFrame:
        """Estimates and their delta-method standard errors, without the search for limits.

        Parameters
        ----------
        of
            What to estimate, as for `intervals`. By default, the parameters.

        Returns
        -------
        DataFrame
            `estimate` and `se`, with a row for each quantity.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> fit = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))  # a mean life of 100
        >>> fit.estimate(bc.MeanLife()).round(1).values.tolist()  # the error is 100 / sqrt(3)
        [[100.0, 57.7]]
        """
        warn_of_cautions(estimands := resolve(self.problem.layout, of))
        return self._fitted.estimated(estimands)

    @formerly(resamples="replications")
    def bootstrap(
        self,
        replications: int = REPLICATIONS,
        *,
        resample: str = "scheme",
        seed: Seed = None,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Refit resampled tests, once for any number of bootstrap limits.

        Parameters
        ----------
        replications
            How many tests to resample.
        resample
            `"scheme"` replays the test's own plan at the estimates or, if that is unknown, conditions on the observed
            censoring. `"rows"` draws the recorded units with replacement.
        seed
            The same seed gives the same result.
        progress
            Whether to show a progress bar. By default, only a long run in a terminal or notebook does.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> fit = bc.fit_mle("weibull", bc.load_dataset("ball_bearings"))
        >>> fit.bootstrap(200, seed=1).estimates.shape
        (200, 2)
        """
        return bootstrap(self.problem, self._optimum, self._method, replications, resample, seed, progress)

    def _plausible(self, draws: int | None, rng: np.random.Generator) -> Plausible:
        draws = draws or REPLICATIONS
        if self.problem.layout.integrates:
            found = plausible.with_seen_batches(self._predicted, self._fitted.has_no_spread, draws, rng)
        else:
            found = plausible.by_bootstrap(self.problem, self._optimum, self._method, draws, rng)
        return replace(found, warnings=(*self.warnings, *found.warnings))

    def _predicting(self, prob: float, rng: np.random.Generator) -> tuple[Problem, Plausible]:
        found = self._plausible(None, rng)
        for message in (*found.warnings, *found.too_few_for(prob, "Lower prob=, or use fit_bayes.")):
            warn(message)
        if found.is_biased and self._few_failures:
            warn("With so few failures, and their number left to chance, these limits are rough. Use fit_bayes.")
        return self.problem.with_effects, found

    def memberships(self, of: str | None = None) -> pd.DataFrame:
        """For each row of the data, the probability of each component, of being cured, or of each cause.

        Parameters
        ----------
        of
            `"classes"` for components and cured units, or `"causes"` for failure modes. By default the first, if the
            lifetime has any.

        Returns
        -------
        DataFrame
            A column for each class or cause. A survivor has no cause, and so NaN.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> data = bc.LifeData.from_times([1, 2, 3], [1, 1, 0])
        >>> model = bc.Model("competing(a=exponential, b=exponential)", fixed={"a.rate": 0.1})
        >>> bc.fit_mle(model, data).memberships().round(2).iloc[0].to_dict()  # the rates add up to 2 / 6
        {'a': 0.3, 'b': 0.7}
        """
        theta = self._predicted.theta if self.problem.layout.integrates else self.theta
        return memberships(self._warned().problem.with_effects, theta[None], of)

    def save(self, path: PathLike) -> Path:
        """Write the fit, its data and its model to a JSON file that `load` reads.

        Parameters
        ----------
        path
            The file to write. One that exists is replaced.

        Returns
        -------
        Path
            That of the file.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> fit = bc.fit_mle("weibull", bc.load_dataset("ball_bearings"))
        >>> bc.load(fit.save("fit.json")).estimates.round(1).to_dict()
        {'shape': 2.1, 'scale': 81.9}
        """
        content = {
            **specs.problem_spec(self.problem),
            "names": self.problem.layout.names,
            "theta": specs.numbers(self.theta),
            "path": None if self.path is None else specs.numbers(self.path),
        }
        content |= {key: getattr(self, key) for key in ("method", "converged", "iterations", "warnings")}
        content |= {"options": self.options} if self.options else {}
        return write_atomically(path, envelope.wrap(self._kind, content, self.versions))

    @classmethod
    def _restore(cls, content: specs.Spec, versions: dict[str, str], families: Sequence[Lifetime]) -> Self:
        problem = specs.problem_from(content, families)
        path = None if content["path"] is None else specs.array(content["path"])
        fate = content["method"], content["converged"], content["iterations"]
        theta, warnings = specs.array(content["theta"]), tuple(content["warnings"])
        return cls(problem, theta, *fate, path, warnings, versions, content.get("options", {}))

    def describe(self) -> str:
        """How the estimates were found, in one line."""
        outcome = "converged" if self.converged else "NOT CONVERGED"
        return f"{self._method.describe(self.problem.layout)}: {outcome} after {plural(self.iterations, 'iteration')}"

    def _card(self, table: pd.DataFrame | None = None, caption: Sequence[str] = ()) -> Card:
        return Card(
            [
                *self.problem.describe(),
                self.describe(),
                pd.concat([self.estimates, self.se], axis=1) if table is None else table,
                *caption,
                *at_first_failure(self.problem, self.theta),
                *([self._few_failures] if self._few_failures and (table is None or "note" in table.attrs) else []),
                self._last_line(),
            ],
            (*self.problem.doubts, *self.warnings),
        )

    def _last_line(self) -> str:
        return f"Log-likelihood at these estimates {self.loglik:.4f}"
