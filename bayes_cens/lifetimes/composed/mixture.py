"""A mixture of subpopulations: F(t) = sum of weight x G(t) over the components."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_expit, logit

from ..._util.arguments import Array
from ...data.records import Records
from ...errors import InputError
from ...formulas import nodes as n
from ...formulas.nodes import Node, call
from ..family import get_family
from ..lifetime import Guess, Lifetime, Start
from ..parameters import UNIT, ParameterSpec
from ..parts import Leaf, Swap, last_logit
from . import graphs as g
from .base import Composed, Part, dotted
from .graphs import Graphs
from .splits import splits

MOST_COMPONENTS = 6
_MEDIAN = float(np.log(np.log(2)))  # as a log cumulative hazard
_LEAST_WEIGHT = 1e-9  # of a start


class Mixture(Composed):
    """A mixture: each unit follows one of the `components`, and the data do not say which.

    The components are labelled 1, 2, ... Each but the last has a `weight`, and the last has the remaining weight. A fit
    orders components of the same family by their medians.

    Parameters
    ----------
    *components
        From 2 to 6 lifetimes, or their names.
    shared
        Parameters that the components have in common, which are then named with no prefix, as "shape".

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.Mixture("weibull", "lognormal").parameters
    ('1.shape', '1.scale', '2.mu', '2.sigma', '1.weight')
    """

    kind = "mixture"

    def __init__(self, *components: Lifetime | str, shared: str | Iterable[str] = ()):
        if not 2 <= len(components) <= MOST_COMPONENTS:
            raise InputError(
                f"A mixture takes from 2 to {MOST_COMPONENTS} components, each as an argument of its own, as in "
                f'Mixture("weibull", "weibull"); got {len(components)}.'
            )
        parts = {str(k): get_family(component) for k, component in enumerate(components, 1)}
        super().__init__(parts, [ParameterSpec(f"{k}.weight", UNIT) for k in list(parts)[:-1]], shared)

    @classmethod
    def of(cls, parts: list[Lifetime], named: dict[str, Lifetime], shared: list[str], **options: str) -> Mixture:
        if named:
            raise InputError("A mixture's components are numbered, not named: write mixture(weibull, lognormal).")
        return cls(*parts, shared=shared)

    def written(self, parts: Sequence[str], added: Sequence[str]) -> str:
        weights = [*added, f"({' - '.join(['1', *added])})"]
        return " + ".join(f"{weight} * {part}(t)" for weight, part in zip(weights, parts, strict=True))

    def _classes(self, added: list[Node]) -> dict[str, Graphs]:
        weights = list(map(n.log_expit, added))
        rest = n.log_expit(n.neg(added[0])) if len(added) == 1 else call("log1mexp", g.log_sum(weights))
        return {
            dotted(part.label, label): g.weighted(graphs, weight)
            for part, weight in zip(self.parts, [*weights, rest], strict=True)
            for label, graphs in part.classes.items()
        }

    def _around(self, leaf: Leaf, part: Part) -> Leaf:
        return leaf._replace(is_mixed=True, mode=leaf.mode if self.modes else None)

    def _swaps_of_parts(self) -> list[Swap]:
        return [swap._replace(weights=self.added) for swap in self._like_pairs(_MEDIAN)]

    @cached_property
    def remainders(self) -> dict[str, tuple[int, ...]]:  # type: ignore[override]
        return super().remainders | {f"{self.parts[-1].label}.weight": self.added}

    def _starts(self, rows: Records, guess: Guess) -> list[Start]:
        found = []
        for shares in splits(rows, [part.lifetime for part in self.parts], guess):
            counts = shares * rows.count
            units = np.array([np.bincount(rows.test, count, rows.n_tests) for count in counts]) + _LEAST_WEIGHT
            by_part = [
                part.lifetime.starts(replace(rows, count=count).take(count > 0), guess)
                for part, count in zip(self.parts, counts, strict=True)
            ]
            found += self._joined(by_part, list(logit(units / units.sum(axis=0))[:-1]))
        return found

    def _averaged(self, by_part: Sequence[Array], u: Sequence[Any]) -> Array:
        """log sum(weight x exp(value)) over the components, for one log value each in `by_part`."""
        logits = [u[j] for j in self.added]
        terms = [
            log_expit(log_odds) + value for log_odds, value in zip([*logits, last_logit(logits)], by_part, strict=True)
        ]
        with np.errstate(invalid="ignore"):
            return np.asarray(np.logaddexp.reduce(np.broadcast_arrays(*terms)))

    def log_ends(self, u: Sequence[Any]) -> tuple[Array, Array]:
        first, last = self._ends_of_parts(u)
        return first.min(axis=0), last.max(axis=0)

    def log_never(self, u: Sequence[Any]) -> Array:
        return self._averaged([part.lifetime.log_never(part.pick(u)) for part in self.parts], u)

    def log_mean(self, u: Sequence[Any]) -> Array:
        return self._averaged([part.lifetime.log_mean(part.pick(u)) for part in self.parts], u)
