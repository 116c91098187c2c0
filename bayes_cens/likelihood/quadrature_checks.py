"""Whether the fixed quadrature rules inside a likelihood are accurate at the fitted parameters."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._util.arguments import Array
from ..data.records import Records
from ..distributions import panels
from ..distributions.censoring_age import N_NODES, log_unclaimed
from ..lifetimes import Lifetime
from ..model.layout import Layout
from ..model.life import Life
from .effects.selection import Selection, selects_batches
from .latent import by_mode, single_units
from .likelihood import Likelihood

_MOST_LOGLIK_ERROR = 1e-3
_MOST_SELECTION_ERROR = 0.02
_MOST_SURVIVORS_ERROR = 0.1  # in standard deviations of the number of claims
_MOST_HAZARD_ERROR = 1e-4  # relative, in the cumulative hazard
_LOG_HAZARDS_CHECKED = np.array([-5.0, 1.5])  # from 0.7% to 99% failed
_PANELS = 300


def has_quadrature(layout: Layout, rows: Records) -> bool:
    is_integrated = any(leaf.lifetime.is_integrated for leaf in layout.lifetime.leaves)
    return is_integrated or rows.cause is not None or bool(rows.fields) or selects_batches(layout, rows)


def quadrature_faults(layout: Layout, rows: Records, theta: Array) -> Iterator[str]:
    """A message for each rule that is too coarse at `theta`, which has shape (1, positions)."""
    if (error := _error_over_modes(layout, rows, theta)) >= _MOST_LOGLIK_ERROR:
        remedy = "Hold that failure mode's shape or threshold with fixed=, or constrain it with a prior."
        if layout.lifetime.has_steps:
            remedy += " Put the cuts of a piecewise hazard at inspection times."
        yield (
            "The density of a failure mode changes too sharply within an inspection interval to be integrated "
            f"accurately, so the log-likelihood is off by about {error:.2g}. {remedy}"
        )
    if (error := _error_over_censoring_ages(layout, rows, theta)) >= _MOST_SURVIVORS_ERROR:
        yield (
            "The lifetimes vary so little, compared with the survivors' unknown ages, that the numerical average over "
            f"those ages is inexact. The expected number of claims is off by about {error:.2g} standard deviations, so "
            "the fit is only approximate."
        )
    selection = Selection.of(layout, rows) if layout.has_effects else None
    if selection and not (error := selection.quadrature_error(theta)) < _MOST_SELECTION_ERROR:
        yield (
            "The probability that a batch is included in the data could not be integrated accurately: the "
            f"log-likelihood may be off by {error:.2g}. If units that failed before entry are simply missing, give the "
            "model late_entry='unit'."
        )
    for leaf in (leaf for leaf in layout.lifetime.leaves if leaf.lifetime.is_integrated):
        by_group = np.array(layout.predictor.by_group(theta[0]))[list(leaf.slots)]
        if (error := max(_hazard_error(leaf.lifetime, list(u)) for u in by_group.T)) >= _MOST_HAZARD_ERROR:
            yield (
                f"The cumulative hazard of {leaf.lifetime.name} is integrated numerically, and is off by up to "
                f"{100 * error:.2g}% at these parameters, so the results are wrong. The usual cause is a jump at a "
                "time that depends on a parameter, or a narrow peak. Give bc.Family the log survival function too, as "
                "log_sf=."
            )


def _error_over_modes(layout: Layout, rows: Records, theta: Array) -> float:
    """The gap in log-likelihood between the intervals' quadratures, summed over failure modes, and the exact value."""
    if rows.cause is None or not len(within := rows.take((rows.cause > 0) & ~rows.exact)):
        return 0.0
    any_cause = single_units(within).with_modes(())
    modes = by_mode(layout.scoring.graphs, rows.modes, any_cause)
    by_quadrature = np.logaddexp.reduce([mode.likelihood(layout).by_row(theta, len(within)) for mode in modes])
    exact = Likelihood.of(layout, any_cause).by_row(theta, len(within))
    return float(np.nan_to_num(within.count @ np.abs(by_quadrature - exact), nan=np.inf))


def _error_over_censoring_ages(layout: Layout, rows: Records, theta: Array) -> float:
    """How far a finer rule moves the expected number of claims, in units of that number's standard deviation."""
    error = 0.0
    for field, chosen, time_in_field in rows.by_field():
        survivors = rows.take(chosen)
        life = Life.of(layout, survivors.x).by_row(theta, survivors.group)
        usual, finer = (np.exp(log_unclaimed(life, field, time_in_field, n)) for n in (N_NODES, 2 * N_NODES))
        error += abs(survivors.count @ (usual - finer)) / np.sqrt(1 + survivors.count @ (1 - finer))
    return error


def _hazard_error(lifetime: Lifetime, u: list[Array]) -> float:
    """The largest relative gap between the lifetime's cumulative hazard and its hazard integrated in fine panels."""
    first, last = lifetime.log_time_at(_LOG_HAZARDS_CHECKED, u)
    if not np.isfinite(last - first):
        return 0.0
    ends = np.union1d(np.linspace(first, last, _PANELS + 1), np.clip(lifetime.breakpoints, first, last))
    with np.errstate(all="ignore"):
        cumulative = -lifetime.value("right", ends, u)
        gains = panels.in_panels(lifetime.bind(u).log_hazard, ends)
        return float(np.nanmax(np.abs((cumulative[0] + np.cumsum(np.exp(gains))) / cumulative[1:] - 1)))
