"""`forecast` and the `predict_` methods, which every kind of fit has."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from .._util.arguments import Seed, number, probability, whole
from .._util.progress import clocked
from ..data import LifeData
from ..draws import Draws
from ..errors import InputError
from ..likelihood.problem import Problem
from ..model.life import Life
from ..model.regression.wording import extrapolation
from ..prediction.dates import Dates
from ..prediction.fleet import Fleet
from ..prediction.horizons import Horizons, calendar_of
from ..prediction.order_statistics import end_of_test, future_test, next_failures
from ..prediction.request import Request
from ..prediction.units import by_group, failures_by_an_age, new_life, remaining_life
from ..quantities.negative_life import Question
from ..quantities.subjects import Subject, subjects
from ..schemes import Scheme, as_scheme
from .interface import FitInterface

_LEAST_DRAWS, _DRAWS_TO_FORECAST = 100, 4000


class Predicting(FitInterface):
    """Each prediction averages over the fit's `uncertainty`: a posterior's draws, or the refits of a bootstrap."""

    def _to_predict(self, prob: float, at: Any = None) -> tuple[Problem, Draws]:
        caution, draws = extrapolation(self.problem.layout.design, at), self.checked_uncertainty()
        lives = subjects(self.problem.layout, None, at, None, False) if self.model.family.may_be_negative else []
        negative = self.negative_lives(Question(each.subject) for each in lives)
        too_few = draws.too_few_for(prob, "Lower prob=, or use fit_bayes.") if draws.estimate is not None else ()
        self.warned([*draws.warnings, *too_few, draws.warning_if_uncorrected, caution, *negative])
        return self.problem.with_effects, draws

    def answer(self, request: Request, size: int | None, seed: Seed) -> pd.DataFrame:
        """The table of a forecast. `forecast`, `predict_failures` and `backtest` all come here."""
        size, rng = None if size is None else whole("draws", size, _LEAST_DRAWS, limits.DRAWS), self.generator(seed)
        draws = self.checked_uncertainty(size)
        if draws.estimate is None:  # each draw gets one simulated outcome, so their number sets the precision
            draws = draws.resampled(size or _DRAWS_TO_FORECAST)
        table, fleet = request.answer(draws, rng), request.fleet
        # A unit that was seen working has a positive life, but its replacement need not.
        new = fleet if request.with_replacement else fleet.take(np.flatnonzero(fleet.seen == 0))
        subject = Subject(Life.of(request.problem.layout.with_effects, new.x), new.group)
        negative = self.negative_lives([Question(subject)] if len(new.seen) else [])
        cautions = (*draws.warnings, *draws.too_few_for(request.prob, "Raise draws=."), *request.doubts(), *negative)
        if messages := tuple(dict.fromkeys((*self.warned(cautions).warnings_to_repeat, *cautions))):
            table.attrs["warnings"] = messages  # for a report that includes the table
        return table

    @clocked("Forecasting")
    def forecast(
        self,
        horizon: Any,
        prob: float = 0.95,
        *,
        cumulative: bool = True,
        by: str | Sequence[str] | None = None,
        warranty: float | None = None,
        cost: float | Mapping[Any, float] | None = None,
        shipments: Any = None,
        fleet: Any = None,
        replace: bool = False,
        draws: int | None = None,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """How many of the units last seen working will fail in the time to come, each from its own age.

        By default failed units are not replaced, but for a fit of `Repairable` every repair counts. Survivors that the
        data mark as removed, scrapped or sold are left out.

        Parameters
        ----------
        horizon
            A time from the end of the record in the data's unit, or an increasing list of them. Each gets a row. If the
            data have dates, a horizon may be a date, or a month such as "2026-06", which counts to its last day.
        prob
            The level of the prediction limits.
        cumulative
            Whether a row counts the failures from now on, or only those since the horizon before it.
        by
            "group", "cause", "age" or a covariate, or a list of them. The total is the row "(all)".
        warranty
            The age past which a failure does not count. By default it is the warranty that the data were read with.
        cost
            The cost of one failure, or a dict of costs by cause. It adds `cost_mean`, `cost_lower` and `cost_upper`.
        shipments
            New units: a dict of counts by when they enter service: a time from now, a date, or a month, which stands
            for its first day. With groups or covariates, a data frame of `time`, `count` and those.
        fleet
            Other units, in place of the data's survivors: a data frame of `age`, `count` and any group and covariates,
            or a `LifeData`. The fitted data's warranty and usage rates apply to them, unless they have their own.
        replace
            Whether a new unit at once takes the place of each one that fails, so that its failures count too. It has
            the same group, covariates and batch, and the rest of the first unit's warranty.
        draws
            The number of parameter draws: by default 2,000 bootstrap refits, or 4,000 of a posterior's draws.
        seed
            The seed for the simulated failures. By default a fixed seed is used.

        Returns
        -------
        DataFrame
            The units `working`, and the `mean` number of failures: at the estimates, or over a posterior. `median`,
            `lower` and `upper` allow for both chance and the uncertainty of the parameters. `left_service` counts any
            survivors that were left out. With `replace`, `stock` is the least number of spares that is enough with the
            probability `prob`.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> data = bc.LifeData.from_times([20, 45, 70, 90, 50, 100], [1, 1, 1, 1, 0, 0], [2, 3, 3, 4, 100, 200])
        >>> bc.fit_mle("exponential", data).forecast(50, seed=1)[["working", "mean"]].round(2).values.tolist()
        [[300.0, 6.91]]
        """
        units = Fleet.surviving(self.problem) if fleet is None else Fleet.given(self.problem, fleet)
        calendar = (Dates.of(fleet) if isinstance(fleet, LifeData) else None) or calendar_of(self.data)
        horizons = Horizons.of(horizon, calendar)
        units = Fleet.join([units, *([] if shipments is None else [Fleet.shipped(self.problem, shipments, calendar)])])
        if not units.count.any():
            problem = "No unit is still working, so none is left to fail."
            problem = problem if self.problem.has_data else "A system has no data on units in service."
            raise InputError(" ".join([problem, *units.notes, "Give other units as fleet= or shipments=."]))
        request = Request.of(self.problem, units, horizons, prob, cumulative, by, warranty, cost, replace)
        return self.answer(request, draws, seed)

    def predict_life(self, prob: float = 0.95, at: Any = None, *, seed: Seed = None) -> pd.DataFrame:
        """The life of a new unit of each group.

        Parameters
        ----------
        prob
            The level of the equal-tailed prediction limits.
        at
            Conditions, for a model with a formula: a dict such as `{"temp": 40}`, or a stress profile. By default, the
            covariates' mean.
        seed
            It has no effect, since these quantiles are computed from the fit's draws without simulation.

        Returns
        -------
        DataFrame
            `median`, `lower` and `upper`, with a row for each group.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> data = bc.LifeData.from_times([5, 10, 15, 20, 20], [1, 1, 1, 1, 0], [1, 1, 1, 1, 8])  # 8 still work
        >>> fit = bc.fit_mle("exponential", data)
        >>> fit.predict_life(seed=1)["median"].round(-1).to_dict()  # 210 (2 ** (1 / 4) - 1)
        {'all': 40.0}
        """
        prob = probability("prob", prob)
        self.generator(seed)  # only to check it: nothing is simulated
        return new_life(*self._to_predict(prob, at), prob, at)

    def predict_remaining(self, prob: float = 0.95, *, seed: Seed = None) -> pd.DataFrame:
        """The remaining life of one unit, for each row of removed or surviving units in the data.

        Parameters
        ----------
        prob
            The level of the equal-tailed prediction limits.
        seed
            It has no effect, since these quantiles are computed from the fit's draws without simulation.

        Returns
        -------
        DataFrame
            Any `group`, the `time` at which the units were last seen and their `count`; and `median`, `lower` and
            `upper` of one unit's life beyond that time.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> data = bc.LifeData.from_times([5, 10, 15, 20, 20], [1, 1, 1, 1, 0], [1, 1, 1, 1, 8])  # 8 still work
        >>> fit = bc.fit_mle("exponential", data)
        >>> fit.predict_remaining(seed=1)[["time", "median"]].round(-1).values.tolist()
        [[20.0, 40.0]]
        """
        prob = probability("prob", prob)
        self.generator(seed)  # only to check it: nothing is simulated
        return remaining_life(*self._to_predict(prob), prob)

    @clocked("Predicting")
    def predict_failures(
        self, by: float, prob: float = 0.95, *, removed: bool = True, seed: Seed = None
    ) -> pd.DataFrame:
        """How many of the units last seen working will have failed by an age.

        It is a `forecast` that follows each unit to that age. For a time from now, use `forecast` itself.

        Parameters
        ----------
        by
            The age, in the data's unit.
        prob
            The level of the equal-tailed prediction limits.
        removed
            Whether to count units that left early too, or only those that lasted to the end of their group's test.
        seed
            The seed for the simulated outcomes. By default a fixed seed is used.

        Returns
        -------
        DataFrame
            For each group, the units `working`, and the `mean`, `median`, `lower` and `upper` of their failures, as
            for `forecast`.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> data = bc.LifeData.from_times([5, 10, 15, 20, 20], [1, 1, 1, 1, 0], [1, 1, 1, 1, 8])  # 8 still work
        >>> fit = bc.fit_mle("exponential", data)
        >>> fit.predict_failures(35, seed=1)[["working", "mean"]].round().values.tolist()
        [[8.0, 2.0]]
        """
        request = failures_by_an_age(self.problem, number("by", by, positive=True), prob, removed)
        return by_group(request, self.answer(request, None, seed))

    def predict_next(
        self, k: int | Sequence[int] = 1, prob: float = 0.95, *, among: str = "all", seed: Seed = None
    ) -> pd.DataFrame:
        """The age at which a further failure comes.

        Parameters
        ----------
        k
            Which further failure, counting from 1; or a list of them.
        prob
            The level of the equal-tailed prediction limits.
        among
            The units whose failures count. `"all"` is the removed and surviving units. `"survivors"` is those that
            lasted to the end of their group's test. `"stage"` treats apart each set of units removed at one time.
        seed
            The seed for the simulated outcomes. By default a fixed seed is used.

        Returns
        -------
        DataFrame
            For each `k`, the `units` that it is counted among, and `median`, `lower` and `upper`. By stage, also
            `removed_at` and any `group`.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> data = bc.LifeData.from_times([5, 10, 15, 20, 20], [1, 1, 1, 1, 0], [1, 1, 1, 1, 8])  # 8 still work
        >>> fit = bc.fit_mle("exponential", data)
        >>> fit.predict_next(seed=1)["median"].round().to_dict()  # an eighth of a new unit's life from now
        {1: 25.0}
        """
        prob = probability("prob", prob)
        rng = self.generator(seed)
        return next_failures(*self._to_predict(prob), k, prob, among, rng)

    def predict_end(self, rest: Scheme | str | None = None, prob: float = 0.95, *, seed: Seed = None) -> pd.Series:
        """The time at which a running test will end, measured from the start of the test.

        Parameters
        ----------
        rest
            The censoring scheme for the survivors. Failures count from now, so `TypeII(5)` waits for five more, but
            times count from the start of the test. By default the test runs until the last survivor fails.
        prob
            The level of the equal-tailed prediction limits.
        seed
            The seed for the simulated outcomes. By default a fixed seed is used.

        Returns
        -------
        Series
            `median`, `lower` and `upper`.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> data = bc.LifeData.from_times([5, 10, 15, 20, 20], [1, 1, 1, 1, 0], [1, 1, 1, 1, 8])  # 8 still work
        >>> fit = bc.fit_mle("exponential", data)
        >>> round(float(fit.predict_end(bc.TypeII(2), seed=1)["median"]), -1)
        30.0
        """
        rest, prob = None if rest is None else as_scheme(rest), probability("prob", prob)
        rng = self.generator(seed)
        return end_of_test(*self._to_predict(prob), rest, prob, rng)

    def predict_test(
        self,
        scheme: Scheme | str,
        units: Any = None,
        prob: float = 0.95,
        *,
        k: int | Sequence[int] | None = None,
        at: Any = None,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """The time of each failure of a future test, and of its end.

        Under inspections, a failure's time is that of the inspection that finds it.

        Parameters
        ----------
        scheme
            The censoring scheme of the future test.
        units
            The number of units, or a dict by group. The default is the number that the scheme fixes. If the scheme
            fixes none, or the fit has groups, the default is the number in the fitted data.
        prob
            The level of the equal-tailed prediction limits.
        k
            Which failure, counting from 1; or a list of them. By default, all with a chance of 5% or more.
        at
            Conditions, for a model with a formula: a dict such as `{"temp": 40}`, or a stress profile. By default, the
            covariates' mean.
        seed
            The seed for the simulated outcomes. By default a fixed seed is used.

        Returns
        -------
        DataFrame
            For each failure and the `end`, the `chance` of reaching it; and `median`, `lower` and `upper` among the
            tests that do.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> data = bc.LifeData.from_times([5, 10, 15, 20, 20], [1, 1, 1, 1, 0], [1, 1, 1, 1, 8])  # 8 still work
        >>> fit = bc.fit_mle("exponential", data)
        >>> fit.predict_test(bc.TypeII(2), 4, seed=1)["median"].round(-1).to_dict()
        {1: 10.0, 2: 30.0, 'end': 30.0}
        """
        scheme, prob = as_scheme(scheme), probability("prob", prob)
        self.problem.refuse_repairs("predict_test", "Use forecast, with the new systems as fleet=.")
        rng = self.generator(seed)
        return future_test(*self._to_predict(prob, at), scheme, units, k, prob, at, rng)
