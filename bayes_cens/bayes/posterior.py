"""The result of every Bayesian engine."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from .. import limits
from .._util.arguments import Array, Seed, choice, generator, number, probability, two_sided
from .._util.display import bound_name
from .._util.equations import Text
from .._util.files import PathLike
from .._util.former import formerly, formerly_in_order, is_level
from .._util.progress import clocked
from ..data import LifeData
from ..errors import EngineError, InputError, listed, warn
from ..joint_prior import JointPrior
from ..likelihood.latent import memberships
from ..likelihood.problem import Problem
from ..model.earlier import Earlier, EarlierTest
from ..model.model import ModelLike
from ..priors import Prior
from ..quantities.curves import index_of
from ..quantities.estimands import Estimand
from ..quantities.negative_life import in_the_test
from ..quantities.resolve import Of
from ..results import Draws, Fit, Overview
from ..saving.envelope import versions
from . import idata, storage, traces
from .derived_variables import requests_in, with_quantities
from .diagnostics.case_weights import with_spread_checked
from .diagnostics.propriety import check_proper
from .engines import METHODS, find_engine
from .engines.engine import describe_chains
from .historical import refuse_faulty_evidence
from .log_posterior import LogPosterior
from .methods_text import methods_text
from .running import dependable_run, run_engine
from .sample import Sample
from .summaries.losses import Loss, as_loss, is_loss
from .summaries.summariser import Drawn, Summariser

if TYPE_CHECKING:
    from xarray import DataTree

_DRAWS_TO_AVERAGE = 2000


def _warned[T](result: T, cautions: Iterable[str]) -> T:
    for message in cautions:
        warn(message)
    return result


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Fit):
    """The result of `fit_bayes`. Printing it shows the priors, a summary and the checks.

    The argument `of` of a method says what to estimate, and is by default the parameters. It takes a parameter's name,
    a quantity such as `Reliability(100)`, a function of a dict of the parameters, or a list or dict of these. Random
    effects are shown only with `of="effect"`.

    Attributes
    ----------
    method
        The `method` of `fit_bayes`, or "idata" after `from_idata`.
    seed
        The seed that was given, or else one chosen at random.
    options
        The options given to `fit_bayes`. With `method` and `seed`, they reproduce the draws.
    versions
        For a loaded posterior, the library versions that made it.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.LifeData.from_times([2, 3, 5, 9], [1, 1, 1, 0])  # 3 failures in a total time of 19
    >>> model = bc.Model("exponential", priors={"rate": bc.Gamma(2, 1)})
    >>> post = bc.fit_bayes(model, data, "conjugate", seed=1)  # the rate is Gamma(5, 20)
    >>> post.estimates.to_dict(), post.warnings
    ({'rate': 0.25}, ())
    """

    centre = "posterior median"

    problem: Problem
    prior: JointPrior
    sample: Sample
    method: str
    seed: int
    options: dict[str, Any]
    versions: dict[str, str] | None = None

    @classmethod
    def from_idata(cls, model: ModelLike, data: LifeData, idata: DataTree) -> Posterior:
        """Make a `Posterior` from draws that you sampled yourself, to get summaries, predictions and plots.

        Parameters
        ----------
        model
            The `Model`, with the priors that you used. They are printed, and sensitivity analyses start from them.
        data
            The life data that you fitted.
        idata
            What `pm.sample` returns. Its `posterior` must hold each free parameter under its name, as `to_pymc`'s
            model does. A `FitWarning` says so if the chains have not mixed, or lie far from this model's posterior.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> data = bc.LifeData.from_times([2, 3, 5, 9], [1, 1, 1, 0])  # 3 failures in a total time of 19
        >>> model = bc.Model("exponential", priors={"rate": bc.Gamma(2, 1)})
        >>> post = bc.fit_bayes(model, data, "conjugate", seed=1)  # the rate is Gamma(5, 20)
        >>> idata = post.idata  # in place of your own
        >>> round(float(bc.Posterior.from_idata(model, data, idata).estimates["rate"]), 2)
        0.25
        """
        problem = Problem.of(model, data).warned().with_effects
        posterior = LogPosterior.of(problem)
        check_proper(posterior)
        post = cls(
            problem, posterior.prior, with_spread_checked(traces.adopt(posterior, idata), problem), "idata", 0, {}
        )
        return _warned(post, post.warnings)

    @property
    def estimates(self) -> pd.Series:
        """The posterior means of the parameters, and of a `Pooled` prior's hyperparameters; not of random effects.

        A `FitWarning` names any mean that does not exist, or is dominated by a few draws. Then use `summary`'s median.
        """
        return _warned(*self.summariser.means)["estimate"].copy()

    @property
    def se(self) -> pd.Series:
        """The posterior standard deviations, indexed as `estimates`. A `FitWarning` names any that is unreliable."""
        return _warned(*self.summariser.sds).copy()

    @property
    def cov(self) -> pd.DataFrame:
        """The posterior covariance matrix, indexed as `estimates`. It warns as `se` does."""
        names = self.se.index  # its cautions hold here too
        return pd.DataFrame(self.summariser.covariance(), names, names)

    @property
    def priors(self) -> dict[str, Prior]:
        """The priors that were used, defaults included. A joint default prior is listed as its marginal priors."""
        return self.prior.by_name(self.problem.layout)

    def methods(self) -> Text:
        """A paragraph for a paper's methods section: the data, the likelihood, the priors, the sampler and its checks.

        Returns
        -------
        str
            Plain text, whose equations a notebook typesets. Its attribute `latex` is the paragraph as LaTeX source.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> data = bc.LifeData.from_times([2, 3, 5, 9], [1, 1, 1, 0])
        >>> post = bc.fit_bayes(bc.Model("exponential", priors={"rate": bc.Gamma(2, 1)}), data, "conjugate")
        >>> "S(t) = exp(-rate * t)" in post.methods(), "rate ~ Gamma(shape=2, rate=1)" in post.methods()
        (True, True)
        """
        return methods_text(self.problem, self.density, self.sample, self.describe(), self.versions or versions())

    def as_prior(self, weight: float = 1.0) -> Earlier:
        """This posterior, for the `priors` of a later test's model.

        Parameters
        ----------
        weight
            The power on the earlier likelihood, above 0 and at most 1. At 0.5, an earlier unit counts as half a unit.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> data = bc.LifeData.from_times([2, 3, 5, 9], [1, 1, 1, 0])  # 3 failures in a total time of 19
        >>> model = bc.Model("exponential", priors={"rate": bc.Gamma(2, 1)})
        >>> post = bc.fit_bayes(model, data, "conjugate", seed=1)  # the rate is Gamma(5, 20)
        >>> later = bc.Model("exponential", priors=post.as_prior())
        >>> bc.fit_bayes(later, bc.LifeData.from_times([4, 11]), "conjugate").estimates.to_dict()  # 7 / 35
        {'rate': 0.2}
        """
        if not 0 < (weight := number("weight", weight)) <= 1:
            raise InputError(f"weight must be above 0 and at most 1, not {weight:g}.")
        tests = tuple(
            EarlierTest(data, discount * weight) for data, discount in (*self.model.earlier_tests, (self.data, 1.0))
        )
        has_groups = any(len(test.data.groups) > 1 for test in tests)
        model = self.model if has_groups else self.model.replace(shared=(), priors=None)
        return Earlier(dict(self.model.priors), tests, model.describe())

    @property
    def start(self) -> pd.Series | None:
        """The chains' starting point, in a Series named "EM", "MLE" or "mode" after its source. None without chains."""
        info = self.sample.info
        return (
            pd.Series(self.problem.layout.natural(np.array(info["start"])), self.names, name=info["start_source"])
            if "start" in info
            else None
        )

    @property
    def weights(self) -> Array:
        """The weight of each of `draws()`; they sum to 1."""
        return self.sample.weights.copy()

    @property
    def diagnostics(self) -> pd.DataFrame:
        """A row for each check, with its `value`, the requirement (`wanted`), and whether it passes (`ok`)."""
        rows = [(check.name, float(check.value), check.wanted, bool(check.ok)) for check in self.sample.checks]
        return pd.DataFrame(rows, columns=["check", "value", "wanted", "ok"]).set_index("check")

    @property
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        """Why the result cannot be trusted; empty if every check passes, and few fitted lives are negative."""
        return (*self._failed_checks, *self._negative_lives)

    @property
    def _failed_checks(self) -> list[str]:
        return [check.advice for check in self.sample.checks if not check.ok]

    @cached_property
    def _negative_lives(self) -> list[str]:
        return in_the_test(self.problem, self.point()) if self.model.family.may_be_negative else []

    @property
    def log_marginal_likelihood(self) -> float:
        """The log of the data's probability under the model and priors, without combinatorial constants.

        It depends on the width of each prior even in a large sample, so a default prior raises a `FitWarning`.
        """
        self.problem.refuse_weights("A marginal likelihood", "Use bc.compare_models.")
        if not self.prior.proper:
            raise EngineError(
                "The reference prior is improper, so it has no marginal likelihood. Give proper priors, or use bc.loo."
            )
        refuse_faulty_evidence(self.sample)
        if "log_marginal_likelihood" not in self.sample.info:
            raise EngineError(f"method={self.method!r} gives no marginal likelihood. Use method='importance'.")
        if defaults := self.warned().prior.defaults:
            warn(
                f"This marginal likelihood depends on the default priors of {listed(d.name for d in defaults)}, whose "
                "width is arbitrary, so a Bayes factor from it can favour the wrong model. Choose priors with "
                "Model(priors=...), or use bc.compare_models."
            )
        return float(self.sample.info["log_marginal_likelihood"])

    @cached_property
    def idata(self) -> DataTree:
        """A plain ArviZ DataTree. Weighted draws are resampled to equal weights.

        Its data and `log_likelihood` have an entry for each row, as `to_pymc`'s model has. If rows count several
        units, give ArviZ's `loo` and `compare` the tree of `to_idata` instead. A large `log_likelihood` is computed
        only when it is read.
        """
        return self._build_idata()

    def to_idata(self, of: Of = None, *, by: str = "unit") -> DataTree:
        """A new ArviZ DataTree, with an entry for each unit, and with the draws of any quantities.

        Parameters
        ----------
        of
            Quantities such as `Quantile(0.1)`, or functions of the parameters, to add to the `posterior` group; alone,
            in a list, or in a dict by name. Each becomes one variable. Its groups, its list of times and the rows of
            its `at=` become dimensions, such as `<name>_group`.
        by
            "unit" repeats each row of the data by its count, along the dimension `observation`, so that ArviZ's `loo`
            and `compare` leave out one unit. "row" keeps the rows, as `idata` does.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> data = bc.LifeData.from_times([2, 3, 5, 9], [1, 1, 1, 0], [1, 1, 1, 7])  # 10 units in 4 rows
        >>> post = bc.fit_bayes("exponential", data, "importance", seed=1)
        >>> tree = post.to_idata({"survival": bc.Reliability([1, 5])})
        >>> tree["posterior"]["survival"].dims, tree["log_likelihood"].sizes["observation"]
        (('chain', 'draw', 'survival_time'), 10)
        """
        requests = list(requests_in(of, self.summariser))
        self.warned(self.cautions([estimand for _, estimands in requests for estimand in estimands]))
        tree = self._build_idata(by_unit=choice("by", by, ("unit", "row")) == "unit")
        as_chains = Summariser(self.problem, self.prior, self.sample.equally_weighted)
        tree["posterior"] = with_quantities(tree["posterior"].to_dataset(), requests, as_chains)
        return tree

    def _build_idata(self, by_unit: bool = False, to_save: bool = False) -> Any:
        attrs = {"method": self.method, "seed": str(self.seed)}
        return idata.build(self.problem, self.density, self.sample, attrs, by_unit=by_unit, to_save=to_save)

    @cached_property
    def summariser(self) -> Summariser:
        """The object that summarises the draws. Unlike the public methods, it issues no warnings."""
        return Summariser(self.problem, self.prior, self.sample)

    def estimands(self, of: Of) -> list[Estimand]:
        return self.summariser.resolve(of)

    def draws(self, of: Of = None) -> pd.DataFrame:
        """The draws of some quantities. After importance sampling, use them with `weights`.

        Parameters
        ----------
        of
            The parameters by default; or names, quantities such as `Quantile(0.1)`, and functions of the parameters.

        Returns
        -------
        DataFrame
            A row for each draw, chain after chain, and a column for each quantity.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> data = bc.LifeData.from_times([2, 3, 5, 9], [1, 1, 1, 0])  # 3 failures in a total time of 19
        >>> model = bc.Model("exponential", priors={"rate": bc.Gamma(2, 1)})
        >>> post = bc.fit_bayes(model, data, "conjugate", seed=1)  # the rate is Gamma(5, 20)
        >>> round(float(post.weights @ (post.draws()["rate"] > 0.2)), 1)  # P(rate > 0.2)
        0.6
        """
        estimands = self.asked(of)
        limits.check(
            "draws of quantities",
            len(estimands) * len(self.sample.flat),
            limits.CELLS,
            "Ask for fewer, or use summary().",
        )
        return pd.DataFrame(
            np.transpose(self.summariser.each(lambda drawn: drawn.values, estimands)), columns=index_of(estimands)
        )

    @formerly_in_order("prob", "of", known_by=is_level)
    @clocked("Summarising")
    def summary(self, of: Of = None, prob: float = 0.95) -> pd.DataFrame:
        """Means, medians, credible intervals and Monte Carlo diagnostics.

        Quote the `median` for a life, whose mean may be far out in a long tail. A `FitWarning` names any such mean.

        Parameters
        ----------
        of
            Names, quantities such as `Quantile(0.1)`, and functions of the parameters. By default, the parameters,
            followed by any hazard ratios or odds ratios.
        prob
            The posterior probability of each credible interval.

        Returns
        -------
        DataFrame
            A row for each quantity: `mean`, `sd`, `median`, the equal-tailed limits `eti_lower` and `eti_upper`, the
            shortest limits `hpd_lower` and `hpd_upper`, the mean's Monte Carlo error `mcse`, the effective number of
            draws `ess`, and `r_hat`, which is NaN without chains. Exact results have `mcse` 0 and infinite `ess`.
            A table of over 200 distinct quantities uses simpler estimates of these, and as few as 1,000 draws.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> data = bc.LifeData.from_times([2, 3, 5, 9], [1, 1, 1, 0])  # 3 failures in a total time of 19
        >>> model = bc.Model("exponential", priors={"rate": bc.Gamma(2, 1)})
        >>> post = bc.fit_bayes(model, data, "conjugate", seed=1)  # the rate is Gamma(5, 20)
        >>> post.summary()[["mean", "sd", "eti_lower", "eti_upper"]].round(3)
              mean     sd  eti_lower  eti_upper
        rate  0.25  0.112      0.081      0.512
        """
        table = _warned(
            *self.summariser.table(self.asked(self.summary_estimands(of) or None), probability("prob", prob))
        )
        table.attrs["prob"] = prob
        return table

    @property
    def density(self) -> LogPosterior:
        """The log-density that was sampled."""
        return self.summariser.density

    @formerly_in_order("prob", "method", "of", known_by=is_level)
    @formerly(method="interval")
    def intervals(self, of: Of = None, prob: float = 0.95, *, interval: str = "hpd") -> pd.DataFrame:
        """Credible limits, with a Monte Carlo error for each.

        Parameters
        ----------
        of
            The parameters by default; or names, quantities such as `Quantile(0.1)`, and functions of the parameters.
        prob
            The posterior probability of each credible interval.
        interval
            "hpd" for the highest-density interval, which is the shortest; or "eti" for equal tails.

        Returns
        -------
        DataFrame
            A row for each quantity, with `lower`, `upper`, `mcse_lower` and `mcse_upper`.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> data = bc.LifeData.from_times([2, 3, 5, 9], [1, 1, 1, 0])  # 3 failures in a total time of 19
        >>> model = bc.Model("exponential", priors={"rate": bc.Gamma(2, 1)})
        >>> post = bc.fit_bayes(model, data, "conjugate", seed=1)  # the rate is Gamma(5, 20)
        >>> post.intervals("rate", 0.9, interval="eti").round(3)
              lower  upper  mcse_lower  mcse_upper
        rate  0.099  0.458         0.0         0.0
        """
        prob, shortest = probability("prob", prob), choice("interval", interval, ("hpd", "eti")) == "hpd"
        estimands = self.asked(of)
        rows = self.summariser.intervals(estimands, prob, shortest)
        table = pd.DataFrame(rows, index_of(estimands), ["lower", "upper", "mcse_lower", "mcse_upper"])
        table.attrs["prob"] = prob
        return table

    def bound(self, of: Of = None, prob: float = 0.95, *, side: str = "lower") -> pd.Series:
        """A one-sided credible bound.

        Parameters
        ----------
        of
            The parameters by default; or names, quantities such as `Quantile(0.1)`, and functions of the parameters.
        prob
            The posterior probability that the quantity is above a lower bound, or below an upper bound.
        side
            "lower" or "upper".

        Returns
        -------
        Series
            The bound of each quantity.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> data = bc.LifeData.from_times([2, 3, 5, 9], [1, 1, 1, 0])  # 3 failures in a total time of 19
        >>> model = bc.Model("exponential", priors={"rate": bc.Gamma(2, 1)})
        >>> post = bc.fit_bayes(model, data, "conjugate", seed=1)  # the rate is Gamma(5, 20)
        >>> post.bound("rate", 0.95, side="upper").round(3).to_dict()
        {'rate': 0.458}
        """
        side, both = choice("side", side, ("lower", "upper")), two_sided(prob)
        return self.intervals(of, both, interval="eti")[side].rename(bound_name(side, prob))

    @formerly_in_order("loss", "of", known_by=is_loss)
    @clocked("Summarising")
    def estimate(self, of: Of = None, *, loss: Loss | str | Callable[..., Any] = "squared") -> pd.DataFrame:
        """Bayes estimates under a loss, with Monte Carlo errors.

        Parameters
        ----------
        of
            The parameters by default; or names, quantities such as `Quantile(0.1)`, and functions of the parameters.
        loss
            "squared", which gives the mean; or a `Linex`, `Entropy` or `Balanced`, also as text such as "linex(0.5)".
            Or a function `loss(estimate, truth)`, whose mean over the draws is minimised numerically.

        Returns
        -------
        DataFrame
            A row for each quantity, with its `estimate`, `mcse` and `flag`. The flag is empty, or says why the
            estimate cannot be trusted, in which case a `FitWarning` is raised too.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> data = bc.LifeData.from_times([2, 3, 5, 9], [1, 1, 1, 0])  # 3 failures in a total time of 19
        >>> model = bc.Model("exponential", priors={"rate": bc.Gamma(2, 1)})
        >>> post = bc.fit_bayes(model, data, "conjugate", seed=1)  # the rate is Gamma(5, 20)
        >>> post.estimate("rate", loss=bc.Entropy(1))["estimate"].round(3).to_dict()  # (5 - 1) / 20
        {'rate': 0.2}
        """
        return _warned(*self.summariser.estimates(as_loss(loss), self.asked(of)))

    @property
    def warnings_to_repeat(self) -> tuple[str, ...]:
        return (*(f"The posterior fails a check. {advice}" for advice in self._failed_checks), *self._negative_lives)

    def generator(self, seed: Seed) -> np.random.Generator:
        return generator(self.seed if seed is None else seed)

    def uncertainty(self, size: int | None = None) -> Draws:
        return self.sample.draws

    def limits(
        self, estimands: Sequence[Estimand], prob: float, interval: str | None = None, seed: Seed = None
    ) -> Array:
        def of_draws(drawn: Drawn) -> list[float]:
            lower, upper = self.summariser.limits(drawn, prob)[:2]
            return [lower, self.sample.median(drawn.values), upper]

        return np.transpose(self.summariser.each(of_draws, estimands))

    def doubts_a_mean(self, of: Of) -> bool:
        return bool(self.summariser.table(self.estimands(of), 0.95)[1])

    def refit(self, problem: Problem) -> Self:
        if self.method not in METHODS:  # the draws were made elsewhere
            return type(self)(*dependable_run(problem, self.seed, None))
        return type(self)(*run_engine(problem, self.method, self.seed, None, dict(self.options)))

    def memberships(self, of: str | None = None) -> pd.DataFrame:
        """For each row of the data, the posterior probability that a unit is in each class, or failed from each mode.

        Parameters
        ----------
        of
            "classes", for a mixture's components or the cured units; or "causes", for which a survivor has NaN. By
            default "classes" if the lifetime has any, and otherwise "causes".

        Returns
        -------
        DataFrame
            A row for each row of the data, and a column for each class or failure mode.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> data = bc.LifeData.from_times([1, 2, 3, 4, 50], [1, 1, 1, 1, 0], [3, 3, 2, 2, 10])
        >>> post = bc.fit_bayes("cure(exponential)", data, "importance", seed=1)
        >>> post.memberships()["cured"].round(1).tolist()  # those that outlast the rest by far are cured
        [0.0, 0.0, 0.0, 0.0, 1.0]
        """
        return memberships(self.warned().problem, self.uncertainty().equally_weighted(_DRAWS_TO_AVERAGE), of)

    def save(self, path: PathLike) -> Path:
        """Write a netCDF file that both `bayes_cens.load` and `arviz.from_netcdf` open, and return its path.

        ArviZ finds the groups of `idata` there, with an entry for each row. For its `loo`, use `load(path).to_idata()`.

        Parameters
        ----------
        path
            Where to write it. An existing file is replaced.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> data = bc.LifeData.from_times([2, 3, 5, 9], [1, 1, 1, 0])  # 3 failures in a total time of 19
        >>> model = bc.Model("exponential", priors={"rate": bc.Gamma(2, 1)})
        >>> post = bc.fit_bayes(model, data, "conjugate", seed=1)  # the rate is Gamma(5, 20)
        >>> bc.load(post.save("posterior.nc")).estimates.to_dict()
        {'rate': 0.25}
        """
        return storage.save(self, self._build_idata(to_save=True), path)

    def describe(self) -> str:
        """How the posterior was computed, in one line."""
        describe = find_engine(self.method, self.options).describe if self.method in METHODS else describe_chains
        line = describe(self.sample, self.seed)
        needs_caution = self.prior.defaults and "marginal likelihood" in line
        return (
            f"{line}; under default priors, do not compare models by the marginal likelihood" if needs_caution else line
        )

    def overview(
        self,
        of: Of = None,
        prob: float = 0.95,
        *,
        interval: str | None = None,
        replications: int | None = None,
        seed: Seed = None,
    ) -> Overview:
        estimands = self.overview_estimands(of)
        table, cautions = self.summariser.table(estimands, probability("prob", prob))
        shown = table.assign(
            ess=table.ess.round(), r_hat=table.r_hat.round(3), mcse=[float(f"{v:.2g}") for v in table.mcse]
        )
        shown.insert(shown.columns.get_loc("mcse"), "median", shown.pop("median"))
        if (start := self.start) is not None:
            shown.insert(0, start.name, start.reindex(table.index))
        checks = ", ".join(map(str, self.sample.checks))
        verdict = "DO NOT TRUST THIS RESULT YET" if self._failed_checks else "all pass"
        lines = [
            self.describe(),
            shown if self.sample.markov else shown.drop(columns="r_hat"),
            f"{prob * 100:g}% credible intervals: eti is equal-tailed, hpd is the shortest (highest posterior density)",
            *([f"Checks: {checks}: {verdict}"] if checks else []),
        ]
        details = {"seed": self.seed, "priors": self.priors, "start": start, "diagnostics": self.diagnostics}
        warnings = (*self.warnings, *self.cautions(estimands), *cautions)
        return Overview(table, lines, warnings, list(self.density.describe_prior()), details)
