"""Block censoring: each group is an independent test with a scheme of its own."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._util.arguments import Array
from .._util.labels import label_of, natural_order
from ..data import LifeData
from ..data.stress import Stress, assigned
from ..errors import DataError, InputError, listed, unknown
from .base import Scheme
from .rig import Rig
from .text import as_scheme


class Block(NamedTuple):
    """One independent test."""

    label: str | None  # None for a joint test of all the groups
    scheme: Scheme
    members: Array  # the positions of its rows, or of its cohorts


@dataclass(frozen=True, repr=False)
class ByGroup(Scheme):
    """Block censoring: each group is an independent test, with its own scheme, times, failure count and removals.

    Parameters
    ----------
    schemes
        A dict with a scheme, or its text, for each group's label. Every group needs one; the order does not matter.
    column
        The name of a covariate whose values label the blocks, in place of the groups. An example is the stress of an
        accelerated test that stops separately at each level.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> scheme = bc.ByGroup({"A": bc.TypeII(15), "B": bc.ProgressiveTypeII("4*0,10")})
    >>> data = bc.simulate("exponential", {"rate": 1}, scheme, units={"A": 20, "B": 15}, seed=1)
    >>> data.summary()["exact"].to_dict()
    {'A': 15, 'B': 5}
    """

    schemes: Mapping[Any, Any]
    column: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.schemes, Mapping) or not self.schemes:
            raise InputError(
                'ByGroup takes a dict of schemes by group, as in {"A": bc.TypeII(15), "B": bc.TypeI(100)}; '
                f"got {self.schemes!r}."
            )
        if not isinstance(self.column, str | None):
            raise InputError(f"column must be the name of a covariate, not {self.column!r}.")
        schemes: dict[str, Scheme] = {}
        for key, given in self.schemes.items():
            if (label := label_of(key)) in schemes:
                raise InputError(f"ByGroup names the group {label!r} twice.")
            try:
                schemes[label] = as_scheme(given)
            except InputError as error:
                raise InputError(f"In group {label!r}: {error}") from None
            if isinstance(schemes[label], ByGroup):
                raise InputError(f"The scheme of group {label!r} is itself a ByGroup. Use a single ByGroup.")
        self._settle(schemes=schemes)

    @property
    def fixes_failures(self) -> bool:  # type: ignore[override]
        return all(scheme.fixes_failures for scheme in self.schemes.values())

    @property
    def units(self) -> int | None:
        sizes = [scheme.units for scheme in self.schemes.values()]
        return None if None in sizes else sum(sizes)

    @property
    def least_units(self) -> int:
        return sum(scheme.units or scheme.least_units for scheme in self.schemes.values())

    def run(self, rig: Rig) -> None:
        raise InputError(
            "Each block of a ByGroup is a separate test with its own Rig, so another scheme cannot call ByGroup.run."
        )

    def validate(self, data: LifeData) -> None:
        for label, scheme, rows in blocks_of(self, data.group, data.groups, data.covariates, data.stress):
            try:
                data.take(rows, scheme=scheme)  # data that are given a scheme are checked against it
            except DataError as error:
                raise DataError(f"In group {label!r}: {error}") from None

    def __hash__(self) -> int:
        return hash((frozenset(self.schemes), self.column))

    def __repr__(self) -> str:
        return self._written(repr)

    def __str__(self) -> str:
        """Only each block's own text is shortened, so that schemes which differ in one block can be told apart."""
        return self._written(str)

    def _written(self, text_of: Callable[[Scheme], str]) -> str:
        blocks = ", ".join(f"{_quoted(label)}: {text_of(scheme)}" for label, scheme in self.schemes.items())
        return f"ByGroup({{{blocks}}}{'' if self.column is None else f', column={_quoted(self.column)}'})"


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def blocks_of(
    scheme: Scheme, group: Array, groups: Sequence[str], covariates: pd.DataFrame | None, stress: Stress | None = None
) -> list[Block]:
    """The independent tests that a scheme makes of some rows or cohorts. A joint scheme makes one.

    The blocks are in the natural order of their labels, so that a seed's result does not depend on the dict's order.
    """
    if not isinstance(scheme, ByGroup):
        return [Block(None, scheme, np.arange(len(group)))]
    block, labels = (group, groups) if scheme.column is None else _coded(scheme.column, covariates)
    if not labels:
        raise DataError(
            f"ByGroup has schemes for the groups {listed(map(repr, scheme.schemes))}, but there are no groups. "
            "Add a group column to the data; or, in a simulation, give units= as a dict by group."
        )
    if stray := [label for label in scheme.schemes if label not in labels]:
        raise DataError(unknown("group in ByGroup:", stray[0], labels))
    if missing := [label for label in labels if label not in scheme.schemes]:
        raise DataError(f"ByGroup gives no scheme for the group {listed(map(repr, missing))}.")
    if stress is not None:
        profiles, position = assigned(stress, group, groups, covariates)
        if any(profile.failures and np.ptp(block[position == k]) for k, profile in enumerate(profiles)):
            raise DataError(
                "The blocks of ByGroup are independent tests, so they cannot share stress steps that are triggered by "
                "failures. Give stress= as a dict with a profile for each block."
            )
    return [
        Block(label, scheme.schemes[label], np.flatnonzero(block == labels.index(label)))
        for label in natural_order(labels)
    ]


def _coded(column: str, covariates: pd.DataFrame | None) -> tuple[Array, Sequence[str]]:
    """The position of each row's value among the covariate's labels, and those labels."""
    if covariates is None or column not in covariates:
        raise DataError(unknown("covariate in ByGroup:", column, [] if covariates is None else list(covariates)))
    codes, values = pd.factorize(covariates[column])
    if codes.min() < 0:
        raise DataError(f"Row {codes.argmin() + 1}: {column} is missing, so the row is in no block of ByGroup.")
    labels, position = np.unique([label_of(value) for value in values], return_inverse=True)
    return position[codes], labels.tolist()


def with_groups_in(column: str, scheme: Scheme) -> Scheme:
    """The scheme of the same test, after a formula has turned its groups into the covariate `column`."""
    return ByGroup(scheme.schemes, column) if isinstance(scheme, ByGroup) and scheme.column is None else scheme


def fixed_units(scheme: Scheme) -> int | dict[str, int] | None:
    """The argument `units` that the scheme implies; None unless it fixes the units of every block."""
    if not isinstance(scheme, ByGroup) or scheme.units is None:
        return scheme.units
    return None if scheme.column is not None else {label: s.units for label, s in scheme.schemes.items()}
