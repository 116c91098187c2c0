"""The pointwise log-likelihood as an array that xarray works out only when, and where, it is read."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing

from .. import limits
from .._util.arguments import Array
from ..likelihood.likelihood import pointwise
from ..likelihood.problem import Problem


@dataclass
class Pointwise(BackendArray):  # type: ignore[misc]
    """The log-likelihood at each draw, shape (chains, draws, entries).

    Entry i is `count[i]` times the log-likelihood of the unit at `unit[i]` in `problem.rows.last`; or 0 if that is -1.
    """

    problem: Problem
    theta: Array
    unit: Array
    count: Array

    def __post_init__(self) -> None:
        self.shape, self.dtype = (*self.theta.shape[:2], len(self.unit)), np.dtype(float)

    def lazily(self) -> Any:
        return indexing.MemoryCachedArray(indexing.LazilyIndexedArray(self))

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self.values)

    def values(self, key: tuple[Any, ...] = (slice(None),) * 3) -> Array:
        theta, chosen, count = self.theta[key[:2]], self.unit[key[2]], np.ravel(self.count[key[2]])
        n_draws, has_units = theta[..., 0].size, np.ravel(chosen) >= 0
        limits.check("pointwise log-likelihoods", n_draws * chosen.size, limits.CELLS, "Thin the draws, or use bc.loo.")
        distinct, same_as = np.unique(np.ravel(chosen)[has_units], return_inverse=True)
        rows = self.problem.rows.of_units(distinct)
        table = pointwise(self.problem.layout, rows, theta.reshape(n_draws, theta.shape[-1]))
        table = table if np.array_equal(same_as, np.arange(len(distinct))) else table[:, same_as]
        table *= count[has_units]
        if not has_units.all():
            table, of_units = np.zeros((n_draws, chosen.size)), table
            table[:, has_units] = of_units
        return table.reshape((*theta.shape[:-1], *chosen.shape))
