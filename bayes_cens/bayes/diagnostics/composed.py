"""Faults that only the posterior of a composed lifetime can have. Only failed checks are listed."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from ..._util.arguments import Array
from ...data.records import Records
from ...errors import listed
from ...model import follow_up
from ...model.layout import Layout
from ...model.threshold_bounds import log_upper_bounds
from ..log_posterior import LogPosterior
from ..sample import FOLLOW_UP, KIND_OF_REPAIR, Check, Sample

_DRAWS = 1000
_MOST_WITHOUT_A_PLATEAU = 0.25  # of the posterior
_WIDEST = 0.6  # of a 95% interval of the effectiveness of repairs
_ONE_TIME = 1e-3  # a width in log time, as a share of the failures' range
_TOUCHING, _MOST_TOUCHING = 1e-10, 0.005  # a relative gap below an upper bound, and the share of the draws within it


def composed_checks(sample: Sample, posterior: LogPosterior) -> Iterator[Check]:
    layout, rows = posterior.layout, posterior.rows
    if not layout.lifetime.parts_can_degenerate:
        return
    theta = sample.draws.equally_weighted(_DRAWS)
    for i, unfailed in follow_up.unfailed(layout, rows, theta).items():
        if (chance := float(np.mean(unfailed > follow_up.MOST_UNFAILED))) > _MOST_WITHOUT_A_PLATEAU:
            many = f"over {follow_up.MOST_UNFAILED:.0%} of the units that can fail have not yet failed"
            advice = follow_up.too_short(layout.names[i], f"with probability {chance:.2f}, {many}")
            yield Check(FOLLOW_UP, chance, f"below {_MOST_WITHOUT_A_PLATEAU}", False, advice)
    yield from _kind_of_repair(layout, theta)
    touching = np.mean(theta > log_upper_bounds(layout, rows) - _TOUCHING, axis=0)
    if touching.max() > _MOST_TOUCHING:
        advice = (
            f"The draws of {listed(np.array(layout.names)[touching > _MOST_TOUCHING])} pile up at the first failure "
            "time, where the likelihood is infinite. If several failures share that time, the posterior is improper. "
            "Give resolution=, the step to which the times were rounded."
        )
        yield Check("share at the first failure", float(touching.max()), "none", False, advice)
    if (narrow := _share_on_one_time(layout, rows, theta)) > _MOST_TOUCHING:
        advice = (
            "In some draws, a mixture component has collapsed onto a single time, which happens when failure times "
            "are tied. If the times are rounded, give resolution=, the step to which they were rounded."
        )
        yield Check("share on one time", narrow, "none", False, advice)


def _kind_of_repair(layout: Layout, theta: Array) -> Iterator[Check]:
    """A failed check for each effectiveness whose 95% interval covers most of its range."""
    for name, (j, _), logits in zip(layout.names, layout.owners, theta.T, strict=False):
        if j == layout.lifetime.effectiveness and np.ptp(ends := expit(np.quantile(logits, [0.025, 0.975]))) > _WIDEST:
            advice = (
                f"The data cannot tell how effective the repairs are: the 95% credible interval of {name} is "
                f"{ends[0]:.2f} to {ends[1]:.2f}, where 0 is minimal repair (as bad as old) and 1 is renewal (as good "
                f"as new). Long-range forecasts therefore depend on the prior of {name}."
            )
            yield Check(KIND_OF_REPAIR, float(np.ptp(ends)), f"below {_WIDEST}", False, advice)


def _share_on_one_time(layout: Layout, rows: Records, theta: Array) -> float:
    time = rows.lower[rows.exact & (rows.lower > 0)]
    if len(np.unique(time)) in (0, rows.units @ rows.exact):  # there are no ties
        return 0.0
    u, shares = layout.predictor.by_group(theta), [0.0]
    for leaf in (leaf for leaf in layout.lifetime.leaves if leaf.is_mixed):
        with np.errstate(invalid="ignore"):
            width = leaf.log_time_at(np.float64(1), u) - leaf.log_time_at(np.float64(-2), u)
        shares.append(float(np.mean(width < _ONE_TIME * np.ptp(np.log(time)), axis=0).max()))
    return max(shares)
