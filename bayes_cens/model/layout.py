"""Where each free parameter sits in the vector `theta` that every engine works on.

`theta` holds the logs of positive parameters, so a change of time unit only shifts it. Its order is each
group's own parameters, then the shared ones, then any regression coefficients.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from .._util.arguments import Array, number
from .._util.labels import label_of
from ..data import LifeData
from ..errors import InputError, listed, unknown
from .covariates import Design
from .model import COEFFICIENT, Model, split_key


@lru_cache(maxsize=64)
def _index(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(list(names))  # slow enough to show in a small fit


class Layout:
    """A model's free parameters for a given list of groups."""

    def __init__(self, model: Model, groups: Sequence[str] = (), design: Design | None = None):
        self.model, self.family, self.groups, self.design = model, model.family, tuple(groups), design
        self.n_groups = len(groups) or 1
        parameters = self.family.parameters
        known = np.full((self.n_groups, len(parameters)), np.nan)
        for key, value in sorted(model.fixed.items(), key=lambda item: "[" in item[0]):
            name, label = split_key(key)
            j = parameters.index(name)
            k = slice(None) if label is None else self.group_position(label)
            known[k, j] = np.log(value) if self.family.positive[j] else value
        free = np.isnan(known)
        common = [name in model.shared or self.n_groups == 1 for name in parameters]
        # The owner of a position: its family parameter, and its group or None if it serves all groups.
        self.owners: list[tuple[int, int | None]] = [
            (j, k) for k in range(self.n_groups) for j in range(len(parameters)) if free[k, j] and not common[j]
        ]
        self.owners += [(j, None) for j in range(len(parameters)) if common[j] and free[0, j]]
        terms = design.terms if design else []
        self.names = [parameters[j] + ("" if k is None else f"[{groups[k]}]") for j, k in self.owners]
        self.names += [f"{COEFFICIENT}[{term}]" for term in terms]
        self.size, self.n_base = len(self.names), len(self.owners)
        self.index = np.full(known.shape, self.size)  # fixed values point one past the end
        for position, (j, owner) in enumerate(self.owners):
            self.index[slice(None) if owner is None else owner, j] = position
        self.known, self.free = np.where(free, 0.0, known), free
        self.all_free = bool(free.all())
        self.positive = np.array([self.family.positive[j] for j, _ in self.owners] + [False] * len(terms), bool)
        # A change of this size in a position matters about as much as in any other.
        self.scale = np.concatenate([np.ones(self.n_base), 1 / design.spread if design else []])

    @classmethod
    def of(cls, model: Model, data: LifeData) -> Layout:
        design = Design(model.formula, data.covariates, data.count, data.columns.units) if model.formula else None
        return cls(model, data.groups, design)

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
        positions = [self.index[groups[k or 0], j] for j, k in part.owners]
        return part, np.array([*positions, *range(self.n_base, self.size)], np.intp)

    def group_position(self, label: Any) -> int:
        if label_of(label) not in self.groups:
            raise InputError(unknown("group", label, self.groups))
        return self.groups.index(label_of(label))

    def positions(self, key: str) -> list[int]:
        """The positions that a key such as "rate" or "rate[X]" covers."""
        name, label = split_key(key)
        if label is not None and self.groups == (label,) and name != COEFFICIENT:
            label = None
        covered = [i for i, own in enumerate(map(split_key, self.names)) if own[0] == name and label in (None, own[1])]
        if not covered:
            raise InputError(unknown("free parameter", key, self.names))
        return covered

    def pack(self, values: Any, what: str = "truth") -> Array:
        """`theta` from natural values by name. A key without a group covers every group."""
        if not isinstance(values, Mapping | pd.Series):
            raise InputError(f"{what} must be a dict with values for {listed(self.names)}; got {values!r}.")
        theta = np.full(self.size, np.nan)
        for key, value in sorted(values.items(), key=lambda item: "[" in str(item[0])):
            if self.model.fixed.get(key) == value:
                continue
            for i in self.positions(key):
                checked = number(f"{what}[{key!r}]", value, positive=self.positive[i])
                theta[i] = np.log(checked) if self.positive[i] else checked
        if missing := [name for name, value in zip(self.names, theta, strict=True) if np.isnan(value)]:
            raise InputError(f"{what} gives no value for {listed(missing)}.")
        return theta

    def natural(self, theta: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.where(self.positive, np.exp(theta), theta)

    def slope(self, theta: Array) -> Array:
        """Derivative of the natural values with respect to `theta`."""
        return np.where(self.positive, self.natural(theta), 1.0)

    def unpack(self, theta: Array) -> list[Array]:
        """Each family parameter, unconstrained, with a last axis over the groups."""
        if self.all_free:
            return [theta[..., column] for column in self.index.T]
        padded = np.concatenate([theta, np.zeros((*theta.shape[:-1], 1))], axis=-1)
        return [padded[..., column] + known for column, known in zip(self.index.T, self.known.T, strict=True)]

    def parameters_at(self, theta: Array, group: Any, x: Array | None = None) -> list[Array]:
        """Each family parameter for one group and row of the design, or with a last axis over arrays of them."""
        u = [value[..., group] for value in self.unpack(theta)]
        return u if x is None else self.stretch(u, theta[..., self.n_base :] @ x.T)

    def jacobian(self, group: Array, x: Array | None) -> Array:
        """The derivative of `cells` with respect to `theta`, as (cells, family parameters, positions)."""
        chain = (self.index[group][:, :, None] == np.arange(self.size)).astype(float)
        if x is not None:
            chain[:, :, self.n_base :] = self.family.time_power[:, None] * x[:, None, :]
        return chain

    def stretch(self, u: Sequence[Array], log_factor: Any) -> list[Array]:
        """The parameters of lifetimes that are `exp(log_factor)` times as long."""
        return [
            value + power * log_factor if power else value
            for value, power in zip(u, self.family.time_power, strict=True)
        ]

    def conditions(self, at: Mapping[str, Any] | None) -> Array | None:
        """The design row of some conditions. None stands for the data's average."""
        if at is not None and self.design is None:
            raise InputError("at= sets covariates, but the model has no formula.")
        return None if at is None or self.design is None else self.design.at(at)
