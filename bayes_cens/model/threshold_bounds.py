"""The upper bound of a threshold: nothing fails before it, so it precedes every failure that it delays."""

from __future__ import annotations

import numpy as np

from .._util.arguments import Array
from ..data.causes import in_mask
from ..data.records import Records
from ..formulas.kernels import as_is, kernel
from ..lifetimes import Lifetime
from ..lifetimes.composed.graphs import threshold_of
from ..lifetimes.parameters import AT_THE_END
from .layout import Layout

GAP = 1e-9  # a parameter at its upper bound stays this share short of it, where the density would be 0 or infinite


def log_upper_bounds(layout: Layout, rows: Records) -> Array:
    """Log upper bounds, shape (tests, positions); infinite for all but the thresholds that no formula moves."""
    upper_bounds, lifetime = np.full((rows.n_tests, layout.size + 1), np.inf), layout.lifetime
    for j in (j for j in lifetime.thresholds if not layout.is_moved(j)):
        failed = rows.take(delayed_by(lifetime, j, rows))
        with np.errstate(divide="ignore"):
            np.minimum.at(upper_bounds, (failed.test, layout.predictor.index[failed.group, j]), np.log(failed.upper))
    return upper_bounds[:, :-1]  # the spare column took those of fixed thresholds


def delayed_by(lifetime: Lifetime, j: int, rows: Records) -> Array:
    """Whether each row is a failure that could not have come before the threshold that is parameter `j`."""
    only_this = [np.float64(1 if k == j else -AT_THE_END) for k in range(len(lifetime.specs))]
    masks = np.zeros(len(rows), int) if rows.cause is None else rows.cause
    delays = np.zeros(len(rows), bool)
    for mask in np.unique(masks).tolist():
        graph = threshold_of(lifetime.graphs, in_mask(mask, rows.modes))
        delays[masks == mask] = kernel(graph, (), lifetime.variables)(as_is, *only_this)[0] > 0
    return delays & rows.failed
