"""Whose life a quantity is about, from the arguments `group`, `at`, `without` and `average`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._util.arguments import Array
from .._util.display import plural
from .._util.labels import label_of
from .._util.threads import in_threads
from ..distributions import Distribution, FiniteMixture
from ..distributions.mixtures import NUMBERS_AT_ONCE
from ..errors import InputError, listed
from ..model.effects.random_terms import NEW
from ..model.layout import Layout
from ..model.life import Life
from ..model.regression import wording

GROUP, COUNT, ROW = "group", "count", "row"
# The other levels and columns of a tidy table, which a covariate's level must not hide.
_TAKEN = {
    "quantity",
    ROW,
    "time",
    "p",
    "by",
    "cause",
    "estimate",
    "se",
    "lower",
    "upper",
    "mean",
    "sd",
    "median",
    "flag",
}


@dataclass(frozen=True, eq=False)
class Subject:
    """A new unit of one group in given conditions; or, with `weights`, one picked at random from several kinds."""

    life: Life
    group: Any  # an index; or an array of them, which broadcasts against the design rows of `life`
    weights: Array | None = None

    def __call__(self, theta: Array) -> Distribution:
        """The distribution of its life, with the leading axes of `theta`."""
        distribution = self.life.at(theta, self.group)
        return distribution if self.weights is None else FiniteMixture(distribution, self.weights)

    @property
    def groups(self) -> tuple[int, ...]:
        return tuple(sorted(set(np.ravel(self.group).tolist())))

    @property
    def n_rows(self) -> int:
        """How many distributions it takes for each `theta`."""
        return int(np.size(self.group)) if self.weights is None else len(self.weights)

    def evaluate(self, function: Callable[[Distribution], Array], theta: Array) -> Array:
        """A function of the distribution that returns (points, *distribution.shape), at every `theta`."""
        if self.weights is None:
            return function(self(theta))
        flat = theta.reshape(int(np.prod(theta.shape[:-1])), theta.shape[-1])
        chunks = np.array_split(flat, min(1 + len(flat) * len(self.weights) // NUMBERS_AT_ONCE, len(flat)))
        values = np.concatenate(list(in_threads(lambda chunk: function(self(chunk)), chunks)), axis=-1)
        return values.reshape(len(values), *theta.shape[:-1])


class Described(NamedTuple):
    """A subject, with the words for it in a result."""

    subject: Subject
    ending: str  # of an estimand's name, such as "[A] at temp=40"
    common_ending: str  # the part of that which `labels` does not say
    labels: dict[str, Any]  # its levels in the index of a tidy table
    caution: str | None


def subjects(layout: Layout, group: Any, at: Any, without: Any, average: Any) -> list[Described]:
    """One for each group; and for each row, if `at` is a data frame that is not averaged over."""
    if not isinstance(average, bool | np.bool_):
        raise InputError(
            f"average must be True or False, not {average!r}. For a weighted average, put the weights in a "
            "column named 'count' of the data frame in at=."
        )
    modes = designed_out(without)
    suffix = f" without {' and '.join(modes)}" if modes else ""
    if isinstance(at, pd.DataFrame):
        frame = Frame(layout, at, modes)
        describe = frame.averaged if average else frame.one_by_one
        return [described for groups in frame.by_row(group) for described in describe(groups, suffix)]
    if average:
        raise InputError("average=True averages over the rows of a data frame. Give that data frame as at=.")
    life, caution = Life.at_conditions(layout, at, modes), wording.extrapolation(layout.design, at)
    ending, groups = wording.title(layout.design, at) + suffix, _chosen(layout, group)
    return [Described(Subject(life, k), _tag(layout, k) + ending, ending, _level(layout, k), caution) for k in groups]


def one_subject(layout: Layout, group: Any, at: Any, without: Any, average: Any) -> tuple[Subject, str | None]:
    """The only subject, and any caution about it. The rows of a data frame are the last axis of its distribution."""
    if isinstance(at, pd.DataFrame) and average is False:
        frame = Frame(layout, at, designed_out(without))
        found = [(frame.subject(np.broadcast_to(groups, len(at))), frame.caution()) for groups in frame.by_row(group)]
    else:
        found = [(described.subject, described.caution) for described in subjects(layout, group, at, without, average)]
    if len(found) > 1:
        raise InputError(f"The fit has the groups {listed(layout.groups)}. Choose one with group=.")
    return found[0]


def _chosen(layout: Layout, group: Any) -> list[int]:
    return list(range(layout.n_groups)) if group is None else [layout.group_position(group)]


def designed_out(without: Any) -> list[str]:
    modes = without if isinstance(without, list | tuple | set) else [without]
    return [label_of(mode) for mode in modes if mode is not None]


def _tag(layout: Layout, group: int) -> str:
    return f"[{layout.groups[group]}]" if layout.n_groups > 1 else ""


def _level(layout: Layout, group: int) -> dict[str, Any]:
    return {GROUP: layout.groups[group]} if layout.n_groups > 1 else {}


class Frame:
    """A data frame given as `at=`. Columns that the model does not use are ignored."""

    def __init__(self, layout: Layout, table: pd.DataFrame, without: Sequence[str]):
        self.layout, self.table, self.without, design = layout, table, without, layout.design
        if not len(table):
            raise InputError("at= has no rows.")
        self.columns = [name for name in design.columns if name in table] if design else []
        if repeated := [name for name in (*self.columns, GROUP, COUNT) if list(table).count(name) > 1]:
            raise InputError(f"at= has several columns named {repeated[0]!r}. Keep one.")
        self.groups = None
        if layout.n_groups > 1 and GROUP in table and GROUP not in self.columns:
            codes, labels = pd.factorize(table[GROUP], use_na_sentinel=False)
            self.groups = np.array([layout.group_position(label) for label in labels], np.intp)[codes]
        elif design is None:
            raise InputError("at= sets covariates, but the model has no formula.")
        self.x = None if design is None else design.at_rows(table)

    def caution(self, rows: Any = slice(None)) -> str | None:
        """A warning of extrapolation, if any of these rows lies far from the data."""
        if self.layout.design is None or self.x is None:
            return None
        return wording.extrapolation_among(self.layout.design, self.table.iloc[rows], self.x[rows])

    def by_row(self, group: Any) -> list[Array]:
        """For each set of answers, the rows' groups: those of the frame's column, or else one for all the rows."""
        if group is None and self.groups is not None:
            return [self.groups]
        return [np.array([k]) for k in _chosen(self.layout, group)]

    def subject(self, groups: Array, rows: Any = slice(None), weights: Array | None = None) -> Subject:
        """Some of the rows, along a last axis; or one row. `groups` has an index for each of those, or one for all."""
        life = Life.at_design_rows(self.layout, None if self.x is None else self.x[rows], self.without)
        return Subject(life, groups, weights)

    def _distinct(self, groups: Array) -> tuple[Array, Array, Array]:
        """The first row of each kind, that row's group, and the kind of every row."""
        groups = np.broadcast_to(groups, len(self.table))
        keys = np.column_stack([groups, *([] if self.x is None else [self.x])])
        _, first, kind = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return first, groups[first], kind.ravel()

    def one_by_one(self, groups: Array, suffix: str) -> list[Described]:
        layout, (first, first_groups, kinds) = self.layout, self._distinct(groups)
        distinct = [self.subject(k, row) for row, k in zip(first, first_groups.tolist(), strict=True)]
        caution = self.caution()
        levels = [f"{name} (covariate)" if name in _TAKEN else name for name in self.columns]
        records = self.table[self.columns].to_dict("records") or [{}] * len(self.table)
        endings, found = [wording.newness_among(layout.design, s.life.x) + suffix for s in distinct], []
        for row, conditions, kind in zip(self.table.index, records, kinds.tolist(), strict=True):
            subject, common, stated = distinct[kind], endings[kind], wording.stated(conditions)
            labels = _level(layout, subject.group) | {ROW: row} | dict(zip(levels, conditions.values(), strict=True))
            ending = f"{_tag(layout, subject.group)} at row {row}{f' ({stated})' if stated else ''}{common}"
            found.append(Described(subject, ending, common, labels, caution))
        return found

    def averaged(self, groups: Array, suffix: str) -> list[Described]:
        layout, (first, first_groups, kinds) = self.layout, self._distinct(groups)
        weights = np.bincount(kinds, self._counts())
        kept, is_one_group = weights > 0, len(groups) == 1 and self.x is not None
        subject = self.subject(
            groups if is_one_group else first_groups[kept], first[kept], weights[kept] / weights.sum()
        )
        constant = {name: self.table[name].iloc[0] for name in self.columns if self.table[name].nunique() == 1}
        ending = f"{f' at {wording.stated(constant)},' if constant else ''} averaged over {plural(len(kinds), 'row')}"
        ending += wording.newness_among(layout.design, self.x) + suffix
        tag, level = (_tag(layout, groups[0]), _level(layout, groups[0])) if len(groups) == 1 else ("", {})
        cautions = filter(None, [self.caution(first[kept]), self._caution_on_effects(first[kept])])
        return [Described(subject, tag + ending, ending, level, " ".join(cautions) or None)]

    def _caution_on_effects(self, rows: Array) -> str | None:
        """A warning, if an average takes the predicted effects of several batches as known."""
        if not self.layout.integrates or self.layout.design is None or self.x is None:
            return None
        batches = self.x[rows, self.layout.design.levels.start]
        if len(np.unique(batches[batches != NEW])) < 2:
            return None
        return (
            "This average takes each batch's predicted random effect as known, which biases it if the batches are "
            f"small. For the average over the population, drop the column {self.layout.design.factors[0]!r} from at=."
        )

    def _counts(self) -> Array:
        if COUNT not in self.table or COUNT in self.columns:
            return np.ones(len(self.table))
        counts = pd.to_numeric(self.table[COUNT], errors="coerce").to_numpy(float, na_value=np.nan)
        if not (is_valid := np.isfinite(counts) & (counts >= 0)).all():
            raise InputError(f"Row {is_valid.argmin() + 1} of at=: the count must be a number that is not negative.")
        if not counts.any():
            raise InputError("Every count in at= is 0, so there is nothing to average over.")
        return np.asarray(counts)
