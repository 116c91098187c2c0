"""Each cause's cumulative incidence, assuming no family: Aalen and Johansen's estimate."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._util.arguments import Array
from ...data.causes import MOST_MODES, modes_in
from ...data.life_data import LifeData, warn_of_doubts
from ...data.records import Records
from ...data.repairs import refuse_repair_log
from ...errors import InputError
from .survival import Steps, survival_steps

_LEAST_NEIGHBOURS = 5  # failures of known cause on each side of a masked failure, used to apportion it


class Incidences(NamedTuple):
    steps: Steps
    by_mode: Array  # (modes, steps): the share that has failed from each mode by the step's end
    method: str


def incidence_steps(rows: Records) -> Incidences:
    """Each fall in one sample's survival curve, divided among the causes of the failures at that step."""
    assert rows.cause is not None
    steps, failed = survival_steps(rows), rows.take(rows.failed)
    fall, size = -np.diff(steps.survival, prepend=1), len(steps.end)
    first = np.where(
        failed.exact, np.searchsorted(steps.end, failed.lower), np.searchsorted(steps.end, failed.lower, "right")
    )
    last, upto = np.searchsorted(steps.end, failed.upper, "right"), np.append(0, np.cumsum(fall))
    density = failed.count / np.maximum(upto[last] - upto[first], 1e-300)

    def by_step(chosen: Array) -> Array:
        """The expected number of failures at each step among the `chosen` rows, shape (steps,)."""
        changes = np.bincount(first, density * chosen, size + 1) - np.bincount(last, density * chosen, size + 1)
        return np.asarray(np.maximum(np.cumsum(changes)[:size], 0) * fall)

    may_be = failed.may_be(rows.modes)
    is_known = may_be.sum(axis=0) == 1
    counts = np.array([by_step(is_candidate & is_known) for is_candidate in may_be])
    odds = _nearby(counts) + 1e-6 * (1 + counts.sum(axis=1, keepdims=True))
    for candidates in np.unique(may_be[:, ~is_known], axis=1).T:
        candidate_odds = odds * candidates[:, None]
        counts = counts + by_step((candidates == may_be.T).all(axis=1)) * candidate_odds / candidate_odds.sum(axis=0)
    method = "Aalen-Johansen" + ("" if steps.method == "Kaplan-Meier" else f", on {steps.method}'s curve")
    if not is_known.all():
        method += ", with uncertain causes allocated in proportion to the known causes at nearby times"
    return Incidences(steps, np.cumsum(fall * counts / np.maximum(counts.sum(axis=0), 1e-300), axis=1), method)


def _nearby(counts: Array) -> Array:
    """Each mode's failures in a window of about sqrt(all failures) on each side of a step, shape (modes, steps)."""
    upto = np.cumsum(np.pad(counts, ((0, 0), (1, 0))), axis=1)
    total = upto.sum(axis=0)
    middle, reach = (total[:-1] + total[1:]) / 2, max(_LEAST_NEIGHBOURS, total[-1] ** 0.5)
    first = np.maximum(np.searchsorted(total, middle - reach, "right") - 1, 0)
    return np.asarray(upto[:, np.minimum(np.searchsorted(total, middle + reach), len(total) - 1)] - upto[:, first])


def incidence_curve(data: LifeData) -> pd.DataFrame:
    """For each group and cause, the Aalen-Johansen estimate of the share that has failed from it. It needs no family.

    A failure of uncertain cause is divided among its possible causes, in proportion to known causes at nearby times.

    Parameters
    ----------
    data
        A test that records at least two causes.

    Returns
    -------
    DataFrame
        A row for each `group`, `cause` and step. The share rises to `incidence` between `start` and `end`, which are
        equal for exact failures. `method` names the estimate.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.LifeData.from_times([1, 2, 3, 4], [1, 0, 1, 1], cause=["a", None, "b", "a"])
    >>> bc.incidence_curve(data).query("cause == 'a'").incidence.tolist()
    [0.25, 0.25, 0.625]
    """
    if not isinstance(data, LifeData) or not 2 <= len(modes := modes_in(data.causes)) <= MOST_MODES:
        raise InputError(f"incidence_curve takes a LifeData that records from 2 to {MOST_MODES} causes.")
    warn_of_doubts(data)
    refuse_repair_log(data, "incidence_curve", "Use bc.mean_cumulative.")
    rows, labels, parts = Records.of(data, modes=modes), data.groups or ("all",), []
    for k in np.unique(rows.group):
        steps, by_mode, method = incidence_steps(rows.take(rows.group == k))
        for mode, incidence in zip(modes, by_mode, strict=True):
            columns = {"start": steps.start, "end": steps.end, "incidence": incidence, "method": method}
            parts.append(pd.DataFrame({"group": labels[k], "cause": mode, **columns}))
    return pd.concat(parts, ignore_index=True)
