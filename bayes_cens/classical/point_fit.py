"""Estimates that use no prior, with their errors and confidence limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from .._util.arguments import Array, Seed, choice, two_sided
from .._util.display import Card, bound_name, plural
from .._util.files import PathLike, write_atomically
from .._util.former import formerly, formerly_in_order, has_no_effect, is_level
from .._util.progress import clocked
from ..data.records import Records
from ..errors import warn
from ..lifetimes import Lifetime
from ..likelihood.latent import memberships
from ..likelihood.problem import Problem
from ..numerics.newton import Status
from ..quantities.estimands import Estimand
from ..quantities.resolve import Of, after_the_parameters
from ..results import Draws, Fit, Overview
from ..saving import envelope, specs
from .cautions import at_first_failure, cautions
from .draws import by_bootstrap, from_the_normal
from .intervals.bands import band
from .intervals.bootstrap import Bootstrap
from .intervals.choice import REPLICATIONS, SIMULATED, former_options
from .intervals.fitted import Fitted
from .methods import BY_LIKELIHOOD, Method, find_method
from .methods.ranks import RankRegression
from .no_maximum import no_maximum

_ROBUST = "Standard errors are robust (sandwich), clustered by unit. Confidence limits are adjusted to match"


@dataclass(frozen=True, eq=False, repr=False)
class PointFit(Fit):
    """A fit that uses no prior: the result of `fit_mps` or `fit_rank_regression`. An `MLE` is one too.

    `fit_mle(..., method="ordered")` returns a plain `PointFit`, since AIC and chi-square tests do not hold for it.

    Attributes
    ----------
    method
        `"newton"`, `"em"`, `"ordered"`, `"mps"` or `"rank"`.
    options
        The method's options, such as `ties`.
    converged
        Whether the search ended at the optimum.
    iterations
        The number of iterations of the search.
    warnings
        The text of each warning that the fit raised.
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

    @cached_property
    def fitted(self) -> Fitted:
        """The object that computes the covariance and the confidence limits. Plots of the likelihood also use it."""
        return Fitted(self.problem, self.theta, find_method(self.method, self.options), self.converged, self.iterations)

    @property
    def centre(self) -> str:  # type: ignore[override]
        return "MLE" if self.method in BY_LIKELIHOOD else self.fitted.method.objective

    @property
    def warnings_to_repeat(self) -> tuple[str, ...]:
        """The fit's warnings, without those of the bootstrap, which only some results use."""
        return self.warnings

    def point(self) -> Array:
        return self.fitted.predicted.theta if self.problem.layout.integrates else self.theta

    def estimate_or_draws(self) -> Draws:
        return Draws(self.point()[None], source="estimates")

    def uncertainty(self, size: int | None = None) -> Draws:
        if self.problem.layout.integrates:  # a simulated test has new batches, and says nothing of the observed ones
            return from_the_normal(self.fitted, size or REPLICATIONS, np.random.default_rng(0))
        return by_bootstrap(self.fitted, size or REPLICATIONS)

    def quick_draws(self, size: int, rng: np.random.Generator) -> Draws:
        draws = from_the_normal(self.fitted, size, rng)
        caution = "These limits assume large samples, but a fit has few failures. Use fit_bayes."
        return replace(draws, warnings=(caution, *draws.warnings)) if self.fitted.few_failures else draws

    def limits(
        self,
        estimands: Sequence[Estimand],
        prob: float,
        interval: str | None = None,
        seed: Seed = None,
        replications: int | None = None,
    ) -> Array:
        table = self.fitted.intervals(list(estimands), prob, interval or "profile", replications, "scheme", seed)
        return np.array([table.lower, self.fitted.estimated(list(estimands)).estimate, table.upper])

    def kind_of_limits(self, interval: str | None) -> str:
        return self.fitted.method.interval(interval or "profile")

    def band(self, estimands: Sequence[Estimand], prob: float) -> Array:
        return band(self.fitted, estimands, prob)

    def refit(self, problem: Problem) -> PointFit:
        return estimate_by(problem, self.fitted.method)

    def probability_points(self, rows: Records) -> tuple[Array, Array] | None:
        if not isinstance(method := self.fitted.method, RankRegression):
            return None
        return method.positions(self.problem.layout, replace(rows, x=None))

    @property
    def estimates(self) -> pd.Series:
        """The estimates by name."""
        return pd.Series(self.problem.layout.natural(self.theta), self.problem.layout.labels, name="estimate")

    @property
    def se(self) -> pd.Series:
        """Large-sample standard errors. Under case weights they are robust (sandwich) ones."""
        layout = self.problem.layout
        errors = np.sqrt(self.fitted.cov[0].diagonal()) * layout.supports.slope(self.theta)
        return pd.Series(errors, layout.labels, name="se", copy=False)

    @property
    def cov(self) -> pd.DataFrame:
        """The large-sample covariance: for an MLE, the inverse of the observed information, or the sandwich."""
        layout = self.problem.layout
        slope = layout.supports.slope(self.theta)
        return pd.DataFrame(self.fitted.cov[0] * slope[:, None] * slope, layout.names, layout.names)

    @property
    def loglik(self) -> float:
        """The log-likelihood at the estimates, without combinatorial constants, and with any case weights as given."""
        return float(self.fitted.likelihood.value(self.theta[None])[0]) * self.problem.weight_scale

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
            The kind of confidence limits:

            - `"profile"`: from the profile likelihood. Rank regression and the order-restricted MLE give `"wald-log"`
              instead. So does a batch in the data, whose limits include the prediction error of its random effect.
            - `"wald"`, or `"wald-log"` for Wald limits on the log or logit scale.
            - `"wald-standardized"`: as `"wald-log"`, but a reliability's limits are computed on the standardized
              variable, as in JMP and Weibull++.
            - `"boot-p"` or `"boot-t"`: percentile or studentised bootstrap limits.
            - `"calibrated"`, for an MLE: profile limits calibrated by simulation. Use these with few failures.
            - `"exact"`, for an MLE: for exponential lives under Type-II censoring, and for a power-law process.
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
        return self.fitted.intervals(self.asked(of), prob, interval, replications, resample, seed)

    @formerly(method="interval")
    def bound(
        self, of: Of = None, prob: float = 0.95, *, side: str = "lower", interval: str = "profile", **options: Any
    ) -> pd.Series:
        """A one-sided confidence bound for each quantity.

        Parameters
        ----------
        of
            What to estimate, as for `intervals`. By default, the parameters.
        prob
            The confidence that the true value lies above a lower bound, or below an upper bound.
        side
            `"lower"` or `"upper"`.
        interval
            The kind of limits, as for `intervals`.
        **options
            `replications`, `resample` and `seed`, as for `intervals`.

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
        return pd.Series(table[side].to_numpy(), table.index, name=bound_name(side, prob))

    @formerly_in_order("prob", "method", "of", known_by=is_level)
    @formerly(method="interval")
    def summary(self, of: Of = None, prob: float = 0.95, *, interval: str = "profile", **options: Any) -> pd.DataFrame:
        """Estimates, delta-method standard errors and confidence limits, side by side.

        Parameters
        ----------
        of
            What to estimate, as for `intervals`. By default, the parameters, and then any hazard or odds ratios.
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
        estimands = self.summary_estimands(of)
        return self._beside_estimates(estimands, self.intervals(estimands or None, prob, interval=interval, **options))

    def _beside_estimates(self, estimands: list[Estimand], limits: pd.DataFrame) -> pd.DataFrame:
        found = self.fitted.estimated(estimands)
        limits.insert(0, "se", found.se.to_numpy())
        limits.insert(0, "estimate", found.estimate.to_numpy())
        return limits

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
        return self.fitted.estimated(self.asked(of))

    @formerly(resamples="replications")
    def bootstrap(
        self,
        replications: int = REPLICATIONS,
        *,
        resample: str = "scheme",
        seed: Seed = None,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Refit the model to resampled data. The fit keeps the result, and reuses it for later bootstrap limits.

        Parameters
        ----------
        replications
            How many tests to resample.
        resample
            `"scheme"` simulates tests from the fitted model under the data's censoring scheme or, if the scheme is
            unknown, conditionally on the observed censoring. `"rows"` draws the recorded units with replacement. Both
            resample whole units if the data have case weights, or have start-stop rows and no random effect.
        seed
            The same seed gives the same result. Without a seed, a fixed default seed is used.
        progress
            Whether to show a progress bar. By default, only a long run in a terminal or notebook does.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> fit = bc.fit_mle("weibull", bc.load_dataset("ball_bearings"))
        >>> fit.bootstrap(200, seed=1).estimates.shape
        (200, 2)
        """
        return self.warned().fitted.bootstrap(replications, resample, seed, progress)

    def memberships(self, of: str | None = None) -> pd.DataFrame:
        """For each row of the data, the probability of each component, of being cured, or of each cause.

        Parameters
        ----------
        of
            `"classes"` for components and cured units, or `"causes"` for failure modes. By default `"classes"`, if the
            lifetime has classes.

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
        return memberships(self.warned().problem.with_effects, self.point()[None], of)

    def save(self, path: PathLike) -> Path:
        """Write the fit, its data and its model to a JSON file that `load` reads, and return the file's path.

        Parameters
        ----------
        path
            The file to write. An existing file is replaced.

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
    def restore(cls, content: specs.Spec, versions: dict[str, str], families: Sequence[Lifetime]) -> Self:
        problem = specs.problem_from(content, families)
        path = None if content["path"] is None else specs.array(content["path"])
        fate = content["method"], content["converged"], content["iterations"]
        theta, warnings = specs.array(content["theta"]), tuple(content["warnings"])
        return cls(problem, theta, *fate, path, warnings, versions, content.get("options", {}))

    def describe(self) -> str:
        """How the estimates were found, in one line."""
        outcome = "converged" if self.converged else "NOT CONVERGED"
        method = self.fitted.method.describe(self.problem.layout)
        return f"{method}: {outcome} after {plural(self.iterations, 'iteration')}"

    def overview(
        self,
        of: Of = None,
        prob: float = 0.95,
        *,
        interval: str | None = None,
        replications: int | None = None,
        seed: Seed = None,
    ) -> Overview:
        interval = self.kind_of_limits(interval)
        if replications is not None and interval not in SIMULATED:
            has_no_effect("replications", f"on {interval} limits")
            replications = None
        estimands = self.overview_estimands(of)
        limits = self.fitted.intervals(estimands, prob, interval, replications, "scheme", seed)
        table = self._beside_estimates(estimands, limits)
        notes = (limits.attrs["note"],) if "note" in limits.attrs else ()
        how = f", from {table.attrs['resamples']:,} resamples by {table.attrs['how']}" if "how" in table.attrs else ""
        shown = self._shown(table, [f"{prob * 100:g}% confidence limits by the {interval} method{how}"], notes)
        keys = ("converged", "iterations", "loglik", "aic", "aicc", "bic", "estimates", "se")
        details = {"interval": interval} | {key: getattr(self, key) for key in keys if hasattr(self, key)}
        return Overview(table, shown, (*self.warnings, *self.cautions(estimands)), [], details, notes)

    def card(self) -> Card:
        table, few_failures = pd.concat([self.estimates, self.se], axis=1), self.fitted.few_failures
        if derived := after_the_parameters(self.problem.layout):
            table = pd.concat([table, self.fitted.estimated(derived)[table.columns]])
        shown = self._shown(table, [], [few_failures] if few_failures else [])
        return Overview(table, shown, self.warnings, [], {}).card(self.problem)

    def _shown(self, table: pd.DataFrame, caption: list[str], notes: Sequence[str]) -> list[str | pd.DataFrame]:
        return [
            self.describe(),
            table,
            *caption,
            *([_ROBUST] if self.fitted.sandwich else []),
            *at_first_failure(self.problem, self.theta),
            *notes,
            self._last_line(),
        ]

    def _last_line(self) -> str:
        return f"Log-likelihood at these estimates {self.loglik:.4f}"


def estimate_by(problem: Problem, method: Method) -> PointFit:
    """Fit by any method except Newton's and EM. The warnings are stored in the fit, but not issued."""
    problem = problem.without_effects
    scored = replace(problem, rows=method.scored(problem.layout, problem.rows))
    maxima = method.search(problem.layout, problem.rows)
    optima = maxima.optima
    if optima.status[0] == Status.NO_MAXIMUM:
        raise no_maximum(scored, maxima, method, lambda limit: estimate_by(limit, method))
    converged = bool(optima.status[0] == Status.MAXIMUM)
    if converged:
        warnings = [*cautions(scored, maxima, method.at_a_bound), *method.cautions(problem.layout, maxima)]
    else:
        warnings = [f"{method.title} did not converge. Try bc.fit_bayes."]
    fate = method.name, converged, int(optima.iterations[0])
    return PointFit(problem, optima.theta[0], *fate, warnings=tuple(warnings), options=asdict(method))
