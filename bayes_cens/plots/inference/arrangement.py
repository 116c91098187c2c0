"""The position and the axis label of each panel, chosen so that groups are easy to compare."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence

from ...likelihood.problem import Problem
from ...quantities.estimands import Estimand
from ...quantities.time_power import time_power
from .. import style

type Key = tuple[Hashable | None, Hashable]  # a panel's group, or None if it has no one group; and what it shows

_MOST_COLUMNS = 4


def places(keys: Sequence[Key]) -> list[style.Place] | None:
    """A row for each group and a column for each quantity; other panels get extra rows. None if any grid will do."""
    grouped = [key for key in keys if key[0] is not None]
    groups = list(dict.fromkeys(group for group, _ in grouped))
    sizes = Counter(group for group, _ in grouped)  # a group with a fixed parameter cannot give the kinds' order
    kinds = list(dict.fromkeys(kind for _, kind in sorted(grouped, key=lambda key: -sizes[key[0]])))
    if min(len(groups), len(kinds)) < 2 or len(set(grouped)) < len(grouped):
        return None
    cells = {key: (groups.index(key[0]), kinds.index(key[1])) for key in grouped}
    if len(kinds) > max(len(groups), _MOST_COLUMNS):  # too wide, so each group takes a column
        cells = {key: (column, row) for key, (row, column) in cells.items()}
    rows, columns = style.extent(list(cells.values()))
    leading = keys.index(grouped[0])
    top = -(-leading // columns)
    rest = iter([divmod(i, columns) for i in (*range(leading), *range((top + rows) * columns, len(keys) * columns))])
    return [(top + cells[key][0], cells[key][1]) if key in cells else next(rest) for key in keys]


def key_of(problem: Problem, *estimands: Estimand) -> Key:
    """The group and the kind of the panel that shows these estimands."""
    groups = {k for estimand in estimands for k in estimand.groups or ()}
    names = tuple(estimand.name for estimand in estimands)
    if len(groups) != 1 or not problem.layout.groups:
        return None, names
    label = problem.layout.groups[groups.pop()]
    return label, tuple(name.replace(f"[{label}]", "") for name in names)


def places_of(problem: Problem, estimands: Sequence[Estimand]) -> list[style.Place] | None:
    return places([key_of(problem, estimand) for estimand in estimands])


def axis_name(problem: Problem, estimand: Estimand) -> str:
    """The estimand's name, with the data's unit if it is a time or a rate."""
    return style.in_unit(estimand.name, problem.data.time_unit, time_power(problem.layout.lifetime, estimand))
