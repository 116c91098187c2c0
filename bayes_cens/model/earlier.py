"""An earlier test's posterior as the next test's prior.

A posterior is its priors times its likelihood, so both are kept, and the earlier rows join the new likelihood.
That is exact, where a distribution fitted to the draws would miss the long, bent tails that few failures leave. A
discount raises the earlier likelihood to a power, as in Ibrahim and Chen's power prior.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._util.display import plural
from ..data import LifeData
from ..data.records import Records
from ..errors import InputError, listed
from ..lifetimes import Lifetime
from ..priors import BetaGamma, Prior
from .regression.design import Design
from .regression.rows import rows_of
from .regression.tested import Tested

_SAME_CENTRE = 1e-6  # in sds of a term


class EarlierTest(NamedTuple):
    data: LifeData
    weight: float

    def __str__(self) -> str:
        units, failures = plural(self.data.units, "unit"), plural(self.data.failures, "failure")
        return f"Priors updated by an earlier test of {units} with {failures}" + (
            f", at weight {self.weight:g}" if self.weight < 1 else ""
        )


@dataclass(frozen=True, repr=False)
class Earlier(Mapping[str, Prior]):
    """What `Posterior.as_prior` gives. As a mapping, it holds the priors that were stated before the first test."""

    stated: dict[str, Any]
    tests: tuple[EarlierTest, ...]  # the oldest first
    model: str  # the earlier model's description

    def __getitem__(self, key: str) -> Prior:
        return self.stated[key]  # type: ignore[no-any-return]

    def __iter__(self) -> Iterator[str]:
        return iter(self.stated)

    def __len__(self) -> int:
        return len(self.stated)

    def __bool__(self) -> bool:
        return True

    def __repr__(self) -> str:
        return "\n".join([f"Posterior of {self.model}, as a prior", *map(str, self.tests)])

    def rows(self, groups: tuple[str, ...], design: Design | None, lifetime: Lifetime) -> Records:
        """The earlier tests' rows, coded with the next test's groups and terms, with counts times their weights."""
        last = self.tests[-1].data.groups
        if last != groups and any(isinstance(prior, BetaGamma) for prior in self.values()):
            raise InputError(
                f"A BetaGamma prior's weights follow the order of the groups, which was {listed(last)} in the earlier "
                f"test. Give these data the same groups in that order: data.replace(groups={list(last)})."
            )
        parts: list[Records] = []
        for data, weight in self.tests:
            earlier_design = design and design.on(Tested.of(data))
            rows = rows_of(data, earlier_design, lifetime)
            if earlier_design and not parts:
                _check_centre(earlier_design)
            parts.append(replace(rows, group=_positions(data.groups, groups)[rows.group], count=rows.count * weight))
        return Records.join(1, parts)


def _check_centre(design: Design) -> None:
    weight = design.tested.points.weight
    if np.any(np.abs(weight @ design.points[:, : len(design.terms)] / weight.sum()) > _SAME_CENTRE * design.spread):
        raise InputError(
            "The earlier posterior cannot be the prior here: its parameters refer to the mean covariates of the "
            "earlier test, and the new test centres the covariates at other values. Give a prior for each parameter "
            "instead."
        )


def _positions(earlier: tuple[str, ...], now: tuple[str, ...]) -> Any:
    if len(earlier) <= 1 and len(now) <= 1:
        return np.zeros(1, np.intp)
    if not earlier or not set(earlier) <= set(now):
        raise InputError(
            f"The earlier test has {f'the groups {listed(earlier)}' if earlier else 'no groups'}, and this test "
            f"{f'has {listed(now)}' if now else 'has none'}. Each earlier group must appear in these data with the "
            "same label. To carry over only one parameter, give its earlier credible limits to "
            "LogNormal.from_interval, and use that as its prior."
        )
    return np.array([now.index(label) for label in earlier])
