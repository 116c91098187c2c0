"""A model paired with data."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._arguments import Array
from ..data import LifeData, refuse
from ..errors import InputError
from ..families.family import LOG_ZERO
from ..records import Records
from .layout import Layout
from .likelihood import Likelihood
from .model import Model, as_model


@dataclass(frozen=True, eq=False)
class Problem:
    """A model paired with data, checked once and in the form that engines take."""

    model: Model
    data: LifeData
    layout: Layout
    rows: Records

    @classmethod
    def of(cls, model: Any, data: Any, resolution: float | None = None) -> Problem:
        model = as_model(model)
        if not isinstance(data, LifeData):
            raise InputError(f"data must be a LifeData, not a {type(data).__name__}. Make one with bc.read(...).")
        data = data if resolution is None else data.replace(resolution=resolution)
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
        return cls(model, data, layout, Records.of(data, layout.design.x if layout.design else None))

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood.of(self.layout, self.rows)

    def describe(self) -> list[str]:
        """The lines that every printed result starts with."""
        note = ["Time parameters are at the covariates' mean; life is multiplied by exp(coef x term)"]
        return [
            *self.data.describe(),
            f"Model: {self.model.describe()}",
            *(note if self.layout.design else []),
        ]


def _regular_at_zero(layout: Layout) -> Array:
    """For each group, whether the density tends to a finite, positive value at 0 whatever the parameters."""
    u = layout.unpack(np.outer([-0.7, 0.1, 0.9], np.ones(layout.size)))
    near, nearer = (layout.family.value("exact", np.float64(y), u) for y in (LOG_ZERO / 2, LOG_ZERO))
    with np.errstate(invalid="ignore"):
        return np.all(np.abs(near - nearer) < 1e-6, axis=0)
