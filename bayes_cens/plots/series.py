"""Which curves a figure of a fit shows, how far they run, and their caption."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._util import arguments as _arguments
from .._util.arguments import Array
from ..bayes.posterior import Posterior
from ..checks.nonparametric import Steps
from ..classical.result import MLE
from ..data.records import Records
from ..lifetimes import Lifetime
from . import style
from .bands import Fit
from .events import chosen_groups

type Conditions = Mapping[str, Any] | Sequence[Mapping[str, Any]] | None

_MOST_SERIES = 7
_MOST = 0.934  # the share failed at a log cumulative hazard of 1


class Series(NamedTuple):
    """One group at one set of conditions, and the rows observed there."""

    label: str
    group: int
    x: Array | None
    rows: Records


def series_of(fit: Fit, group: Any, at: Conditions) -> tuple[list[Series], str]:
    style.require(fit, (MLE, Posterior), "fit_mle or fit_bayes")
    layout, rows, table = fit.problem.layout, fit.problem.rows, fit.data.covariates
    groups, note = chosen_groups(fit.data, group, _MOST_SERIES)
    conditions: list[Any] = list(at) if isinstance(at, list | tuple) else [at]
    if at is None and layout.design and table is not None:  # the conditions tested, if they are few
        tested = table[layout.design.columns].drop_duplicates().sort_values(layout.design.columns)
        conditions = tested.to_dict("records") if len(tested) * len(groups) <= _MOST_SERIES else [None]
    found = []
    for k in groups:
        for own in conditions:
            x, same = layout.conditions(own), rows.group == k
            if rows.x is not None:
                same = (
                    same
                    & (x is not None)
                    & np.all(
                        np.abs(rows.x - (0 if x is None else x)) * 1e9
                        < 1 / layout.scale[layout.predictor.coefficients],
                        axis=1,
                    )
                )
            words = [
                *fit.data.groups[k : k + (layout.n_groups > 1)],
                *(
                    f"{key}={value:g}" if isinstance(value, float) else f"{key}={value}"
                    for key, value in (own or {}).items()
                ),
            ]
            found.append(
                Series(
                    ", ".join([*words, "mean covariates"] if rows.x is not None and own is None else words) or "fitted",
                    k,
                    x,
                    rows.take(same),
                )
            )
    return found, note


def last_time(fit: Fit, found: list[Series], until: float | None) -> float:
    """The last time seen; or, at conditions that were not tested, when most units will have failed."""
    if until is not None:
        return _arguments.number("until", until, positive=True)
    layout = fit.problem.layout
    theta = fit.theta if isinstance(fit, MLE) else fit.sample.weights @ fit.sample.flat
    ends = [
        np.where(s.rows.failed, s.rows.upper, s.rows.lower).max()
        if len(s.rows)
        else _most_have_failed(layout.lifetime, layout.predictor.at(theta, s.group, s.x))
        for s in found
    ]
    return float(max(ends)) or 1.0


def _most_have_failed(lifetime: Lifetime, u: list[Array]) -> Array:
    """Of the units that can."""
    share = _MOST * -np.expm1(lifetime.log_never(u))
    return np.exp(lifetime.log_time_at(np.log(-np.log1p(-share)), u))


def caption(fit: Fit, what: str, prob: float, note: str) -> str:
    centre = "posterior median" if isinstance(fit, Posterior) else "MLE"
    return f"{what} ({fit.model.family.name}): {centre} and pointwise {prob * 100:g}% band{note}"


def corners(steps: Steps, last: float) -> tuple[Array, Array]:
    """The estimate as a line: it drops at exact failures and slopes across intervals."""
    keep = np.unique(np.linspace(0, len(steps.end) - 1, 1000).astype(int)) if len(steps.end) else np.zeros(0, int)
    levels = np.append(1, steps.survival[keep])
    return np.array(
        [0, *np.column_stack([steps.start[keep], steps.end[keep]]).ravel(), max([last, *steps.end[-1:]])]
    ), np.repeat(levels, 2)
