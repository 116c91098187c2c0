"""Where each free parameter sits in the vector `theta` that every engine works on.

`theta` holds unconstrained values, such as the logs of positive parameters, so a change of time unit only shifts it.
Its order is each group's own parameters, then the shared ones, then any regression coefficients, and the correlations
and sds of random terms. Bayesian engines add the random effects themselves, which maximum likelihood integrates out.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._util.arguments import Array
from .._util.labels import index_of, label_of
from ..data import LifeData
from ..data.records import Records
from ..data.virtual_age import at_virtual_ages
from ..errors import InputError, listed, unknown
from ..lifetimes import Lifetime
from ..lifetimes.keys import COEFFICIENT, EFFECT, EFFECT_CORR, EFFECT_SD, split_key
from ..lifetimes.parameters import Supports
from ..priors.effects import DISTRIBUTIONS, RandomEffects
from .effects.random_terms import correlation_labels
from .model import FORMULA_SPECS, Model
from .predictor import Effects, Predictor
from .regression.design import Design
from .regression.tested import Tested
from .stress.time_scales import TimeScales

type LifeMaker = Callable[[Layout, Array | None], Any]  # gives the `Life` of one model at its design rows


class Vector(NamedTuple):
    """A block of `theta` that regression formulas add: coefficients, correlations, sds, or random effects."""

    dimension: str
    labels: list[str]
    positions: slice


def _vectors(design: Design | None, first: int, has_effects: bool) -> dict[str, Vector]:
    if design is None:
        return {}
    effects = [f"{term.label}={level}" for term in design.random if has_effects for level in term.levels]
    sds, found = [term.label for term in design.random], {}
    for name, dimension, labels in (
        (COEFFICIENT, "term", design.terms),
        (EFFECT_CORR, "effect_pair", correlation_labels(design.random)),
        (EFFECT_SD, "factor", sds),
        (EFFECT, "level", effects),
    ):
        if labels:
            found[name] = Vector(dimension, labels, slice(first, first := first + len(labels)))
    return found


class Layout:
    """A model's free parameters for a given list of groups."""

    is_combined = False  # whether it is that of a system or a model average, whose lives come from `combine`

    def __init__(
        self,
        model: Model,
        groups: Sequence[str] = (),
        design: Design | None = None,
        has_effects: bool = False,
        last_age: float | None = None,
    ):
        self.last_age = last_age  # the greatest age in a repair log, at which the current MTBF is taken
        self.model, self.lifetime, self.groups, self.design = model, model.lifetime, tuple(groups), design
        if self.lifetime.awaits_causes:
            raise InputError(
                f"The failure modes of {self.lifetime.name} have no names, and there are no recorded causes to take "
                f"names from. Name them, as in bc.Competing({{'early': 'weibull', 'wear': 'weibull'}})."
            )
        self.lifetime.check_complete()
        self.n_groups = len(groups) or 1
        fixed = self._fixed_values()
        self.owners = self._owners(free=np.isnan(fixed))
        self.has_effects = has_effects
        self.vectors = _vectors(design, len(self.owners), has_effects)
        self.names = [self.lifetime.parameters[j] + ("" if k is None else f"[{groups[k]}]") for j, k in self.owners]
        self.names += [f"{name}[{label}]" for name, vector in self.vectors.items() for label in vector.labels]
        self.size = len(self.names)
        self.specs = [self.lifetime.specs[j] for j, _ in self.owners]
        self.specs += [FORMULA_SPECS[name] for name, vector in self.vectors.items() for _ in vector.labels]
        self.supports = Supports(spec.support for spec in self.specs)
        # A change of this size in a position matters about as much as in any other.
        self.scale = np.ones(self.size)
        index = np.full(fixed.shape, self.size)
        for position, (j, owner) in enumerate(self.owners):
            index[slice(None) if owner is None else owner, j] = position
        self.predictor = self._predictor(index, np.where(np.isnan(fixed), 0.0, fixed))
        if design:
            self.scale[self.predictor.coefficients] = 1 / design.spread
            for term, effects in zip(design.random, self.predictor.effects, strict=False):
                self.scale[effects.positions] = 1 / term.size

    def _predictor(self, index: Array, offset: Array) -> Predictor:
        design, first = self.design, len(self.owners)
        if design is None:
            none = np.zeros((index.shape[1], 0))
            return Predictor(index, offset, none, self.size, first, none)
        effects, position = [], self.sds.stop
        for k, term in enumerate(design.random if self.has_effects else ()):
            column, slope_column = design.levels.start + k, design.slope_columns.get(k)
            effects.append(Effects(column, position, len(term.levels), term.target.loading, slope_column))
            position += len(term.levels)
        known = design.loadings * (np.arange(design.width) >= design.levels.stop)
        return Predictor(
            index, offset, design.loadings[:, : len(design.terms)], self.size, first, known, tuple(effects)
        )

    def _fixed_values(self) -> Array:
        """The fixed parameters' unconstrained values, shape (groups, parameters); NaN where free."""
        parameters = self.lifetime.parameters
        fixed = np.full((self.n_groups, len(parameters)), np.nan)
        fixed[:, self.lifetime.multipliers] = 0.0
        for key, value in sorted(self.model.fixed.items(), key=lambda item: "[" in item[0]):
            name, label = split_key(key)
            j = parameters.index(name)
            k = slice(None) if label is None else self.group_position(label)
            fixed[k, j] = self.lifetime.specs[j].unconstrained(value)
        self.lifetime.check_together(list(fixed.T))
        return fixed

    def _owners(self, free: Array) -> list[tuple[int, int | None]]:
        """(parameter, group) for each position of `theta` before the coefficients. Group None means all groups."""
        common = [name in self.model.shared or self.n_groups == 1 for name in self.lifetime.parameters]
        by_group = [(j, k) for k in range(self.n_groups) for j in range(len(common)) if free[k, j] and not common[j]]
        return [*by_group, *((j, None) for j in range(len(common)) if common[j] and free[0, j])]

    @classmethod
    def of(cls, model: Model, data: LifeData) -> Layout:
        last_age = float(data.last_seen[data.count > 0].max()) if model.family.repair else None
        if not model.formula:
            return cls(model, data.groups, last_age=last_age)
        # After an earlier test, the parameters keep the meaning that its covariates gave them.
        first, *later = map(Tested.of, [*(test.data for test in model.earlier_tests), data])
        design = Design(model.formulas, model.lifetime, first, later)
        return cls(model, data.groups, design.on(later[-1]) if later else design, last_age=last_age)

    @property
    def correlations(self) -> slice:
        """The place in `theta` of the correlations between random terms."""
        first = len(self.owners) + (len(self.design.terms) if self.design else 0)
        return slice(first, first + (sum(term.rank for term in self.design.random) if self.design else 0))

    @property
    def sds(self) -> slice:
        """The place in `theta` of the random terms' log sds. Only the effects themselves follow them."""
        first = self.correlations.stop
        return slice(first, first + (len(self.design.random) if self.design else 0))

    @property
    def dispersion(self) -> slice:
        """The place in `theta` of the parameters of `effect_distribution`: the correlations and the log sds."""
        return slice(self.correlations.start, self.sds.stop)

    @cached_property
    def effect_distribution(self) -> RandomEffects:
        """The distribution of the random effects."""
        terms = self.design.random if self.design else []
        sizes, ranks = tuple(len(term.levels) for term in terms), tuple(term.rank for term in terms)
        return DISTRIBUTIONS[self.model.effects](tuple(self.names[self.dispersion]), sizes, (0.0,) * len(terms), ranks)

    def effects_at(self, theta: Array, scores: Sequence[Array]) -> list[Array]:
        """Each random term's effects for new batches, from standard normal scores of shape (..., batches)."""
        return self.effect_distribution.at_scores(scores, np.moveaxis(theta[..., self.dispersion], -1, 0)[..., None])

    @property
    def integrates(self) -> bool:
        """Whether there are random effects, and `theta` leaves them out."""
        return EFFECT_SD in self.vectors and not self.has_effects

    @cached_property
    def with_effects(self) -> Layout:
        return Layout(self.model, self.groups, self.design, True, self.last_age) if self.integrates else self

    @cached_property
    def without_effects(self) -> Layout:
        return Layout(self.model, self.groups, self.design, False, self.last_age) if self.has_effects else self

    @cached_property
    def time_scales(self) -> TimeScales | None:
        """The time scales on which the lifetime's parts age; None unless stress changes."""
        if self.design is None or self.design.histories is None:
            return None
        slots = range(len(self.lifetime.specs))
        return TimeScales.of(self.design, self.design.histories, self.lifetime, self.lifetime, slots)

    @property
    def scoring(self) -> Lifetime:
        """The lifetime whose graphs give each row's log-likelihood."""
        return self.lifetime if self.time_scales is None else self.time_scales.lifetime

    @cached_property
    def in_series(self) -> Array:
        """Which positions belong to a numbered series, such as the rates of a piecewise constant hazard."""
        members = {name for series in self.lifetime.series.values() for name in series}
        return np.array([split_key(name)[0] in members for name in self.names], bool)

    def is_moved(self, j: int) -> bool:
        """Whether a formula acts on the lifetime's parameter `j`."""
        return self.design is not None and bool(self.design.loadings[j].any())

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "time_scales"}  # a pickle loses graphs

    @property
    def labels(self) -> pd.Index:
        """`names` as an index for results."""
        return index_of(tuple(self.names))

    @property
    def separable(self) -> bool:
        """Whether no parameter links the groups."""
        return self.n_groups > 1 and not self.design and all(k is not None for _, k in self.owners)

    def only(self, groups: Sequence[int]) -> tuple[Layout, Array]:
        """The layout of some groups on their own, and where its parameters sit in this one."""
        labels = [self.groups[k] for k in groups]
        fixed = {key: v for key, v in self.model.fixed.items() if split_key(key)[1] in (None, *labels)}
        part = Layout(self.model.replace(fixed=fixed, priors=None), labels, self.design)
        positions = [self.predictor.index[groups[k or 0], j] for j, k in part.owners]
        return part, np.array([*positions, *range(len(self.owners), self.size)], np.intp)

    def group_position(self, label: Any) -> int:
        if label_of(label) not in self.groups:
            raise InputError(unknown("group", label, self.groups))
        return self.groups.index(label_of(label))

    def positions(self, key: str) -> list[int]:
        """The positions that a key such as "rate" or "rate[X]" covers."""
        name, label = split_key(key)
        if label is not None and self.groups == (label,) and name not in self.vectors:
            label = None
        names = self.lifetime.named(name) or [name]
        covered = [
            i for i, pair in enumerate(map(split_key, self.names)) if pair[0] in names and label in (None, pair[1])
        ]
        if not covered:
            raise InputError(unknown("free parameter", key, self.names))
        return covered

    def positions_of_formula(self, target: str) -> list[int]:
        """The positions of the coefficients, correlations, sds and random effects of the formula for `target`."""
        design, everywhere = self.design, range(self.size)
        assert design is not None
        coefficients = [
            len(self.owners) + k for block in design.blocks if block.target.name == target for k in block.free
        ]
        terms = [k for k, term in enumerate(design.random) if term.target.name == target]
        effects = [i for k in terms if self.has_effects for i in everywhere[self.predictor.effects[k].positions]]
        targets = [term.target.name for term in design.random for _ in range(term.rank)]
        correlations = [i for i, name in enumerate(targets, self.correlations.start) if name == target]
        return [*coefficients, *correlations, *(self.sds.start + k for k in terms), *effects]

    def pack(self, values: Any, what: str = "params") -> Array:
        """`theta` from natural values by name. A key without a group covers every group."""
        if not isinstance(values, Mapping | pd.Series):
            raise InputError(f"{what} must be a dict with values for {listed(self.names)}; got {values!r}.")
        theta = np.full(self.size, np.nan)
        for key, value in sorted(values.items(), key=lambda item: ("[" in str(item[0]), "." in str(item[0]))):
            if self.model.fixed.get(key) == value:
                continue
            for i in self.positions(key):
                theta[i] = self.specs[i].unconstrained(self.specs[i].checked(f"{what}[{key!r}]", value))
        if missing := [name for name, value in zip(self.names, theta, strict=True) if np.isnan(value)]:
            raise InputError(f"{what} gives no value for {listed(missing)}.")
        self.lifetime.check_together(self.predictor.by_group(theta))
        return theta

    def natural(self, theta: Array) -> Array:
        return self.supports.natural(theta)

    def parameters_of(self, rows: Records, theta: Array) -> list[Array]:
        """The unconstrained parameters of each row, at its own test's `theta`. For its lifetime, see `Life`."""
        return self.predictor.by_row(theta, rows.strata(self.n_groups), rows.x)

    def combine(self, make: LifeMaker, x: Array | None) -> Callable[[Array, Any], Any]:
        """If `is_combined`: the function from `theta` and a group to the distribution of life at the design rows."""
        raise NotImplementedError

    def by_model(self, theta: Array, x: Array | None) -> Iterator[tuple[Layout, Array, Array, Array | None]]:
        """Each model's layout, its weight at each of the points `theta`, its own parameters, and its design rows."""
        yield self, np.ones(len(theta)), theta, x

    def at_virtual_ages(self, rows: Records, theta: Array) -> Records:
        """The rows, with the virtual ages that each test's `theta` implies. They change only under Kijima's models."""
        if (j := self.lifetime.effectiveness) is None:
            return rows
        return at_virtual_ages(rows, self.parameters_of(rows, theta)[j])

    def conditions(self, at: Mapping[str, Any] | None) -> Array | None:
        """The design row of some conditions. None stands for the data's average."""
        if at is not None and self.design is None:
            raise InputError("at= sets covariates, but the model has no formula.")
        return None if at is None or self.design is None else self.design.at(at)[0]
