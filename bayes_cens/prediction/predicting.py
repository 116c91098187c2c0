"""The `predict_` methods, which every kind of fit has."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from .._util.arguments import Seed, number, probability
from ..errors import warn
from ..likelihood.problem import Problem
from ..schemes import Scheme
from ..simulation.simulator import as_scheme
from .draws import Draws
from .forecaster import Forecaster
from .order_statistics import end_of_test, future_test, next_failures
from .units import further_failures, new_life, remaining_life


class Predicting(Forecaster):
    """A posterior predicts over its draws, and any other fit over the refits of a bootstrap."""

    if TYPE_CHECKING:

        @property
        def warnings(self) -> tuple[str, ...]: ...

    @property
    def _warnings_to_repeat(self) -> tuple[str, ...]:
        """The fit's warnings, worded for a result that is computed from the fit."""
        return self.warnings

    def _warned(self) -> Self:
        """Issue the fit's warnings. Every prediction, check or plan that rests on a fit does so, once."""
        for message in self._warnings_to_repeat:
            warn(message)
        return self

    def _predicting(self, prob: float, rng: np.random.Generator) -> tuple[Problem, Draws]:
        raise NotImplementedError

    def predict_life(self, prob: float = 0.95, at: Any = None, *, seed: Seed = None) -> pd.DataFrame:
        """The life of a new unit of each group.

        Parameters
        ----------
        prob
            The chance that the outcome lies between the limits, with equal tails.
        at
            Conditions, for a model with a formula: a dict such as `{"temp": 40}`, or a stress profile. By default, the
            covariates' mean.
        seed
            The same seed gives the same result. A posterior uses its own by default.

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
        rng = self._rng(seed)
        return new_life(*self._predicting(prob, rng), prob, at)

    def predict_remaining(self, prob: float = 0.95, *, seed: Seed = None) -> pd.DataFrame:
        """The further life of a removed or surviving unit, for each row of them.

        Parameters
        ----------
        prob
            The chance that the outcome lies between the limits, with equal tails.
        seed
            The same seed gives the same result. A posterior uses its own by default.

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
        rng = self._rng(seed)
        return remaining_life(*self._predicting(prob, rng), prob)

    def predict_failures(
        self, by: float, prob: float = 0.95, *, removed: bool = True, seed: Seed = None
    ) -> pd.DataFrame:
        """How many of the units last seen working will have failed by an age.

        For a time from now, in a fleet of many ages, see `forecast`.

        Parameters
        ----------
        by
            The age, in the data's unit.
        prob
            The chance that the outcome lies between the limits, with equal tails.
        removed
            Whether to count units that left early too, or only those that lasted to the end of their group's test.
        seed
            The same seed gives the same result. A posterior uses its own by default.

        Returns
        -------
        DataFrame
            For each group, the units `working`, and the `mean`, `median`, `lower` and `upper` of their failures.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> data = bc.LifeData.from_times([5, 10, 15, 20, 20], [1, 1, 1, 1, 0], [1, 1, 1, 1, 8])  # 8 still work
        >>> fit = bc.fit_mle("exponential", data)
        >>> fit.predict_failures(35, seed=1)[["working", "mean"]].round().values.tolist()
        [[8.0, 2.0]]
        """
        by, prob = number("by", by, positive=True), probability("prob", prob)
        rng = self._rng(seed)
        return further_failures(*self._predicting(prob, rng), by, prob, removed, rng)

    def predict_next(
        self, k: int | Sequence[int] = 1, prob: float = 0.95, *, among: str = "all", seed: Seed = None
    ) -> pd.DataFrame:
        """The age at which a further failure comes.

        Parameters
        ----------
        k
            Which further failure, counting from 1; or a list of them.
        prob
            The chance that the outcome lies between the limits, with equal tails.
        among
            `"all"` the removed and surviving units; the `"survivors"`, which lasted to the end of their group's test;
            or within each `"stage"`, the units of one group that left at one time.
        seed
            The same seed gives the same result. A posterior uses its own by default.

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
        rng = self._rng(seed)
        return next_failures(*self._predicting(prob, rng), k, prob, among, rng)

    def predict_end(self, rest: Scheme | str | None = None, prob: float = 0.95, *, seed: Seed = None) -> pd.Series:
        """When a test that is still running will end, on the test's clock.

        Parameters
        ----------
        rest
            The plan for its survivors, as a scheme or its text. Failures count from now, so `TypeII(5)` waits for five
            more; times are on the test's clock. By default it runs until the last survivor fails.
        prob
            The chance that the outcome lies between the limits, with equal tails.
        seed
            The same seed gives the same result. A posterior uses its own by default.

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
        rng = self._rng(seed)
        return end_of_test(*self._predicting(prob, rng), rest, prob, rng)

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

        A failure that the plan does not see as it happens has the time at which it is found.

        Parameters
        ----------
        scheme
            Its plan, as a scheme or its text.
        units
            A number, or a dict by group. By default as many as the plan fixes, or else as in the fitted test, which
            with groups always decides.
        prob
            The chance that the outcome lies between the limits, with equal tails.
        k
            Which failure, counting from 1; or a list of them. By default, all with a chance of 5% or more.
        at
            Conditions, for a model with a formula: a dict such as `{"temp": 40}`, or a stress profile. By default, the
            covariates' mean.
        seed
            The same seed gives the same result. A posterior uses its own by default.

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
        rng = self._rng(seed)
        return future_test(*self._predicting(prob, rng), scheme, units, k, prob, at, rng)
