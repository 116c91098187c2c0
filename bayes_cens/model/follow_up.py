"""Whether a test ran long enough to tell units that never fail from units that fail late."""

from __future__ import annotations

import numpy as np

from .._util.arguments import Array
from ..data.records import Records
from .layout import Layout
from .life import Life

MOST_UNFAILED = 0.1  # of the units that can fail, at the last time seen; with more, S(t) has not levelled off
_MOST_CONDITIONS = 50  # the rows with the latest times, which are tried under covariates


def unfailed(layout: Layout, rows: Records, theta: Array) -> dict[int, Array]:
    """For each position that is a fraction: the share of susceptible units unfailed at the end, shape (draws,)."""
    found: dict[int, Array] = {}
    for leaf in layout.lifetime.leaves:
        for j in leaf.fractions:
            positions, last = layout.predictor.index[rows.group, j], rows.exit_time
            for position in np.unique(positions[positions < layout.size]).tolist():
                latest = np.flatnonzero(positions == position)
                latest = latest[np.argsort(-last[latest])[:_MOST_CONDITIONS]]
                life = Life.of(layout, None if rows.x is None else rows.x[latest])
                units = life.at(theta, rows.group[latest])
                u, age = units.u, units.age_of(leaf, last[latest])
                age = np.maximum(age - sum(np.exp(u[k]) for k in leaf.thresholds), 0)
                share = np.exp(leaf.lifetime.log_survival(age, [u[k] for k in leaf.slots]).min(axis=-1))
                found[position] = np.maximum(found.get(position, 0), share)
    return found


def too_short(name: str, evidence: str) -> str:
    return (
        f"The follow-up is too short to tell units that never fail from units that fail late: {evidence}. So {name}, "
        "and any result beyond the last observed time, depend on the assumed tail of the family. Observe the units "
        f"for longer, or give {name} an informative prior."
    )
