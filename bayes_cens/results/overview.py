"""A fit's estimates as they are printed, whether by `print`, the command line or the report."""

from __future__ import annotations

from typing import Any, NamedTuple

import pandas as pd

from .._util.display import Card
from ..likelihood.problem import Problem


class Overview(NamedTuple):
    table: pd.DataFrame  # the summary of the parameters, and then of any further quantities
    estimates: list[str | pd.DataFrame]  # that table as it is shown, among lines on the method and its checks
    warnings: tuple[str, ...]
    priors: list[str]
    details: dict[str, Any]  # what the command line's JSON holds beside the table
    notes: tuple[str, ...] = ()  # remarks on the limits that a conclusion should repeat

    def card(self, problem: Problem) -> Card:
        return Card([*problem.describe(), *self.priors, *self.estimates], (*problem.doubts, *self.warnings))
