"""The layouts of fits that are made of other fits. Their `theta` holds the parameters of those fits, side by side."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._util.arguments import Array
from ..data.records import Records
from ..distributions import Distribution
from ..distributions.averaged import OverModels
from ..errors import InputError
from ..lifetimes import REAL, Lifetime
from ..lifetimes.parameters import Supports
from ..lifetimes.parts import Leaf
from .layout import Layout, LifeMaker
from .model import Model
from .regression.design import Design


class Combination(Lifetime):
    """A placeholder for the lifetime of a combined fit. It has no parameters or formulas."""

    scales_with_time = False

    def __init__(self, name: str, members: Sequence[Any], like: Lifetime | None = None):
        """An average is `like` one of its members in its kind of repair, and has the modes that all of them have."""
        self._declare(name, ())
        self.fingerprint, self.repair = name, like.repair if like else None
        self.modes = like.modes if like and all(member.modes == like.modes for member in members) else ()
        self.may_never_fail = any(member.may_never_fail for member in members)
        self.may_be_negative = any(member.may_be_negative for member in members)
        self._leaves = tuple(Leaf("", leaf.lifetime, ()) for member in members if like for leaf in member.leaves)

    @property
    def leaves(self) -> tuple[Leaf, ...]:
        return self._leaves

    @property
    def graphs(self) -> Any:  # type: ignore[override]
        raise self.refusal()

    def bind(self, u: Sequence[Any]) -> Any:
        raise self.refusal()

    def refusal(self) -> InputError:
        return InputError(f"This call needs a single model, not the {self.name}. Use one of the fits in it.")


class CombinedLayout(Layout):
    """`distribution` gives the life at any `theta`, in the one condition that there is."""

    is_combined = True

    def __init__(
        self, lifetime: Combination, names: Sequence[str], distribution: Callable[[Array], Distribution] | None = None
    ):
        super().__init__(Model(lifetime))
        self.names, self.size, self._distribution = list(names), len(names), distribution
        self.supports = Supports([REAL] * self.size)

    def combine(self, make: LifeMaker, x: Array | None) -> Callable[[Array, Any], Distribution]:
        distribution = self._distribution
        assert distribution is not None

        def at(theta: Array, group: Any) -> Distribution:
            return distribution(theta[..., None, :].repeat(len(group), axis=-2) if np.ndim(group) else theta)

        return at


class Member(NamedTuple):
    """One model of an average."""

    layout: Layout
    positions: slice  # of its parameters in the average's `theta`
    columns: slice  # of its design row in the average's

    def design_rows(self, x: Array | None) -> Array | None:
        return None if x is None or self.layout.design is None else x[..., self.columns]


class AverageLayout(CombinedLayout):
    """`theta` starts with a weight for each model. In a draw, one weight is 1 and the others are 0.

    The average takes its kind of repair from the `leading` model, and its groups from the first.
    """

    def __init__(self, name: str, layouts: dict[str, Layout], leading: int):
        names = [f"weight of {label}" for label in layouts]
        every, (design, columns) = list(layouts.values()), _joint_design([each.design for each in layouts.values()])
        self.members = []
        for (label, layout), its_columns in zip(layouts.items(), columns, strict=True):
            self.members.append(Member(layout, slice(len(names), len(names) + layout.size), its_columns))
            names += [f"{label}: {name}" for name in layout.names]
        super().__init__(Combination(name, [each.lifetime for each in every], every[leading].lifetime), names)
        self._leading, self.design = self.members[leading], design
        self.groups, self.n_groups, self.last_age = every[0].groups, every[0].n_groups, every[0].last_age
        self.time_scales = next((each.time_scales for each in every if each.time_scales), None)

    def combine(self, make: LifeMaker, x: Array | None) -> Callable[[Array, Any], Distribution]:
        lives = [(make(member.layout, member.design_rows(x)), member.positions) for member in self.members]

        def at(theta: Array, group: Any) -> Distribution:
            models = [life.at(theta[..., positions], group) for life, positions in lives]
            return OverModels.of(models, [theta[..., k] for k in range(len(models))])

        return at

    def by_model(self, theta: Array, x: Array | None) -> Iterator[tuple[Layout, Array, Array, Array | None]]:
        for k, member in enumerate(self.members):
            yield member.layout, theta[:, k], theta[:, member.positions], member.design_rows(x)

    def at_virtual_ages(self, rows: Records, theta: Array) -> Records:
        layout, positions, _ = self._leading
        if layout.lifetime.effectiveness is None or rows.x is None:
            return layout.at_virtual_ages(rows, theta[:, positions])
        aged = layout.at_virtual_ages(replace(rows, x=self._leading.design_rows(rows.x)), theta[:, positions])
        return replace(aged, x=rows.x)


def _joint_design(designs: list[Design | None]) -> tuple[Design | None, list[slice]]:
    """One design whose rows serve every model; and each model's columns in those rows."""
    stated = [design for design in designs if design is not None]
    if all(list(d.formulas.values()) == list(stated[0].formulas.values()) for d in stated) and all(
        np.array_equal(design.x, stated[0].x) for design in stated
    ):
        return next(iter(stated), None), [slice(None)] * len(designs)
    if any(design.random or design.histories for design in stated):
        raise InputError("With random effects or a time-varying stress, the models must all have the same formula.")
    ends = np.cumsum([0 if design is None else design.width for design in designs]).tolist()
    return Design.side_by_side(stated), list(map(slice, [0, *ends], ends))
