"""`forecast`, which every kind of fit has."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from .._util.arguments import Seed, generator, whole
from .._util.progress import clocked
from ..errors import InputError, warn
from ..likelihood.problem import Problem
from .fleet import Fleet
from .plausible import Plausible
from .request import Request

LEAST_DRAWS = 100


class Forecaster:
    """A fit says which parameters are plausible, and gets the rest from here."""

    problem: Problem

    def _plausible(self, draws: int | None, rng: np.random.Generator) -> Plausible:
        raise NotImplementedError

    def _rng(self, seed: Seed) -> np.random.Generator:
        return generator(seed)

    @clocked("Forecasting")
    def forecast(
        self,
        horizon: float | Sequence[float],
        prob: float = 0.95,
        *,
        cumulative: bool = True,
        by: str | Sequence[str] | None = None,
        warranty: float | None = None,
        cost: float | Mapping[Any, float] | None = None,
        shipments: Any = None,
        fleet: Any = None,
        draws: int | None = None,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """How many of the units last seen working will fail in the time to come, each from its own age.

        Failed units are not replaced.

        Parameters
        ----------
        horizon
            A time from now in the data's unit, or a rising list of them. Each gets a row.
        prob
            The level of the limits.
        cumulative
            Whether a row counts the failures from now on, or only those since the horizon before it.
        by
            "group", "cause", "age" or a covariate, or a list of them. The total is the row "(all)".
        warranty
            The age past which a failure does not count.
        cost
            Of one failure, or a dict by cause. It adds `cost_mean`, `cost_lower` and `cost_upper`.
        shipments
            New units: a dict of counts by the time from now at which they enter service, or for a warranty chart by
            period. With groups or covariates, a data frame of `time`, `count` and those.
        fleet
            Other units, in place of the data's survivors: a data frame of `age`, `count` and any group and covariates,
            or a `LifeData`.
        draws
            How many values of the parameters. By default 2,000 bootstrap refits, or 4,000 of a posterior's draws.
        seed
            The same seed gives the same limits.

        Returns
        -------
        DataFrame
            The units `working`, and the `mean` number of failures: at the estimates, or over a posterior. `median`,
            `lower` and `upper` allow for both chance and the uncertainty of the parameters.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> data = bc.LifeData.from_times([20, 45, 70, 90, 50, 100], [1, 1, 1, 1, 0, 0], [2, 3, 3, 4, 100, 200])
        >>> bc.fit_mle("exponential", data).forecast(50, seed=1)[["working", "mean"]].round(2).values.tolist()
        [[300.0, 6.91]]
        """
        parts = [Fleet.surviving(self.problem) if fleet is None else Fleet.given(self.problem, fleet)]
        units = Fleet.join([*parts, *([] if shipments is None else [Fleet.shipped(self.problem, shipments)])])
        if not len(units):
            raise InputError("No unit is still working, so none is left to fail. Give others as fleet= or shipments=.")
        return self._answer(Request.of(self.problem, units, horizon, prob, cumulative, by, warranty, cost), draws, seed)

    def _answer(self, request: Request, draws: int | None, seed: Seed) -> pd.DataFrame:
        rng = self._rng(seed)
        plausible = self._plausible(None if draws is None else whole("draws", draws, LEAST_DRAWS, limits.DRAWS), rng)
        table = request.answer(plausible, rng)
        for message in (*plausible.warnings, *plausible.too_few_for(request.prob, "Raise draws=."), *request.doubts()):
            warn(message)
        return table
