"""Whether a posterior under the reference prior is proper.

A sampler cannot tell: it returns draws either way. So a fit goes ahead only if the likelihood has a maximum, and falls
fast enough as the lifetime spreads out, which is the one direction in which it falls only as a power.
"""

from __future__ import annotations

import numpy as np

from ..classical.existence import Cause, reason
from ..classical.maximise import maximise
from ..errors import InputError
from ..model.defaults import Roles
from ..model.layout import Layout
from ..model.log_posterior import LogPosterior

_LEAST_FAILURES = 2  # with one, the posterior is improper, or else runs past floating point
_LEAST_POWER = 0.9  # of the slope, in the log slope's density near 0. It is improper at 0, and in effect so just above


class ImproperPosteriorError(InputError):
    """A study counts these, as it does tests with no maximum."""


def check_proper(posterior: LogPosterior) -> None:
    flat = [own.positions[0] for own in posterior.prior.assignments if not own.prior.proper]
    if not flat:
        return
    roles = Roles(posterior.layout)
    if (
        fault := _unknown_tail(posterior, roles, flat)
        or _no_maximum(posterior, flat)
        or _slow_tail(posterior, roles, flat)
    ):
        raise ImproperPosteriorError(
            f"Under the reference prior this posterior is improper, or cannot be shown to be proper: {fault}. "
            "Use the default priors, or your own."
        )


def _unknown_tail(posterior: LogPosterior, roles: Roles, flat: list[int]) -> str | None:
    layout, lifetime = posterior.layout, posterior.layout.lifetime
    for i in flat:
        if not roles.is_location(i) and not roles.sets_spread(i):
            if lifetime.boundaries.limit:
                return f"as {layout.names[i]} runs off, the likelihood levels out at the {lifetime.boundaries.limit}'s"
            return f"{layout.names[i]} sets neither the one time scale nor the spread, so the likelihood may level out"
    return None


def _no_maximum(posterior: LogPosterior, flat: list[int]) -> str | None:
    """The shapes that have proper priors cannot run off, so they are held."""
    layout, lifetime = posterior.layout, posterior.layout.lifetime
    held = {
        layout.names[i]: float(layout.supports[i].natural(0.0))
        for i, (j, _) in enumerate(layout.owners)
        if i not in flat and not lifetime.time_power[j]
    }
    layout = Layout(
        layout.model.replace(fixed={**layout.model.fixed, **held}, priors=None), layout.groups, layout.design
    )
    maxima = maximise(layout, posterior.rows)
    if maxima.found[0]:
        return None
    movement = (maxima.climbs.theta - maxima.start)[0] / layout.scale
    return reason(Cause(maxima.cause.max() or Cause.FLAT), layout, movement, list(range(layout.size)))


def _slow_tail(posterior: LogPosterior, roles: Roles, flat: list[int]) -> str | None:
    """As the slope falls to 0, each dated failure costs a factor of it, and each flat location gives one back."""
    layout, rows = posterior.layout, posterior.rows
    # A unit that entered late has a hazard that need not fall with the slope.
    is_dated = rows.failed & (rows.lower > 0) & (True if rows.entry is None else rows.entry == 0)
    for i in filter(roles.sets_spread, flat):
        group = layout.owners[i][1]
        dated = rows.count @ (is_dated & (True if group is None else rows.group == group))
        given_back = sum(1 - roles.clock_share(location, rows) for location in roles.locations_following(i, flat))
        if dated < _LEAST_FAILURES or dated - given_back < _LEAST_POWER:
            return (
                f"too few failures ({np.round(dated, 2):g}, not counting left-censored ones or late entries) "
                f"rule out a {layout.names[i]} that spreads the lifetimes ever wider"
            )
    return None
