"""Parts of one family can swap labels without changing the fit. They are sorted, so that searches and chains agree."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import prod
from typing import NamedTuple

import numpy as np

from .._util.arguments import Array
from ..data.records import Records
from ..lifetimes.parts import Swap
from .layout import Layout
from .regression.targets import Target


class _Move(NamedTuple):
    swap: Swap
    groups: list[int]  # in which the two parts swap labels at once


@dataclass(frozen=True)
class LabelSwitching:
    layout: Layout
    moves: list[_Move]
    extras: Mapping[int, list[int]] = field(default_factory=dict)  # by position, those of its prior's hyperparameters

    @classmethod
    def of(
        cls,
        layout: Layout,
        rows: Records,
        is_symmetric: Callable[[Callable[[Array], Array]], bool] | None = None,
        extras: Mapping[int, list[int]] | None = None,
    ) -> LabelSwitching:
        """A swap must leave fixed and shared values, and the recorded causes, as they are.

        `is_symmetric` says whether anything else, such as a prior, is the same after a map of `theta`.
        """
        label_switching, groups = cls(layout, [], extras or {}), list(range(layout.n_groups))
        for swap in layout.lifetime.swaps:
            if swap.modes and set(swap.modes) <= set(rows.modes) and np.diff(rows.may_be(swap.modes), axis=0).any():
                continue

            def is_allowed(move: _Move) -> bool:
                return label_switching._fits(move) and (
                    not is_symmetric or is_symmetric(lambda at: label_switching._moved(move, at))
                )

            alone = [move for k in groups if is_allowed(move := _Move(swap, [k]))]
            label_switching.moves.extend(alone or filter(is_allowed, [_Move(swap, groups)]))
        return label_switching

    @property
    def n_copies(self) -> int:
        """The number of equivalent labellings of each point: m! for m exchangeable parts."""
        with_earlier = Counter((move.swap.slots[1], *move.groups) for move in self.moves)
        return prod(count + 1 for count in with_earlier.values())

    def traded(self, points: Array) -> list[Array]:
        """The points after each single swap."""
        return [self._moved(move, points) for move in self.moves]

    def unlike(self, points: Array) -> list[Array]:
        """The points after each swap of two parts that differ only in their regression formulas."""
        lifetime, groups = self.layout.lifetime, list(range(self.layout.n_groups))
        moves = [_Move(swap, groups) for swap in lifetime.swaps]
        return [
            self._parameters_moved(move, points)
            for move in moves
            if not move.swap.modes and self._partners(move) is None
        ]

    def in_order(self, points: Array) -> Array:
        result = np.ones(points.shape[:-1], bool)
        for move in self.moves:
            result &= ~(self._lead(move, points) < 0)
        return result

    def ordered(self, points: Array, as_the_first: bool = False) -> Array:
        """The points with exchangeable parts sorted. With `as_the_first`, all take the swaps that sort `points[0]`."""
        judged = 0 if as_the_first else slice(None)
        for _ in self.moves:
            if self.in_order(points[judged]).all():
                break
            for move in self.moves:
                is_late = self._lead(move, points[judged]) < 0
                points = np.where(is_late[..., None], self._moved(move, points), points)
        return points

    def _lead(self, move: _Move, points: Array) -> Array:
        with np.errstate(all="ignore"):
            return move.swap.lead(self.layout.predictor.at(points, move.groups)).sum(axis=-1)  # type: ignore[no-any-return]

    def _wanted(self, move: _Move, points: Array) -> list[Array]:
        """The lifetime's parameters after the swap, each of shape (..., groups)."""
        u = self.layout.predictor.by_group(points)
        is_moved = np.isin(np.arange(self.layout.n_groups), move.groups)
        return [np.where(is_moved, new, old) for new, old in zip(move.swap.applied(u), u, strict=True)]

    def _moved(self, move: _Move, points: Array) -> Array:
        moved = self._parameters_moved(move, points)
        for position, (partner, sign) in (self._partners(move) or {}).items():
            moved[..., partner] = sign * points[..., position]
        if points.shape[-1] > self.layout.size:  # hyperparameters swap along with their parameters
            marks = -3 - np.arange(self.layout.size) / self.layout.size  # where any weights add up to less than 1
            for new, old in np.argwhere(np.isclose(self._moved(move, marks)[:, None], marks)).tolist():
                if new in self.extras and len(self.extras[new]) == len(self.extras.get(old, ())):
                    moved[..., self.extras[new]] = points[..., self.extras[old]]
        return moved

    def _partners(self, move: _Move) -> dict[int, tuple[int, float]] | None:
        """Where a swap takes the formulas' positions, and with which signs. None if the parts' formulas differ."""
        layout, design, found = self.layout, self.layout.design, {}
        targets = {name: Target.of(name, layout.lifetime) for name in (design.formulas if design else ())}
        origin = np.full(len(layout.lifetime.specs), -3.0)  # where any weights add up to less than 1
        for name, target in targets.items():
            assert design is not None
            traded = np.subtract(move.swap.applied([*origin + target.loading]), move.swap.applied([*origin]))
            matches = [
                (other, sign)
                for other in targets
                for sign in (1.0, -1.0)
                if design.formulas[other] == design.formulas[name]
                and np.allclose(traded, sign * targets[other].loading)
            ]
            if not matches or (matches[0] != (name, 1.0) and len(move.groups) < layout.n_groups):
                return None
            other, sign = matches[0]
            for i, k in zip(layout.positions_of_formula(name), layout.positions_of_formula(other), strict=True):
                found[i] = k, 1.0 if layout.dispersion.start <= i < layout.dispersion.stop else sign
        return found

    def _parameters_moved(self, move: _Move, points: Array) -> Array:
        """The points after the swap, with the formulas' coefficients left as they were."""
        predictor, moved = self.layout.predictor, points.copy()
        for values, positions, free in zip(
            self._wanted(move, points), predictor.index.T, predictor.free.T, strict=True
        ):
            moved[..., positions[free]] = values[..., free]
        return moved

    def _fits(self, move: _Move) -> bool:
        """Whether the swapped parameters are a point of the same model."""
        point = np.sin(np.arange(1.0, self.layout.size + 1)) / 2 - 3  # where any weights add up to less than 1
        moved = self.layout.predictor.by_group(self._parameters_moved(move, point))
        return bool(np.allclose(moved, self._wanted(move, point))) and self._partners(move) is not None
