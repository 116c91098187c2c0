"""Where each free parameter sits in the vector `theta` that every engine works on.

`theta` holds unconstrained values, such as the logs of positive parameters, so a change of time unit only shifts it.
Its order is each group's own parameters, then the shared ones, then any regression coefficients.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from .._util.arguments import Array
from .._util.labels import label_of
from ..data import LifeData
from ..data.records import Records
from ..errors import InputError, listed, unknown
from ..lifetimes.parameters import REAL, ParameterSpec, Supports
from .keys import COEFFICIENT, split_key
from .model import Model
from .predictor import Predictor
from .regression.covariates import Design


@lru_cache(maxsize=64)
def _index(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(list(names))  # slow enough to show in a small fit


class Layout:
    """A model's free parameters for a given list of groups."""

    def __init__(self, model: Model, groups: Sequence[str] = (), design: Design | None = None):
        self.model, self.lifetime, self.groups, self.design = model, model.family, tuple(groups), design
        if self.lifetime.awaits_causes:
            raise InputError(f"Nothing here names the modes of {self.lifetime.name}. Give Competing a dict by cause.")
        self.n_groups = len(groups) or 1
        fixed = self._fixed_values()
        self.owners = self._owners(free=np.isnan(fixed))
        terms = design.terms if design else []
        self.names = [self.lifetime.parameters[j] + ("" if k is None else f"[{groups[k]}]") for j, k in self.owners]
        self.names += [f"{COEFFICIENT}[{term}]" for term in terms]
        self.size = len(self.names)
        self.specs = [
            *(self.lifetime.specs[j] for j, _ in self.owners),
            *[ParameterSpec(COEFFICIENT, REAL)] * len(terms),
        ]
        self.supports = Supports(spec.support for spec in self.specs)
        # A change of this size in a position matters about as much as in any other.
        self.scale = np.concatenate([np.ones(len(self.owners)), 1 / design.spread if design else []])
        index = np.full(fixed.shape, self.size)
        for position, (j, owner) in enumerate(self.owners):
            index[slice(None) if owner is None else owner, j] = position
        loadings = np.outer(self.lifetime.time_power, np.ones(len(terms)))  # every covariate stretches time
        self.predictor = Predictor(index, np.where(np.isnan(fixed), 0.0, fixed), loadings, self.size)

    def _fixed_values(self) -> Array:
        """Unconstrained, as (groups, parameters); NaN where free."""
        parameters = self.lifetime.parameters
        fixed = np.full((self.n_groups, len(parameters)), np.nan)
        for key, value in sorted(self.model.fixed.items(), key=lambda item: "[" in item[0]):
            name, label = split_key(key)
            j = parameters.index(name)
            k = slice(None) if label is None else self.group_position(label)
            fixed[k, j] = self.lifetime.specs[j].unconstrained(value)
        self.lifetime.check_together(list(fixed.T))
        return fixed

    def _owners(self, free: Array) -> list[tuple[int, int | None]]:
        """For each position but the coefficients': its parameter, and its group or None if it serves them all."""
        common = [name in self.model.shared or self.n_groups == 1 for name in self.lifetime.parameters]
        own = [(j, k) for k in range(self.n_groups) for j in range(len(common)) if free[k, j] and not common[j]]
        return [*own, *((j, None) for j in range(len(common)) if common[j] and free[0, j])]

    @classmethod
    def of(cls, model: Model, data: LifeData) -> Layout:
        if not model.formula:
            return cls(model, data.groups)
        # After an earlier test, the parameters keep the meaning that its covariates gave them.
        first = model.earlier.tests[0].data if model.earlier else data
        design = Design(model.formula, first.covariates, first.count, first.columns.units)
        return cls(
            model, data.groups, design.on(data.covariates, data.count, data.columns.units) if model.earlier else design
        )

    @property
    def labels(self) -> pd.Index:
        """`names` as an index for results."""
        return _index(tuple(self.names)).view()

    @property
    def separable(self) -> bool:
        """Whether no parameter links the groups."""
        return self.n_groups > 1 and not self.design and all(k is not None for _, k in self.owners)

    def only(self, groups: Sequence[int]) -> tuple[Layout, Array]:
        """The layout of some groups on their own, and where its parameters sit in this one."""
        labels = [self.groups[k] for k in groups]
        fixed = {key: v for key, v in self.model.fixed.items() if split_key(key)[1] in (None, *labels)}
        part = Layout(self.model.replace(fixed=fixed, priors=None), labels, self.design)
        positions = [self.predictor.index[groups[k or 0], j] for j, k in part.owners]
        return part, np.array([*positions, *range(len(self.owners), self.size)], np.intp)

    def group_position(self, label: Any) -> int:
        if label_of(label) not in self.groups:
            raise InputError(unknown("group", label, self.groups))
        return self.groups.index(label_of(label))

    def positions(self, key: str) -> list[int]:
        """The positions that a key such as "rate" or "rate[X]" covers."""
        name, label = split_key(key)
        if label is not None and self.groups == (label,) and name != COEFFICIENT:
            label = None
        names = self.lifetime.named(name) or [name]
        covered = [i for i, own in enumerate(map(split_key, self.names)) if own[0] in names and label in (None, own[1])]
        if not covered:
            raise InputError(unknown("free parameter", key, self.names))
        return covered

    def pack(self, values: Any, what: str = "truth") -> Array:
        """`theta` from natural values by name. A key without a group covers every group."""
        if not isinstance(values, Mapping | pd.Series):
            raise InputError(f"{what} must be a dict with values for {listed(self.names)}; got {values!r}.")
        theta = np.full(self.size, np.nan)
        for key, value in sorted(values.items(), key=lambda item: ("[" in str(item[0]), "." in str(item[0]))):
            if self.model.fixed.get(key) == value:
                continue
            for i in self.positions(key):
                theta[i] = self.specs[i].unconstrained(self.specs[i].checked(f"{what}[{key!r}]", value))
        if missing := [name for name, value in zip(self.names, theta, strict=True) if np.isnan(value)]:
            raise InputError(f"{what} gives no value for {listed(missing)}.")
        self.lifetime.check_together(self.predictor.by_group(theta))
        return theta

    def natural(self, theta: Array) -> Array:
        return self.supports.natural(theta)

    def parameters_of(self, rows: Records, theta: Array) -> list[Array]:
        """The unconstrained parameters of each row, at its own test's `theta`."""
        return self.predictor.by_row(theta, rows.strata(self.n_groups), rows.x)

    def conditions(self, at: Mapping[str, Any] | None) -> Array | None:
        """The design row of some conditions. None stands for the data's average."""
        if at is not None and self.design is None:
            raise InputError("at= sets covariates, but the model has no formula.")
        return None if at is None or self.design is None else self.design.at(at)
