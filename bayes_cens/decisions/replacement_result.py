"""The result of `optimal_replacement`: its text, and its saved form."""

from __future__ import annotations

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from .._util.digits import rounded
from .._util.display import Card, Shown
from .._util.files import PathLike, write_atomically
from ..saving import envelope, specs

_TABLES = ("table", "curve")


@dataclass(frozen=True, eq=False, repr=False)
class Replacement(Shown):
    """The best age at which to replace a unit or overhaul a system, from `optimal_replacement`.

    Cost rates are per unit of time in the long run: at the estimates, or their means over a posterior.

    Attributes
    ----------
    time
        The age with the least cost rate. It is infinite if no age is better than running to failure.
    cost_rate
        The cost rate at that age.
    near_optimal
        The least and the greatest age around `time` between which the cost rate is within 1% of the best.
    run_to_failure
        The cost rate with no planned replacement or overhaul. It is infinite if repairs grow ever more frequent.
    saving
        The share of that cost rate which is saved, 1 - `cost_rate` / `run_to_failure`.
    prob_never_pays
        The probability that no age saves anything, as when the hazard does not rise.
    prob_loss
        The probability that the age `time` costs more than running to failure.
    table
        `cost_rate`, `run_to_failure` and `saving`, with the columns `estimate`, `lower` and `upper`.
    curve
        For each `age`, the `cost_rate` and its `lower` and `upper` limits.
    warnings
        The fit's warnings, and any about extrapolation.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> best = bc.optimal_replacement(bc.fit_mle("weibull", bc.load_dataset("ball_bearings")), planned=1, unplanned=5)
    >>> round(best.saving, 2)
    0.3
    """

    time: float
    near_optimal: tuple[float, float]
    prob_never_pays: float
    prob_loss: float
    table: pd.DataFrame
    curve: pd.DataFrame
    planned: float
    unplanned: float
    prob: float
    is_overhaul: bool
    conditions: str  # such as " at temp=40"
    time_unit: str | None
    how: str  # what the limits come from
    warnings: tuple[str, ...]

    @property
    def cost_rate(self) -> float:
        return float(self.table.estimate["cost_rate"])

    @property
    def run_to_failure(self) -> float:
        return float(self.table.estimate["run_to_failure"])

    @property
    def saving(self) -> float:
        return float(self.table.estimate["saving"])

    @property
    def verdict(self) -> str:
        """The decision, in one sentence."""
        age = f"{rounded(self.time)} {self.time_unit or ''}".rstrip()
        if self.is_overhaul:
            return f"Overhaul every {age}" if self.time < np.inf else "Overhauls do not pay: only repair the failures"
        return f"Replace at the age {age}" if self.time < np.inf else "Planned replacement does not pay: run to failure"

    def card(self) -> Card:
        policy, action, failure = (
            ("Overhaul interval", "An overhaul", "a repair")
            if self.is_overhaul
            else ("Age replacement", "A planned replacement", "a failure")
        )
        lines = [f"{policy}{self.conditions}. {action} costs {self.planned:g}, and {failure} {self.unplanned:g}"]
        lines.append(self.verdict)
        if self.time < np.inf:
            first, last = self.near_optimal
            ending = f"to {rounded(last)}" if last < np.inf else "on"
            lines.append(f"Ages from {rounded(first)} {ending} cost within 1% of the best")
        per = self.time_unit.removesuffix("s") if self.time_unit else "unit of time"
        notes = [f"Cost rates are per {per}, in the long run. The {self.prob * 100:g}% limits are from {self.how}"]
        if self.run_to_failure == np.inf:
            notes.append("Without overhauls the rate of repairs may grow without limit, so that cost rate is infinite")
        elif self.run_to_failure == 0 and self.is_overhaul:
            notes.append("Without overhauls the rate of repairs tends to 0, and so does the cost rate")
        notes.append(f"Probability that no age costs less than running to failure: {self.prob_never_pays:.3f}")
        if self.time < np.inf:
            notes.append(f"Probability that this age costs more than running to failure: {self.prob_loss:.3f}")
        return Card([*lines, self.table, *notes], self.warnings)

    def save(self, path: PathLike) -> Path:
        """Write the result, without the fit, to a JSON file that `load` reads.

        Parameters
        ----------
        path
            The file, which is replaced if it exists.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> fit = bc.fit_mle("weibull", bc.load_dataset("ball_bearings"))
        >>> round(bc.load(bc.optimal_replacement(fit, planned=1, unplanned=5).save("replacement.json")).time)
        41
        """
        content = {field.name: getattr(self, field.name) for field in fields(self)}
        content |= {name: specs.frame_spec(content[name].reset_index()) for name in _TABLES}
        content |= {name: specs.numbers(content[name]) for name in ("time", "near_optimal")}
        return write_atomically(path, envelope.wrap("replacement", content))

    @classmethod
    def restore(cls, content: dict[str, Any]) -> Self:
        tables = {name: specs.frame_from(content[name]).set_index(content[name][0]["name"]) for name in _TABLES}
        first, last = specs.array(content["near_optimal"]).tolist()
        others: dict[str, Any] = {
            "time": float(content["time"]),
            "near_optimal": (first, last),
            "warnings": tuple(content["warnings"]),
        }
        return cls(**content | tables | others)
