"""The ways to read a column of failures when the table does not say what became of the other units."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..._util.arguments import Array
from ...errors import DataError
from ..cells.status_advice import counting_choices
from ..options import Choice, naming
from ..series import Series
from .cast import Roles

PARTNERS = ("at_risk", "survivors", "inspected", "found_working")  # what may count the units beside the failures
_MOST_PARTNERS = 2


def about_failures(roles: Roles, role: str, counting: Mapping[int, Array], series: Series) -> DataError:
    """The error that offers each reading that the numbers allow. `counting` holds the other columns of counts."""
    j, name, choices = roles[role], roles.name(role), []
    likeliest = sorted(counting, key=lambda k: -roles.strength(k, *PARTNERS, "count", "censored"))
    if (failed := roles.of(role).whole) is not None:
        for k in likeliest[:_MOST_PARTNERS]:
            choices += _with_partner(roles, name, failed, k, counting[k], series)
    if role == "failed_so_far":
        choices = [choice for choice in choices if role in choice.arguments["columns"]]
        choices.append(naming("if no unit survived", failed_so_far=name, removed=None))
    elif not roles.status_roles:
        choices += [naming("if it is each unit's status", status=name)] if roles.of(role).small_codes else []
        choices += [] if "count" in roles else counting_choices(roles.table, j)
    elif "count" not in roles:
        choices.append(naming("if it counts the units in each row", count=name))
    return roles.options.ask(
        f"The column {name!r} is ambiguous here: the table does not say how many units survived, or for how long.",
        [*choices, roles.ignoring(j)],
        "A table of inspections needs a column of the units at risk, or of those removed.",
    )


def _with_partner(roles: Roles, name: str, failed: Array, k: int, units: Array, series: Series) -> list[Choice]:
    other = roles.table.handle(k)
    # An unknown name may count all the units, or only those that still work.
    may_count_all = not roles.strength(k, "survivors", "censored", "censor")
    may_count_working = not roles.strength(k, "at_risk", "inspected", "count")
    new = failed - series.before(failed, 0)  # if the failures are running totals
    totals = "if the failures are running totals among the same units"
    choices = []

    def offer(role: str, partner: str, when: str) -> None:
        choices.append(naming(when, **{role: name, partner: other}))

    if may_count_all and series.possible(units, failed):
        offer("failures", "at_risk", f"if {other!r} counts the units at risk before each inspection")
        offer("count", "at_risk", "if it counts the units at risk, and the failure times are exact")
    if series.possible(units + failed, failed):
        offer("failures", "survivors", f"if {other!r} counts the units left after each inspection")
    if may_count_working:
        offer("failures", "removed", f"if {other!r} counts the units removed at each inspection")
        offer("count", "removed", "if it counts the units removed, and the failure times are exact")
        offer("found_failed", "found_working", "if each row counts different units, inspected once")
    if may_count_all and np.all(failed <= units):
        offer(
            "found_failed",
            "inspected",
            f"if each row has different units, inspected once, and {other!r} is their number",
        )
    if may_count_all and np.all(new >= 0) and np.ptp(units) == 0:
        offer("failed_so_far", "inspected", totals)
    if may_count_working and np.all(new >= 0) and series.possible(units + new, new):
        offer("failed_so_far", "survivors", totals)
    return choices
