"""Which positions set a lifetime's spread, and which move it along the time axis."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...data.records import Records
from ...lifetimes import POSITIVE
from ...model.layout import Layout
from . import pilot
from .local_slope import spread_parameter


class Roles:
    """Wherever a method takes a `group`, None stands for all of them together."""

    def __init__(self, layout: Layout):
        self.layout, lifetime = layout, layout.model.family
        self.timed: list[int] = np.flatnonzero(lifetime.time_power).tolist()
        self.has_one_time_scale = len(self.timed) == 1 and lifetime.scales_with_time
        self.spread = found[0] if (found := spread_parameter(lifetime)) else None

    def is_coefficient(self, position: int) -> bool:
        return position >= len(self.layout.owners)

    def group_of(self, position: int) -> int | None:
        return None if self.is_coefficient(position) else self.layout.owners[position][1]

    def sets_spread(self, position: int) -> bool:
        """Whether the position is the shape that can make the lifetime narrow."""
        return not self.is_coefficient(position) and self.layout.owners[position][0] == self.spread

    def leads_to_limit(self, position: int) -> bool:
        """Whether the position is the lone, positive shape of a lifetime with a limiting family, such as the Lomax."""
        lifetime = self.layout.model.family
        is_lone_shape = [spec.support for spec in lifetime.specs if not spec.time_power] == [POSITIVE]
        return is_lone_shape and lifetime.boundaries.limit is not None and not self.is_location(position)

    def is_location(self, position: int) -> bool:
        """Whether the position only rescales time."""
        if self.is_coefficient(position):
            blocks = self.layout.design.stretching if self.layout.design else []
            return any(position - len(self.layout.owners) in block.free for block in blocks)
        return self.has_one_time_scale and self.layout.owners[position][0] in self.timed

    def free_shapes(self, group: int | None) -> set[int]:
        """The positions of the group's free parameters that do not depend on the time unit."""
        return {
            i for row in self._index(group) for j, i in enumerate(row) if j not in self.timed and i < self.layout.size
        }

    def followed_shape(self, group: int | None) -> int | None:
        """The position that the priors of the group's locations are conditional on: the spread, or the only shape."""
        shapes = set(filter(self.sets_spread, self.free_shapes(group))) or self.free_shapes(group)
        if len(shapes) != 1:
            return None
        (shape,) = shapes
        return shape if all(shape in row for row in self._index(group)) else None

    def locations_following(self, shape: int, among: Sequence[int]) -> list[int]:
        return [i for i in among if self.is_location(i) and self.followed_shape(self.group_of(i)) == shape]

    def time_censoring(self, location: int, rows: Records) -> float:
        """`pilot.time_censoring` of the rows that this location moves."""
        return pilot.time_censoring(rows_of(rows, self.group_of(location)), by_conditions=self.is_coefficient(location))

    def _index(self, group: int | None) -> list[list[int]]:
        return list(self.layout.predictor.index[slice(None) if group is None else slice(group, group + 1)].tolist())


def rows_of(rows: Records, group: int | None) -> Records:
    return rows if group is None or (rows.group == group).all() else rows.take(rows.group == group)
