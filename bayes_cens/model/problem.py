"""A model paired with data."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._util.arguments import Array
from ..data import causes
from ..data.causes import modes_in
from ..data.life_data import LifeData, refuse
from ..data.records import Records
from ..errors import DataWarning, InputError, warn
from ..lifetimes.lifetime import LOG_ZERO
from .layout import Layout
from .likelihood import Likelihood
from .model import Model, as_model
from .regression.covariates import with_groups


@dataclass(frozen=True, eq=False)
class Problem:
    """A model paired with data, checked once and in the form that engines take."""

    model: Model
    data: LifeData
    layout: Layout
    rows: Records
    doubtful_causes: tuple[str, ...] = ()

    @classmethod
    def of(cls, model: Any, data: Any, resolution: float | None = None) -> Problem:
        model = as_model(model)
        if not isinstance(data, LifeData):
            raise InputError(f"data must be a LifeData, not a {type(data).__name__}. Make one with bc.read(...).")
        data = data if resolution is None else data.replace(resolution=resolution)
        data = _groups_as_covariate(model.formula, data) if model.formula and data.groups else data
        doubtful: list[str] = []
        if model.family.awaits_causes:
            tests = [data, *(test.data for test in model.earlier_tests)]
            model = model.with_causes(modes_in(cause for test in tests for cause in test.causes))
            doubtful = causes.doubts(model.family.modes)
        layout = Layout.of(model, data)
        if (at_zero := (data.upper == 0) & (data.count > 0)).any():
            refuse(
                at_zero & ~_regular_at_zero(layout)[data.group],
                lambda i: f"Row {i + 1}",
                lambda i: (
                    f"a unit fails at time 0, where the {model.family.name} density is 0 or infinite. If times "
                    "are rounded, give resolution= (such as 0.01 for two decimals) to read them as intervals."
                ),
            )
        rows = Records.of(data, layout.design.x if layout.design else None, model.family.modes)
        return cls(model, data, layout, rows, tuple(doubtful))

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood.of(self.layout, self.rows)

    @cached_property
    def earlier_rows(self) -> Records | None:
        """Those of the tests whose posterior is this one's prior."""
        if (earlier := self.model.earlier) is None:
            return None
        has_groups = any(len(test.data.groups) > 1 for test in earlier.tests)
        ways = [self.model, *([] if has_groups else [self.model.replace(shared=(), priors=None)])]
        if earlier.model not in (model.describe() for model in ways):
            raise InputError(
                f"The earlier posterior is of the model '{earlier.model}', so it cannot be the prior of "
                f"'{self.model.describe()}'. Fit the earlier test with this model first."
            )
        return earlier.rows(self.layout.groups, self.layout.design, self.model.family.modes)

    @property
    def in_formula(self) -> list[str]:
        """The columns that the model uses as covariates."""
        return self.layout.design.columns if self.layout.design else []

    @property
    def doubts(self) -> tuple[str, ...]:
        """Why the data may mean something other than what this model takes them to."""
        of_terms = self.layout.design.doubts if self.layout.design else ()
        return (*self.data.columns.open_doubts(self.in_formula), *of_terms, *self.doubtful_causes)

    def warned(self) -> Problem:
        """Issue a DataWarning for each doubt. A public function does so once, before its work."""
        for message in self.doubts:
            warn(message, DataWarning)
        return self

    def describe(self) -> list[str]:
        """The lines that every printed result starts with."""
        return [*self.data.describe(self.in_formula), *self.describe_model()]

    def describe_model(self) -> list[str]:
        lines = [f"Model: {self.model.describe()}"]
        if len(modes_in(self.data.causes)) > 1 and not self.model.family.modes:
            lines.append("This model ignores the recorded causes. bc.Competing gives each a lifetime of its own")
        if self.model.family.modes and not self.rows.has_causes:
            lines.append("No cause is on record, so the modes' names are only labels: check which is which")
        if design := self.layout.design:
            mean = "the covariates' mean" + (" in the first test" if self.model.earlier else "")
            lines.append(f"Time parameters are at {mean}; life is multiplied by exp(coef x term)")
            lines += [f"arrhenius reads {name!r} as {unit}" for name, unit in design.temperatures.items()]
        return lines


def _groups_as_covariate(formula: str, data: LifeData) -> LifeData:
    """If a formula names the groups, as "group" or by their column, they differ through its terms alone."""
    table = with_groups(formula, data.covariates, data.group, data.groups, data.columns.roles.get("group"))
    return data if table is None else data.replace(group=None, covariates=table)


def _regular_at_zero(layout: Layout) -> Array:
    """For each group, whether the density tends to a finite, positive value at 0 whatever the parameters."""
    u = layout.predictor.by_group(np.outer([-0.7, 0.1, 0.9], np.ones(layout.size)))
    near, nearer = (layout.lifetime.value("exact", np.float64(y), u) for y in (LOG_ZERO / 2, LOG_ZERO))
    with np.errstate(invalid="ignore"):
        return np.all(np.abs(near - nearer) < 1e-6, axis=0)
