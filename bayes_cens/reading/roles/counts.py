"""Which column counts the units in each row."""

from __future__ import annotations

import numpy as np

from ...data.units import WEIGHT_COLUMN
from ...errors import DataError
from ..names import bracketed, has_word, plain
from ..options import Choice, naming
from ..vocabulary import words
from .cast import Roles

_MANY = 10  # units. That many in every row, all failing at one exact time, is unlikely
_LONG_FALL = 5  # rows. Counts seldom fall through so many by chance


def settle_row_count(roles: Roles) -> None:
    if "count" in roles.closed:
        return
    if "count" in roles and plain(bracketed(roles.name("count"))) not in {"", *words("words", "counted")}:
        raise doubtful_count(roles, roles["count"])  # Frequency (Hz)
    if "count" in roles and roles.is_called(roles["count"], "words", "count_or_serial") and _are_labels(roles):
        raise doubtful_count(roles, roles["count"])  # Nombre is a count in French, and a name in Spanish
    if "count" not in roles:
        _find_by_short_name(roles)
    if "count" in roles and "time" in roles and roles.is_called(roles["count"], "words", "count_or_condition"):
        _check_not_a_condition(roles)


def _are_labels(roles: Roles) -> bool:
    """Whether the supposed counts number the rows, or are all different and all large."""
    values = roles.of("count")
    if values.whole is None or len(values.whole) <= 3:
        return False
    return values.serial or (values.whole.min() >= _MANY and len(np.unique(values.whole)) == len(values.whole))


def _find_by_short_name(roles: Roles) -> None:
    """Decide whether a column named n or number counts units or merely numbers the rows, or refuse if unclear."""
    for j in roles.spare:
        if not roles.is_called(j, "words", "count_or_serial") or (numbers := roles.table.values[j].numbers) is None:
            continue
        if len(numbers) > 3 and np.all(np.diff(np.sort(numbers)) == 1):
            roles.explained.add(j)
        elif plain(roles.table.names[j]) == "n" and "count" not in roles:
            roles["count"] = j
        else:
            raise doubtful_count(roles, j)


def _check_not_a_condition(roles: Roles) -> None:
    counts = roles.of("count").whole
    if counts is None:
        return
    if counts.min() >= _MANY and len(np.unique(counts)) < len(counts):
        likeness = "a test condition"
    elif len(counts) >= _LONG_FALL and np.all(np.diff(counts) < 0) and plain(roles.name("count")) == "n":
        likeness = "the number at risk"
    else:
        return
    problem = (
        f"The column {roles.name('count')!r} is read as the number of units in each row, but it looks like {likeness}."
    )
    roles.doubt(roles["count"], problem, count_choices(roles, roles["count"]))


def count_choices(roles: Roles, j: int) -> list[Choice]:
    name = roles.table.handle(j)
    return [naming("if it counts the units", count=name), naming("if it is a covariate", count=None)]


def doubtful_count(roles: Roles, j: int) -> DataError:
    problem = (
        f"The column {roles.table.handle(j)!r} may count the units in each row, but the table does not make that clear."
    )
    choices = count_choices(roles, j)
    if roles.table.values[j].whole is None or has_word(roles.table.names[j], "weight"):
        choices[1:1] = weight_choices(roles, j)
    return roles.options.ask(problem, choices)


def weight_choices(roles: Roles, j: int) -> list[Choice]:
    """The choice that takes column j as the case weights, if that role is open and the column holds numbers."""
    if "weight" in roles.closed or "weight" in roles or roles.table.values[j].numbers is None:
        return []
    return [naming("if it holds case weights", weight=roles.table.handle(j))]


def take_exported_weight(roles: Roles) -> None:
    """Take the case weights of a table that `LifeData.to_frame` wrote. In any other, the user must name them."""
    names = roles.table.names
    is_exported = names[:3] == ["lower", "upper", "count"] and WEIGHT_COLUMN in names
    if is_exported and "weight" not in roles.closed and (j := names.index(WEIGHT_COLUMN)) in roles.free:
        roles["weight"] = j
