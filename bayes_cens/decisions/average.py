"""`average_models`: one fit that allows for not knowing which of several models is right."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .._util.arguments import Array, Seed, probability
from .._util.display import figure
from ..checks.family_choice import CRITERIA, FamilyChoice
from ..data.life_data import same_record
from ..data.virtual_age import EFFECTS_OF_REPAIR
from ..draws import Draws
from ..errors import InputError, listed
from ..lifetimes import REAL
from ..lifetimes.keys import split_key
from ..likelihood.problem import Problem
from ..model.combined import AverageLayout
from ..model.regression.rows import design_rows, sources_of
from ..prediction.request import Request
from ..quantities.curves import Gathered, index_of
from ..quantities.estimands import Estimand
from ..quantities.resolve import Of, resolve
from ..results import Fit
from ..results.interface import limits_from
from ..results.overview import Overview
from ..saving import specs
from .combined import CombinedFit, common_time_unit, draws_to_pool, embedded, gathered
from .weights import Weighting, weighting

_REFITS, _POSTERIOR_DRAWS, _FEWEST_DRAWS = 4000, 20_000, 50  # the first two are shared among the models by weight
_DRAWS_FOR_ONE_MODEL = 2000
_NO_WEIGHT, _LITTLE_WEIGHT = 1e-4, 0.01  # below the first a model gives no draws, and below the second no warnings
_HARDLY_COUNTS = 0.05  # a model with less weight hardly affects the limits
_AS_GOOD = 2.0  # a model whose score is within this of the best fits about as well
_DISAGREEMENT = 1.5  # a ratio between two models' values of a positive quantity, or between the odds of a probability


class ModelAverage(CombinedFit):
    """The result of `average_models`. It is a `Fit`, so it has summaries, plots, predictions and forecasts.

    Attributes
    ----------
    fits
        Each model's fit, by name.
    weights
        Each model's weight, by name. They add up to 1.
    method
        How the weights were found.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.load_dataset("ball_bearings")
    >>> bc.average_models(bc.choose_family(data, ["weibull", "lognormal"])).weights.round(1).to_dict()
    {'lognormal': 0.6, 'weibull': 0.4}
    """

    kind = "model average"

    def __init__(self, fits: Mapping[str, Fit], weights: Weighting):
        self.fits, self.method, self._scores = dict(fits), weights.method, weights.scores
        self.weights = pd.Series(weights.weights, pd.Index(self.fits, name="model"), name="weight")
        kinds = [None, *EFFECTS_OF_REPAIR]  # a later kind needs more of a system's history, which a fleet must hold
        ranks = [(kinds.index(fit.model.family.repair), self.weights[name]) for name, fit in fits.items()]
        leading = ranks.index(max(ranks))
        layouts = {name: fit.problem.layout.with_effects for name, fit in fits.items()}
        self._layout = layout = AverageLayout(f"average of {len(fits)} models", layouts, leading)
        problem, design = list(fits.values())[leading].problem, layout.design
        if not np.array_equal(sources_of(problem.data, design), problem.sources):
            raise InputError("To be averaged, models of start-stop rows must all use the same covariates.")
        x = None if design is None else design_rows(problem.data, design)[problem.sources]
        self.problem = Problem(layout.model, problem.data, layout, replace(problem.rows, x=x))
        weighty = {name: fit for name, fit in fits.items() if self.weights[name] >= _LITTLE_WEIGHT}
        self.warnings = gathered({name: fit.warnings_to_repeat for name, fit in weighty.items()})

    @cached_property
    def _points(self) -> Array:
        """Each model's estimates or posterior medians, concatenated."""
        return np.concatenate([fit.point() for fit in self.fits.values()])

    @cached_property
    def _has_estimates(self) -> bool:
        return all(len(fit.estimate_or_draws()) == 1 for fit in self.fits.values())

    @property
    def centre(self) -> str:  # type: ignore[override]
        return "estimate" if self._has_estimates else "median"

    def point(self) -> Array:
        return np.append(self.weights, self._points)

    def _of_model(self, k: int, theta: Array) -> Array:
        """Convert values of model k's `theta` to values of the average's `theta`, in which model k has weight 1."""
        found = np.tile(np.append(np.arange(len(self.fits)) == k, self._points), (len(theta), 1))
        found[:, self._layout.members[k].positions] = theta
        return found

    def estimate_or_draws(self) -> Draws:
        return Draws(self.point()[None], source="estimates") if self._has_estimates else self.uncertainty()

    def _drawn(self, size: int | None) -> Draws:
        thetas, weights, warnings, has_effects = [], [], {}, False
        for k, ((name, fit), weight) in enumerate(zip(self.fits.items(), self.weights, strict=True)):
            if weight >= _NO_WEIGHT:
                total = size or (_REFITS if len(fit.estimate_or_draws()) == 1 else _POSTERIOR_DRAWS)
                wanted = max(math.ceil(weight * total), _FEWEST_DRAWS)
                draws = draws_to_pool(fit, wanted).thinned(wanted)
                thetas.append(self._of_model(k, draws.theta))
                weights.append(weight * draws.weights)
                warnings[name] = draws.warnings if weight >= _LITTLE_WEIGHT else ()
                has_effects |= draws.has_predicted_effects
        return Draws(
            np.concatenate(thetas),
            np.concatenate(weights),
            source="draws of the model and its parameters",
            estimate=self.point() if self._has_estimates else None,
            has_predicted_effects=has_effects,
            warnings=gathered(warnings),
        )

    def estimands(self, of: Of) -> list[Estimand]:
        names = {split_key(name)[0] for fit in self.fits.values() for name in fit.names}
        return self._of_parameters(of) if isinstance(of, str) and split_key(of)[0] in names else super().estimands(of)

    def _of_parameters(self, of: Of) -> list[Estimand]:
        """A quantity that every model defines, such as an activation energy, averaged on its unconstrained scale."""
        members, each = self._layout.members, []
        for name, member in zip(self.fits, members, strict=True):
            try:
                each.append(resolve(member.layout, of))
            except InputError as error:
                raise InputError(
                    f"To be averaged, a quantity must belong to every model. For {name}: {error}"
                ) from None
        if len({tuple((estimand.name, estimand.support) for estimand in found) for found in each}) > 1:
            raise InputError(f"{each[0][0].name} has different meanings in these models, so it cannot be averaged.")

        def averaged(alike: Sequence[Estimand], theta: Array) -> Array:
            values = np.stack([e.linked(theta[..., m.positions]) for e, m in zip(alike, members, strict=True)], axis=-1)
            weights = theta[..., : len(members)]
            return np.asarray(np.sum(weights * np.where(weights > 0, values, 0), axis=-1))

        return [replace(alike[0], linked=partial(averaged, alike), position=None) for alike in zip(*each, strict=True)]

    def _answers(self, estimands: Sequence[Estimand]) -> pd.DataFrame:
        """Each model's estimate or median, with a column for each model."""
        gathered, columns = Gathered.of(estimands), {}
        for k, (name, fit) in enumerate(self.fits.items()):
            theta = self._of_model(k, fit.estimate_or_draws().equally_weighted(_DRAWS_FOR_ONE_MODEL))
            columns[name] = gathered.rows(lambda curve, theta=theta: np.median(curve.values(theta), axis=1))  # type: ignore[misc]
        return pd.DataFrame(columns, index_of(estimands))

    def summary(self, of: Of = None, prob: float = 0.95) -> pd.DataFrame:
        """Estimates and limits that allow for the choice of model, with each model's own answer beside them.

        Parameters
        ----------
        of
            Quantities such as `Quantile(0.1)`, or the name of a parameter that every model has. By default, the B1,
            B10 and median lives.
        prob
            The level of the equal-tailed limits.

        Returns
        -------
        DataFrame
            `estimate`, `lower` and `upper`, and then a column for each model. For posteriors, estimates are medians.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> choice = bc.choose_family(bc.load_dataset("ball_bearings"), ["weibull", "lognormal"])
        >>> bc.average_models(choice).summary(bc.Quantile(0.1))[["lognormal", "weibull"]].round().values.tolist()
        [[33.0, 28.0]]
        """
        estimands = self.estimands(of)
        table, answers = super().summary(estimands, prob), self._answers(estimands)
        return table.assign(**{name: column.to_numpy() for name, column in answers.items()})

    def by_model(self, of: Of = None, prob: float = 0.95) -> pd.DataFrame:
        """Each model's own estimate and limits, from its draws, and then the average's.

        Parameters
        ----------
        of
            As for `summary`.
        prob
            The level of the limits.

        Returns
        -------
        DataFrame
            `weight`, `estimate`, `lower` and `upper`, with a row for each quantity and model.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> choice = bc.choose_family(bc.load_dataset("ball_bearings"), ["weibull", "lognormal"])
        >>> bc.average_models(choice).by_model(bc.Quantile(0.1)).estimate.round().tolist()
        [33.0, 28.0, 31.0]
        """
        estimands, prob, tables = self.asked(of), probability("prob", prob), {}
        for k, (name, fit) in enumerate(self.fits.items()):
            if self.weights[name] >= _LITTLE_WEIGHT:
                draws = draws_to_pool(fit, None).thinned(_REFITS)
                estimate = None if draws.estimate is None else self._of_model(k, draws.estimate[None])[0]
                tables[name] = limits_from(
                    replace(draws, theta=self._of_model(k, draws.theta), estimate=estimate), estimands, prob
                )
        tables["average"] = self.limits(estimands, prob)
        rows = {
            (estimand.name, name): (self.weights.get(name, 1.0), *limits[[1, 0, 2], j])
            for j, estimand in enumerate(estimands)
            for name, limits in tables.items()
        }
        index = pd.MultiIndex.from_tuples(rows, names=["quantity", "model"])
        return pd.DataFrame(list(rows.values()), index, ["weight", "estimate", "lower", "upper"])

    def cautions(self, estimands: Sequence[Estimand]) -> tuple[str, ...]:
        return (*super().cautions(estimands), *self._disagreement(estimands))

    def _disagreement(self, estimands: Sequence[Estimand]) -> Iterator[str]:
        """A warning for the quantity on which the models that fit well differ most, if they differ much."""
        scores = np.log(np.maximum(self.weights.to_numpy(), _NO_WEIGHT)) if self._scores is None else self._scores
        answers = self._answers(estimands).loc[:, scores >= scores.max() - _AS_GOOD]
        with np.errstate(invalid="ignore"):
            gaps = [
                np.ptp(e.to_link(row)) * (e.support != REAL) for e, row in zip(estimands, answers.values, strict=True)
            ]
        if np.nan_to_num(gaps).max() > np.log(_DISAGREEMENT):
            j = int(np.nanargmax(gaps))
            row, agreement = answers.iloc[j], "" if self._scores is None else "fit the data about equally well, but "
            slighted = [name for name in (row.idxmin(), row.idxmax()) if self.weights[name] < _HARDLY_COUNTS]
            limits = (
                f"The model {listed(slighted)} has little weight, so the average's limits may not cover its answer. "
                "Give weights= to change the models' weights."
                if slighted
                else "The average's limits include the uncertainty among these models, but no other model."
            )
            yield (
                f"The models {agreement}disagree on {estimands[j].name}: from {figure(row.min())} ({row.idxmin()}) to "
                f"{figure(row.max())} ({row.idxmax()}). The answer depends on the choice of model. {limits}"
            )

    def answer(self, request: Request, size: int | None, seed: Seed) -> pd.DataFrame:
        design, x = self._layout.design, request.fleet.x
        if design and design.histories and x is not None and x[:, design.width].max() > design.x[:, design.width].max():
            raise InputError(
                "A model average cannot forecast under a stress profile that is not in the data. Forecast from each "
                "model's fit separately."
            )
        return super().answer(request, size, seed)

    def refit(self, problem: Problem) -> ModelAverage:
        """Each model is fitted again, and keeps its weight."""
        fits = {name: fit.refit(Problem.of(fit.model, problem.data)) for name, fit in self.fits.items()}
        return ModelAverage(fits, Weighting(self.method, self.weights.to_numpy()))

    def describe(self) -> str:
        """How the models are weighted, in one line."""
        return f"The models are averaged by {self.method}"

    def overview(self, of: Of = None, prob: float = 0.95, **options: Any) -> Overview:  # type: ignore[override]
        """The average's answers and each model's, for printing. The options are as for `Fit.overview`."""
        found = super().overview(of, prob, **options)
        answers = pd.concat([self.weights, self._answers(self.overview_estimands(of)).T], axis=1)
        return found._replace(
            estimates=[*found.estimates, "Each model's own answer", answers], details={"models": answers}
        )

    def _spec(self) -> dict[str, Any]:
        scores = None if self._scores is None else specs.numbers(self._scores)
        fits = [[name, embedded(name, fit)] for name, fit in self.fits.items()]
        return {"fits": fits, "method": self.method, "weights": self.weights.tolist(), "scores": scores}

    @classmethod
    def restore(cls, content: dict[str, Any], load: Callable[[str], Any]) -> ModelAverage:
        """The saved average. `load` restores each embedded fit."""
        fits = _checked({name: load(text) for name, text in content["fits"]})
        scores = None if content["scores"] is None else specs.array(content["scores"])
        weights = weighting(fits, content["weights"], None)
        return cls(fits, weights._replace(method=str(content["method"]), scores=scores))


def average_models(
    fits: Sequence[Fit] | Mapping[str, Fit] | FamilyChoice, weights: Any = None, *, seed: Seed = None
) -> ModelAverage:
    """Average several models of the same data, so that limits allow for the choice among them.

    Parameters
    ----------
    fits
        A list of fits, a dict of them by name, or the result of `choose_family`.
    weights
        `"stacking"`, which maximises the leave-one-out predictive density, is the default for posteriors. `"akaike"`
        is the default for MLEs; the result of `choose_family` keeps its own criterion. `"marginal_likelihood"` gives
        the models' posterior probabilities, from equal prior ones, and needs stated priors. Or give a number for each
        fit, as a list or a dict.
    seed
        For the marginal likelihoods. By default a fixed seed is used.

    Returns
    -------
    ModelAverage
        A `Fit`. Its summaries warn where models that fit equally well give different answers.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.load_dataset("ball_bearings")
    >>> average = bc.average_models([bc.fit_mle("weibull", data), bc.fit_mle("lognormal", data)])
    >>> average.estimate(bc.Quantile(0.1)).estimate.round().tolist()
    [31.0]
    """
    if not isinstance(fits, FamilyChoice):
        checked = _checked(fits)
        return ModelAverage(checked, weighting(checked, weights, seed))
    if weights is not None:
        return average_models(fits.fits, weights)
    table = fits.table.loc[list(fits.fits)]
    by_criterion = Weighting(
        f"{CRITERIA[fits.criterion]} weights", table.weight.to_numpy(), -table.delta.to_numpy() / 2
    )
    return ModelAverage(_checked(fits.fits), by_criterion)


def _checked(given: Any) -> dict[str, Fit]:
    """The fits by name, if they can be averaged."""
    every = list(given.values()) if isinstance(given, Mapping) else given
    if not isinstance(every, list | tuple) or not every or not all(isinstance(fit, Fit) for fit in every):
        raise InputError("average_models takes a list or a dict of fits, or the result of choose_family.")
    if any(isinstance(fit, CombinedFit) for fit in every):
        raise InputError("Systems and averages cannot be averaged. Average the models of each part's data instead.")
    names = list(map(str, given)) if isinstance(given, Mapping) else [fit.model.describe() for fit in every]
    names = [name if names.count(name) == 1 else f"{name} ({i + 1})" for i, name in enumerate(names)]
    if taken := {"estimate", "lower", "upper", "average"}.intersection(names):
        raise InputError(f"The results use the name {listed(sorted(taken))} already. Give that fit another name.")
    fits, first = dict(zip(names, every, strict=True)), every[0]
    common_time_unit({name: fit.data.time_unit for name, fit in fits.items()}, "fits")
    for name, fit in fits.items():
        if not same_record(first.data, fit.data) or not _has_same_covariates(first, fit):
            raise InputError(
                f"{names[0]} and {name} are fits to different data, so they cannot be averaged. Fit every model to the "
                "same rows, in the same order and with the same resolution=."
            )
        if fit.problem.layout.groups != first.problem.layout.groups:
            raise InputError(
                f"Of {names[0]} and {name}, only one has the groups in its formula. Treat the groups in the same way "
                "in every model."
            )
    if len({fit.model.family.repair is None for fit in every}) > 1:
        raise InputError("A bc.Repairable model cannot be averaged with a model of units that fail only once.")
    return fits


def _has_same_covariates(first: Fit, second: Fit) -> bool:
    used, tables = (
        [*first.problem.in_formula, *second.problem.in_formula],
        (first.data.covariates, second.data.covariates),
    )
    one, other = (pd.DataFrame(table).filter(used).astype(str).reset_index(drop=True) for table in tables)
    return bool(one.columns.empty and other.columns.empty) or one.equals(other)
