"""A model's formulas on one test, as a design row for each row of data.

A design row holds, in order: the centred terms; each random term's level; each random slope's covariate; the offsets,
which are terms with a known coefficient of 1; and, if stress changes, the row's history and the times of any steps that
waited for a failure. Under a history, the terms that rescale time are 0 in the row itself.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ... import limits
from ..._util.arguments import Array
from ...data.stress import Profile
from ...errors import DataError, InputError, listed
from ...lifetimes import Lifetime
from ..effects.random_terms import NEW, RandomTerm, Slope, check_distinct, unseen_slopes
from ..stress.histories import NEVER, Histories
from .parsing.formula import Format1Formula, columns_in, parse_formula, split_formula
from .targets import TIME, Target, effects_on_density
from .terms import Terms, first_dependent
from .tested import Tested


class Block(NamedTuple):
    """The terms of one formula, and their columns in a design row. The offset's column, if any, is last."""

    target: Target
    terms: Terms
    columns: list[int]

    @property
    def free(self) -> list[int]:
        """The columns that have coefficients."""
        return self.columns[: len(self.terms.names)]


class Design:
    """The design rows of the test `tested`. `later` lists further tests that will be passed to `on`."""

    def __init__(self, formulas: Mapping[str, str], lifetime: Lifetime, tested: Tested, later: Sequence[Tested] = ()):
        self.formulas, self._lifetime, self._tests = dict(formulas), lifetime, (tested, *later)
        tested = self._naming(tested)
        learned, self.random = self._learn(tested)
        self.terms = [target.label(name) for target, terms in learned for name in terms.names]
        limits.check("regression terms", len(self.terms), limits.TERMS)
        self.levels = slice(len(self.terms), len(self.terms) + len(self.random))
        with_slopes = [k for k, term in enumerate(self.random) if term.slope]
        self.slope_columns = {k: column for column, k in enumerate(with_slopes, self.levels.stop)}  # by random term
        self.blocks, self.width = _placed(learned, self.levels.stop + len(with_slopes))  # without the history
        self.spread = np.concatenate([[], *(block.terms.spread for block in self.blocks)])
        self.loadings = self._loadings()
        self.covariates = list(dict.fromkeys(name for terms in self._all_terms for name in terms.columns))
        self.factors = list(dict.fromkeys(name for term in self.random for name in term.columns))
        self.columns = list(dict.fromkeys([*self.covariates, *self.factors]))
        self.histories = self._histories()
        self.tested, self.x = tested, self._rows(tested, is_learned=True)
        if len(self.blocks) > 1:
            self.check_identified(self.points, "is a combination of the other terms, so its effect cannot be estimated")
        if self.random:
            x = self.x[tested.count > 0]
            check_distinct(self.random, x, self.levels, self.loadings, self.random_covariates(x))

    def _naming(self, tested: Tested) -> Tested:
        """The test, told which columns the formulas name. A formula of format 1 learns its bases from every row."""
        if not tested.profiles or any(isinstance(formula, Format1Formula) for formula in self.formulas.values()):
            return tested
        return replace(tested, named={name for formula in self.formulas.values() for name in columns_in(formula)})

    def _learn(self, tested: Tested) -> tuple[list[tuple[Target, Terms]], list[RandomTerm]]:
        learned, random = [], []
        for name, formula in self.formulas.items():
            target, (fixed, parts) = Target.of(name, self._lifetime), split_formula(formula)
            for part in parts:
                if changing := tested.stresses.intersection(part.columns):
                    raise InputError(f"{listed(changing)} changes during the test, so it cannot group a random effect.")
                tested.check_has(formula, part.columns)
                random += RandomTerm.all_of(target, part, tested, _terms(part.slopes, tested) if part.slopes else None)
            if fixed:
                learned.append((target, _terms(fixed, tested)))
        return learned, random

    @property
    def _slopes(self) -> list[tuple[int, Slope]]:
        """Each random slope, after its column in a design row."""
        return [(self.slope_columns[k], term.slope) for k, term in enumerate(self.random) if term.slope]

    @property
    def _all_terms(self) -> list[Terms]:
        return [*(block.terms for block in self.blocks), *(slope.terms for _, slope in self._slopes)]

    def random_covariates(self, x: Array) -> Array:
        """What each random term's effect multiplies in these design rows, shape (terms, ...): 1 for an intercept."""
        found = np.ones((len(self.random), *x.shape[:-1]))
        for k, column in self.slope_columns.items():
            found[k] = x[..., column]
        return found

    def _loadings(self) -> Array:
        """How far each column moves each parameter, shape (parameters, width). A level's column has its effect's."""
        loadings = np.zeros((len(self._lifetime.specs), self.width))
        for target, terms, columns in self.blocks:
            loadings[:, columns] = target.loading[:, None]
            if terms.has_offset and target.stretch is not None:  # it is in log life, even on a rate
                loadings[:, columns[-1]] = self._lifetime.time_power * (target.loading != 0)
            elif terms.has_offset and "eyring" in parse_formula(terms.formula).functions:
                raise InputError(
                    f"eyring() rescales time, so it cannot be in the formula for {target.name}. Put it in the formula "
                    f"for {TIME}."
                )
        for column, term in enumerate(self.random, self.levels.start):
            loadings[:, column] = term.target.loading
        return loadings

    def _histories(self) -> Histories | None:
        changing = [tested for tested in self._tests if self._changes_in(tested)]
        n_waits = max((len(profile.failures) for test in changing for profile in test.profiles), default=0)
        return self.new_histories(n_waits) if changing else None

    def new_histories(self, n_waits: int = 0) -> Histories:
        return Histories([(b.terms, b.columns) for b in self.stretching], self.width, n_waits)

    def _changes_in(self, tested: Tested) -> bool:
        """Whether a stress that the formulas name changes."""
        for block in self.blocks:
            if block.target.stretch is None and (named := tested.stresses.intersection(block.terms.columns)):
                raise InputError(
                    f"{listed(sorted(named))} changes during the test, and a stress that changes can only rescale "
                    f"time. Take it out of the formula for {block.target.name}, and put it in the one for {TIME}."
                )
        for _, slope in self._slopes:
            if named := tested.stresses.intersection(slope.terms.columns):
                raise InputError(
                    f"{listed(sorted(named))} changes during the test, so its slope cannot be random. Use it only in "
                    "the fixed terms."
                )
        return not tested.stresses.isdisjoint(self.covariates)

    @property
    def stretching(self) -> list[Block]:
        """The blocks that only rescale time, for the whole lifetime or for parts of it."""
        return [block for block in self.blocks if block.target.stretch is not None]

    @property
    def only_stretches(self) -> bool:
        """Whether the only formula is for time and has no random term, so that it suits any lifetime."""
        return list(self.formulas) == [TIME] and not self.random

    @property
    def doubts(self) -> list[str]:
        found = [doubt for terms in self._all_terms for doubt in terms.doubts]
        if self.slope_columns:
            x = self.x[self.tested.count > 0]
            found += unseen_slopes(self.random, x[:, self.levels].T, self.random_covariates(x))
        return list(dict.fromkeys(found))

    @property
    def temperatures(self) -> dict[str, str]:
        return {name: unit for terms in self._all_terms for name, unit in terms.temperatures.items()}

    def _rows(self, tested: Tested, is_learned: bool = False) -> Array:
        x, changes = np.zeros((len(tested.count), self.width)), self._changes_in(tested)
        for target, terms, columns in self.blocks:
            if not changes or target.stretch is None:
                is_ready = is_learned and not tested.profiles
                if is_ready and len(columns) == self.width and self.histories is None:
                    return terms.x
                x[:, columns] = terms.x if is_ready else terms.on(tested.table, tested.count, tested.units)
        for column, term in enumerate(self.random, self.levels.start):
            x[:, column] = term.codes(tested.table)
        for column, slope in self._slopes:
            x[:, column] = slope.of(slope.terms.on(tested.table, tested.count, tested.units))
        if self.histories is None:
            return x
        history = self.histories.add(tested) if changes else np.zeros(len(x))
        return np.column_stack([x, history, np.full((len(x), self.histories.n_waits), NEVER)])

    def on(self, tested: Tested) -> Design:
        """The same terms, with the same centre, for another test."""
        if self._changes_in(tested) and self.histories is None:
            raise InputError(
                "The model is set up for a test at constant stress, but the stress changes over time in the other data "
                "(an earlier test, or a fleet). Give a stress profile (stress=) to both, or to neither."
            )
        for terms in self._all_terms:
            tested.check_has(terms.formula, terms.columns)
        other = copy.copy(self)
        vars(other).pop("points", None)
        other.tested, other.x = self._naming(tested), self._rows(tested)
        return other

    @classmethod
    def side_by_side(cls, designs: Sequence[Design]) -> Design:
        """A design whose rows are those of several in turn, to be split again. None has a random term or a history."""
        joint, starts = copy.copy(designs[0]), np.cumsum([0, *(design.width for design in designs)]).tolist()
        vars(joint).pop("points", None)
        joint.blocks = [
            block._replace(columns=[start + column for column in block.columns])
            for design, start in zip(designs, starts, strict=False)
            for block in design.blocks
        ]
        joint.covariates = joint.columns = list(dict.fromkeys(name for each in designs for name in each.covariates))
        joint.width, joint.x = starts[-1], np.hstack([design.x for design in designs])
        return joint

    def including(self, tested: Tested) -> Design:
        """The same terms, ready to be put `on` a test whose stress changes."""
        return Design(self.formulas, self._lifetime, self._tests[0], [tested])

    def under(self, lifetime: Lifetime) -> Design:
        """The design for another lifetime, whose only formula is this design's first one that rescales time."""
        formulas = {TIME: self.stretching[0].terms.formula}
        other = Design(formulas, lifetime, self._tests[0], self._tests[1:])
        other.histories = self.histories and self.histories.only(other.blocks[0].terms, self.stretching[0].columns)
        return other

    def narrowed(self, x: Array) -> Array:
        """The design rows `x`, cut down to the columns of the design that `under` returns."""
        return np.hstack([x[:, self.stretching[0].columns], x[:, self.width :]])

    @cached_property
    def points(self) -> Array:
        """The design rows, without histories, at the conditions in `tested.points`, shape (points, width)."""
        if not self.tested.profiles:
            return self.x[:, : self.width]
        table, weight, row, _ = self.tested.points
        points = self.x[row, : self.width]
        for _, terms, columns in self.blocks:
            points[:, columns] = terms.on(table, weight, self.tested.units)
        return points

    def points_of(self, rows: Array) -> Array:
        """The `points` of each of these rows in turn. Rows with the same conditions (`Tested.alike`) share points."""
        return np.vstack([self.points[self.tested.points.row == row] for row in self.tested.alike[rows]])

    def moves(self, points: Array) -> Array:
        """A matrix with a column per term, whose rank is that of the terms' effects on the parameters at `points`."""
        n = len(self.terms)
        varying = (points[:, :n] - points[:, :n].mean(axis=0)) / self.spread
        root = np.linalg.qr(varying, mode="r") / np.sqrt(len(points))  # as good as the points, and far smaller
        return np.asarray(((effects_on_density(self._lifetime) @ self.loadings)[:, None, :n] * root).reshape(-1, n))

    def check_identified(self, points: Array, fault: str) -> None:
        if self.terms and (k := first_dependent(self.moves(points))) is not None:
            raise DataError(f"The term {self.terms[k]} {fault}. Drop it.")

    def at(self, conditions: Any) -> tuple[Array, Histories | None]:
        """The design row of one set of conditions. Under a profile, also the histories that the row refers to."""
        values, profile = self.split(conditions)
        x = np.zeros(self.width)
        x[self.levels] = [term.code(values) for term in self.random]
        if conditions is None:
            x[list(self.slope_columns.values())] = [slope.mean for _, slope in self._slopes]
            return x, None
        table = pd.DataFrame({name: values[name] for name in self.covariates if name in values}, index=[0])
        under_profile = Tested(table, np.ones(1), {}, (profile,), np.zeros(1, np.intp)) if profile else None
        changes = under_profile is not None and self._changes_in(under_profile)
        for target, terms, columns in self.blocks:
            if not changes or target.stretch is None:
                x[columns] = terms.at(values)
        for column, slope in self._slopes:
            x[column] = slope.of(slope.terms.at(values))
        if under_profile is None or not changes:
            return x, None
        histories = self.new_histories()
        return np.append(x, histories.add(under_profile)), histories

    def at_rows(self, table: pd.DataFrame) -> Array:
        """The design rows of a data frame of constant conditions. A row that names no batch is of a new one."""
        if missing := [name for name in self.covariates if name not in table]:
            raise InputError(f"at= has no column {missing[0]!r}. The model needs {listed(self.covariates)}.")
        if (is_missing := table[self.covariates].isna().to_numpy()).any():
            row, column = np.argwhere(is_missing)[0]
            raise InputError(f"Row {row + 1} of at=: the covariate {self.covariates[column]} is missing.")
        x = np.zeros((len(table), self.width))
        evaluated = partial(Terms.on, table=table, count=np.ones(len(table)), where="Row {} of at=", source="at=")
        for _, terms, columns in self.blocks:
            x[:, columns] = evaluated(terms)
        for column, slope in self._slopes:
            x[:, column] = slope.of(evaluated(slope.terms))
        if self.random:
            named = table.reindex(columns=self.factors).astype(object)
            batches = named.where(named.notna(), None).to_dict("records")
            x[:, self.levels] = [[term.code(batch) for term in self.random] for batch in batches]
        return x

    def split(self, conditions: Any) -> tuple[dict[str, Any], Profile | None]:
        """The constant values in `at=`, and its profile if it has one."""
        if conditions is None:
            return {}, None
        given = {"": conditions} if isinstance(conditions, Profile) else conditions
        given = given if isinstance(given, Mapping) else {"": None}
        profiles = [value for value in given.values() if isinstance(value, Profile)]
        values = {name: value for name, value in given.items() if not isinstance(value, Profile)}
        names = [*values, *(name for profile in profiles for name in profile.stresses)]
        if len(profiles) > 1 or len(set(names)) < len(names) or not {*self.covariates} <= {*names} <= {*self.columns}:
            optional = [name for name in self.factors if name not in self.covariates]
            wanted = [f"one value for each of {listed(self.covariates)}"] if self.covariates else []
            wanted += [f"optionally one for {listed(optional)}"] if optional else []
            hints = {pd.DataFrame: "a data frame, which this call does not take", pd.Series: "a Series: use .to_dict()"}
            got = hints.get(type(conditions)) or repr(conditions)
            raise InputError(f"at= must be a dict with {', and '.join(wanted)}; got {got}.")
        if strays := [name for name, value in values.items() if not pd.api.types.is_scalar(value)]:
            raise InputError(
                f"at= needs one value for {strays[0]}, not {values[strays[0]]!r}. For several values, pass a data "
                "frame to a quantity, as in bc.Quantile(0.1, at=frame)."
            )
        if profiles and profiles[0].failures:
            raise InputError(
                "A stress profile in at= needs fixed times. Steps that wait for a number of failures are not defined "
                "for a single unit."
            )
        return values, profiles[0] if profiles else None

    def new_terms(self, x: Array) -> list[int]:
        """The random terms for which some of these design rows have a level that is not in the data."""
        return np.flatnonzero((np.atleast_2d(x)[:, self.levels] == NEW).any(axis=0)).tolist()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "points"}


def _terms(formula: str, tested: Tested) -> Terms:
    tested.check_has(formula, parse_formula(formula).columns)
    where = "Under the stress profile" if tested.profiles else "Row {}"
    return Terms(formula, tested.points.table, tested.points.weight, tested.units, where)


def _placed(learned: list[tuple[Target, Terms]], first_offset: int) -> tuple[list[Block], int]:
    blocks, next_term, next_offset = [], 0, first_offset
    for target, terms in learned:
        columns = list(range(next_term, next_term + len(terms.names)))
        blocks.append(Block(target, terms, [*columns, next_offset] if terms.has_offset else columns))
        next_term += len(terms.names)
        next_offset += terms.has_offset
    return blocks, next_offset
