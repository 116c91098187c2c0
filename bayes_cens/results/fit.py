"""`Fit`: the summaries and the distribution that every kind of fit gives."""

from __future__ import annotations

from typing import Any

import pandas as pd

from .._util.arguments import Seed, choice, probability, two_sided
from .._util.display import Card, Shown, bound_name
from ..data import LifeData
from ..distributions import Distribution
from ..likelihood.problem import Problem
from ..model.model import ModelLike
from ..quantities.curves import index_of
from ..quantities.estimands import Estimand
from ..quantities.negative_life import Question
from ..quantities.of_a_life import MeanLife
from ..quantities.resolve import Of, after_the_parameters, resolve, without_labels
from ..quantities.subjects import one_subject
from .overview import Overview
from .predicting import Predicting
from .predictive import mixed_over


class Fit(Shown, Predicting):
    """A model with its parameters estimated. `MLE`, `PointFit` and `Posterior` are all fits.

    Summaries, plots of the lifetime, predictions, forecasts and plans take any fit. To write a new kind, subclass this
    and define `uncertainty`. Set `warnings` to the messages that every result of the fit should repeat.

    Parameters
    ----------
    model
        A `Model`, or a family or its name.
    data
        The `LifeData` to fit.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> import numpy as np
    >>> class Fiducial(bc.Fit):  # 2 x rate x total time has a chi-square distribution
    ...     def uncertainty(self, size=None):
    ...         rates = np.random.default_rng(1).gamma(self.data.failures, 1 / 300, (size or 4000, 1))
    ...         return bc.Draws(np.log(rates), source="fiducial draws")
    >>> fit = Fiducial("exponential", bc.LifeData.from_times([50, 100, 150]))
    >>> fit.bound(bc.Reliability(10), 0.9).round(2).to_dict()
    {'reliability(10)': 0.84}
    """

    def __init__(self, model: ModelLike, data: LifeData):
        self.problem = Problem.of(model, data).warned()

    def estimands(self, of: Of) -> list[Estimand]:
        """The estimands that `of` stands for. No warning is issued."""
        return resolve(self.problem.layout, of)

    def asked(self, of: Of) -> list[Estimand]:
        """As `estimands`, but the fit's warnings are issued, with any about extrapolation."""
        estimands = self.estimands(of)
        self.warned(self.cautions(estimands))
        return estimands

    def summary_estimands(self, of: Of) -> list[Estimand]:
        """The rows of a `summary`. By default they are the parameters, then any frailty variances and ratios."""
        return [*self.estimands(None), *after_the_parameters(self.problem.layout)] if of is None else self.estimands(of)

    def overview_estimands(self, of: Of) -> list[Estimand]:
        """The rows of an `overview`: those of the default `summary`, followed by any quantities in `of`."""
        usual = self.summary_estimands(None)
        shown = {(estimand.name, estimand.position) for estimand in usual}
        asked = [] if of is None else self.estimands(of)
        return without_labels([*usual, *(e for e in asked if (e.name, e.position) not in shown)])

    def summary(self, of: Of = None, prob: float = 0.95) -> pd.DataFrame:
        """Estimates and their limits.

        Parameters
        ----------
        of
            Names, quantities such as `Quantile(0.1)`, and functions of the parameters. By default, the parameters,
            followed by any hazard ratios or odds ratios.
        prob
            The level of the equal-tailed limits.

        Returns
        -------
        DataFrame
            `estimate`, `lower` and `upper`, with a row for each quantity. `PointFit` and `Posterior` have more columns.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> fit = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))  # a mean life of 100
        >>> fit.summary(bc.Reliability([50, 100])).reset_index()[["time", "estimate"]].round(3).values.tolist()
        [[50.0, 0.607], [100.0, 0.368]]
        """
        prob, estimands = probability("prob", prob), self.summary_estimands(of)
        self.warned([*self.cautions(estimands), *self.checked_uncertainty().too_few_for(prob, "Lower prob=.")])
        lower, centre, upper = self.limits(estimands, prob)
        return pd.DataFrame({"estimate": centre, "lower": lower, "upper": upper}, index_of(estimands))

    def estimate(self, of: Of = None) -> pd.DataFrame:
        """Point estimates, without limits.

        Parameters
        ----------
        of
            The parameters by default; or names, quantities such as `Quantile(0.1)`, and functions of the parameters.

        Returns
        -------
        DataFrame
            The `estimate` of `summary`, with a row for each quantity. `PointFit` and `Posterior` have more columns.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> fit = bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150]))  # a mean life of 100
        >>> fit.estimate(bc.Quantile([0.1, 0.5])).estimate.round(1).tolist()
        [10.5, 69.3]
        """
        return self.summary(self.estimands(of), 0.5)[["estimate"]]

    def intervals(self, of: Of = None, prob: float = 0.95) -> pd.DataFrame:
        """The `lower` and `upper` limits of `summary`."""
        return self.summary(self.estimands(of), prob)[["lower", "upper"]]

    def bound(self, of: Of = None, prob: float = 0.95, *, side: str = "lower") -> pd.Series:
        """A one-sided bound of each quantity, on the side "lower" or "upper"."""
        side, both = choice("side", side, ("lower", "upper")), two_sided(prob)
        return self.intervals(of, both)[side].rename(bound_name(side, prob))

    def distribution(
        self, at: Any = None, *, group: Any = None, without: Any = None, average: bool = False
    ) -> Distribution:
        """The distribution of a new unit's life, with SciPy's methods: `sf`, `cdf`, `pdf`, `ppf`, `mean` and `rvs`.

        For a point estimate it is the distribution at the estimates. For a posterior it is the predictive distribution:
        S(t) is the posterior mean of S(t | parameters), over at most 16,000 draws, or 1,000 for a large data frame.

        Parameters
        ----------
        at
            Conditions, for a model with a formula: a dict such as `{"temp": 40}`, a stress profile, or a data frame,
            which gives a distribution for each row. By default, the covariates' mean.
        group
            A group's label. A fit with several groups needs it, or a column "group" in the data frame.
        without
            A failure mode to design out, or a list of them.
        average
            Whether to give a single distribution: that of a unit picked at random from the rows of `at`.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> data = bc.read({"time": [300, 500, 50, 150], "status": [1] * 4, "volts": [10, 10, 20, 20]})
        >>> fit = bc.fit_mle(bc.Model("exponential", formula="inverse_power(volts)"), data)
        >>> fit.distribution(at={"volts": 10}).mean().round().item()
        400.0
        """
        subject, caution = one_subject(self.problem.layout, group, at, without, average)
        mean_life = MeanLife(group=group, at=at, without=without, average=average)
        draws = self.warned([caution, *self.negative_lives([Question(subject)])]).estimate_or_draws()
        return mixed_over(draws, subject, lambda: self.doubts_a_mean(mean_life))

    def doubts_a_mean(self, of: Of) -> bool:
        """Whether the mean over the fit's draws is unreliable for any of these quantities."""
        return False

    def overview(
        self,
        of: Of = None,
        prob: float = 0.95,
        *,
        interval: str | None = None,
        replications: int | None = None,
        seed: Seed = None,
    ) -> Overview:
        """The parameters and any further quantities, for printing. The options are as for `PointFit.intervals`."""
        estimands = self.overview_estimands(of)
        lower, centre, upper = self.limits(estimands, probability("prob", prob), interval, seed)
        table = pd.DataFrame({"estimate": centre, "lower": lower, "upper": upper}, index_of(estimands))
        cautions = (*self.warnings_to_repeat, *self.cautions(estimands))
        shown = [self.describe(), table, f"The {prob * 100:g}% limits are equal-tailed"]
        return Overview(table, shown, cautions, [], {})

    def card(self) -> Card:
        return self.overview().card(self.problem)

    def _repr_html_(self) -> str:
        """In a notebook the main table comes first, and then how the data were read and fitted."""
        card = self.card()
        main = next(k for k, part in enumerate(card.parts) if isinstance(part, pd.DataFrame))
        return Card([card.parts[main], *card.parts[:main], *card.parts[main + 1 :]], card.warnings).html(typeset=True)
