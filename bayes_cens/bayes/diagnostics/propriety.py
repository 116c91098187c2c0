"""Whether a posterior under the reference prior is proper.

A sampler cannot tell: it returns draws either way. So a fit goes ahead only if the likelihood has a maximum, and falls
fast enough as the lifetime spreads out, which is the one direction in which it falls only as a power.
"""

from __future__ import annotations

import numpy as np

from ...classical.search.existence import NoMaximumReason, reason
from ...classical.search.maximise import maximise_likelihood
from ...errors import InputError
from ...joint_prior.defaults import Roles
from ...joint_prior.defaults.local_slope import spread_parameter
from ...joint_prior.defaults.roles import rows_of
from ...model.layout import Layout
from ..log_posterior import LogPosterior

_LEAST_FAILURES = 2  # with one, the posterior is improper, or else runs past floating point
_FLAT_SLOPE = 0.01  # a shape that cannot bring the slope this low ends at a limiting family, as the Gompertz's does


class ImproperPosteriorError(InputError):
    """The posterior may be improper. A study counts such tests, as it counts those with no MLE."""


def check_proper(posterior: LogPosterior) -> None:
    for part, _ in [] if posterior.prior.proper else posterior.independent_parts():
        flat = [assignment.positions[0] for assignment in part.prior.assignments if not assignment.prior.proper]
        if flat and (
            fault := _truncated(part, flat)
            or _unknown_tail(part, flat)
            or _no_maximum(part, flat)
            or _slow_tail(part, flat)
        ):
            where = "" if part is posterior else f"in group {part.layout.groups[0]!r}, "
            raise ImproperPosteriorError(
                "Under the reference prior this posterior is improper, or cannot be shown to be proper: "
                f"{where}{fault}. Use the default priors, or proper priors of your own."
            )


def _truncated(posterior: LogPosterior, flat: list[int]) -> str | None:
    rows, roles = posterior.rows, Roles(posterior.layout)
    for i in filter(roles.is_location, flat) if rows.truncated_at is not None else ():
        if np.isfinite(rows_of(rows, roles.group_of(i)).window[1]).any():
            return (
                f"under right truncation the likelihood may not fall to 0 as {posterior.layout.names[i]} tends to an "
                "end of its range"
            )
    return None


def _unknown_tail(posterior: LogPosterior, flat: list[int]) -> str | None:
    layout, lifetime, roles = posterior.layout, posterior.layout.model.family, Roles(posterior.layout)
    spread = spread_parameter(lifetime)
    flattens = spread is not None and spread[1].log_slope.min() < np.log(_FLAT_SLOPE)
    for i in flat:
        if not roles.is_location(i) and not (roles.sets_spread(i) and flattens):
            limit = lifetime.boundaries.limit_name
            levelling = f"tends to that of the {limit}, and not to 0" if limit else "may not fall to 0"
            return f"as {layout.names[i]} tends to an end of its range, the likelihood {levelling}"
    return None


def _no_maximum(posterior: LogPosterior, flat: list[int]) -> str | None:
    """Why the likelihood has no maximum, or None. Shapes with proper priors cannot diverge, so they may be held."""
    layout, lifetime = posterior.layout, posterior.layout.lifetime
    held = {
        layout.names[i]: float(layout.supports[i].natural(0.0))
        for i, (j, _) in enumerate(layout.owners)
        if i not in flat and not lifetime.time_power[j]
    }
    if held and maximise_likelihood(layout, posterior.rows).found[0]:
        return None
    model = layout.model.replace(fixed={**layout.model.fixed, **held}, priors=None)
    layout = Layout(model, layout.groups, layout.design)
    maxima = maximise_likelihood(layout, posterior.rows)
    if maxima.found[0]:
        return None
    movement = (maxima.optima.theta - maxima.start)[0] / layout.scale
    why = reason(
        NoMaximumReason(maxima.reasons.max() or NoMaximumReason.FLAT), layout, movement, list(range(layout.size))
    )
    at_fault = maxima.reasons[0] > 0
    return f"in group {layout.groups[at_fault.argmax()]!r}, {why}" if 0 < at_fault.sum() < layout.n_groups else why


def _slow_tail(posterior: LogPosterior, flat: list[int]) -> str | None:
    """Why the posterior falls too slowly as the lifetime spreads out, or None.

    As the slope s of log cumulative hazard in log time falls to 0, each failure that is not left-censored multiplies
    the likelihood by s, and integrating over each location with a flat prior may divide it by s.
    """
    layout, rows, roles = posterior.layout, posterior.rows, Roles(posterior.layout)
    # A unit that entered late has a hazard that need not fall with the slope.
    is_dated = rows.failed & (rows.lower > 0) & (True if rows.entry is None else rows.entry == 0)
    for i in filter(roles.sets_spread, flat):
        group = roles.group_of(i)
        dated = rows.count @ (is_dated & (True if group is None else rows.group == group))
        needed = max(len(roles.locations_following(i, flat)) + 1, _LEAST_FAILURES)
        if dated < needed:
            return (
                f"{layout.names[i]}, which sets the spread of the lifetimes, needs at least {needed} failures that are "
                f"neither left-censored nor left-truncated (late entries), and the data have {dated:g}"
            )
    return None
