"""A plan for an accelerated test."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._util.display import Card, figure
from ...data.stress import Steps
from ...schemes import TypeI
from ..trial import Triable


@dataclass(frozen=True, eq=False, repr=False)
class StressPlan(Triable):
    """The best accelerated test that `optimal_stress_plan` found.

    Attributes
    ----------
    table
        For each level: its `units`, or its step's `start` and `end`; a unit's `chance` of failing there; and the
        `failures` to expect.
    value
        The large-sample variance of the log of the quantile at the use level.
    quantile
        The quantile at the use level, under the planning values.
    units
        The units, as `bc.simulate` and `expected_information` take them: a table of levels and counts, or for steps
        a number.
    stress
        The `Steps` of a step-stress test, or None.
    scheme
        The `TypeI` scheme that ends the test.
    references
        The variance and relative efficiency of other plans: "yours", from `compare`; "optimal", without the compromise;
        and "even", with equal steps, or equal units at one more level than is needed. An `efficiency` of 0.8 means
        that this plan is as precise as that plan with 80% of the units.
    trade_off
        The variance as a function of the lowest level, or of the first change time.
    criterion
        The criterion, in words.
    setting
        The lifetime, planning values and size, in words.
    warnings
        A caution, if too few failures are expected in total or at a level.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> model, guess = bc.Model("weibull", formula="arrhenius(temp)"), {"shape": 2, "scale": 5000, "coef": 0.7}
    >>> plan = bc.optimal_stress_plan(model, guess, units=100, duration=200, use=50, highest=120)
    >>> round(plan.quantile)  # the B10 life in use: 5000 * sqrt(-log(0.9))
    1623
    """

    table: pd.DataFrame
    value: float
    quantile: float
    units: pd.DataFrame | int
    stress: Steps | None
    scheme: TypeI
    references: pd.DataFrame
    trade_off: pd.Series
    criterion: str
    setting: str
    warnings: tuple[str, ...]

    @property
    def factor(self) -> float:
        """The quantile's 95% confidence limits will be about its estimate divided and multiplied by this factor."""
        with np.errstate(over="ignore"):
            return float(np.exp(ndtri(0.975) * np.sqrt(self.value)))

    def card(self) -> Card:
        precision = (
            f"The {self.criterion} is {figure(self.value)}. The quantile's 95% confidence limits will be about "
            f"{figure(self.quantile)} divided and multiplied by {self.factor:.3g}"
        )
        others = "Other plans, with that variance (value) and their efficiency relative to this plan"
        return Card([f"Planning for {self.setting}", self.table, precision, others, self.references], self.warnings)
