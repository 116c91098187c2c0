"""The latent variables of a composed lifetime: each unit's class, and a masked failure's mode."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._util.arguments import Array
from ..data.records import Records
from ..errors import InputError
from ..formulas.nodes import Node
from ..lifetimes import Lifetime
from ..model.layout import Layout
from .contributions import scored, truncation
from .likelihood import Likelihood
from .problem import Problem

_NEGLIGIBLE = 1e-200  # a share of a row; its class's slopes there may have overflowed
_MOST_NUMBERS = 2_000_000  # draws x rows at a time


class Alternative(NamedTuple):
    """One class or failure mode that units may have. Its `rows` have one unit each; `origin` indexes their sources."""

    label: str
    graphs: dict[str, Node]
    rows: Records
    origin: Array

    def likelihood(self, layout: Layout) -> Likelihood:
        return Likelihood(layout, scored(layout, self.graphs, self.rows))


def single_units(rows: Records) -> Records:
    """The rows with one unit each, and without truncation."""
    return replace(rows.untruncated(), count=np.ones(len(rows)))


def by_class(lifetime: Lifetime, rows: Records) -> Iterator[Alternative]:
    for label, graphs in lifetime.classes.items():
        yield Alternative(label, graphs, single_units(rows), np.arange(len(rows)))


def by_mode(graphs: dict[str, Node], modes: tuple[str, ...], rows: Records) -> Iterator[Alternative]:
    for k, (mode, may_be) in enumerate(zip(modes, rows.may_be(modes), strict=True)):
        origin = np.flatnonzero(may_be)
        in_mode = replace(single_units(rows).take(origin), cause=np.full(len(origin), 1 << k), modes=modes)
        yield Alternative(mode, graphs, in_mode, origin)


def expected_likelihood(layout: Layout, rows: Records, theta: Array) -> Likelihood:
    """EM's Q: each row shared among the classes, and each exact failure among the modes, as `theta` expects."""
    lifetime = layout.scoring
    has_a_mode = rows.exact & bool(lifetime.modes)
    exact, others = rows.take(has_a_mode), rows.take(~has_a_mode)
    of_exact = chain.from_iterable(by_mode(graphs, lifetime.modes, exact) for graphs in lifetime.classes.values())
    parts = truncation(layout, rows)
    for some, alternatives in ((exact, of_exact), (others, by_class(lifetime, others))):
        whole = Likelihood.of(layout, single_units(some)).by_row(theta, len(some))
        for alternative in alternatives:
            joint = alternative.likelihood(layout).by_row(theta, len(alternative.rows))
            with np.errstate(invalid="ignore"):
                share = np.exp(joint - whole[alternative.origin])
            expected = replace(alternative.rows, count=some.count[alternative.origin] * share).take(share > _NEGLIGIBLE)
            parts += scored(layout, alternative.graphs, expected)
    return Likelihood(layout, parts)


def shares(layout: Layout, rows: Records, alternatives: list[Alternative], theta: Array) -> Array:
    """The probability of each alternative for one test's rows, averaged over draws: (rows, alternatives)."""
    total = np.zeros((len(rows), len(alternatives)))
    likelihoods = [alternative.likelihood(layout) for alternative in alternatives]
    for draws in np.array_split(theta, min(len(theta), 1 + len(theta) * total.size // _MOST_NUMBERS)):
        logs = np.full((len(draws), *total.shape), -np.inf)
        for k, (alternative, likelihood) in enumerate(zip(alternatives, likelihoods, strict=True)):
            logs[:, alternative.origin, k] = likelihood.by_row_at_draws(draws, len(alternative.rows))
        with np.errstate(invalid="ignore"):
            total += np.exp(logs - np.logaddexp.reduce(logs, axis=-1, keepdims=True)).sum(axis=0)
    return total / len(theta)


def memberships(problem: Problem, theta: Array, of: str | None) -> pd.DataFrame:
    """A table of `shares` for the rows of the data, with a column for each class or cause."""
    lifetime, rows = problem.layout.scoring, problem.rows
    kinds: dict[str, list[Alternative]] = {}
    if lifetime.has_parts:
        kinds = {
            "classes": list(by_class(lifetime, rows)),
            "causes": list(by_mode(lifetime.graphs, lifetime.modes, rows)),
        }
    if not (available := [kind for kind, alternatives in kinds.items() if len(alternatives) > 1]):
        raise InputError(f"{lifetime.name} has no components, cured units or modes for a unit to belong to.")
    if of not in (None, *available):
        raise InputError(f"For {lifetime.name}, of= must be {' or '.join(map(repr, available))}, not {of!r}.")
    alternatives = kinds[of or available[0]]
    table = np.full((len(problem.data), len(alternatives)), np.nan)
    table[problem.sources[rows.is_last]] = shares(problem.layout, rows, alternatives, theta)[rows.is_last]
    return pd.DataFrame(table, columns=[alternative.label for alternative in alternatives]).rename_axis("row")
