"""A cure fraction, or limited failure population (Boag 1949; Meeker 1987): F(t) = fraction x G(t)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import log_expit, logit

from ..._util.arguments import Array
from ...data.records import Records
from ...formulas import log1mexp
from ...formulas import nodes as n
from ...formulas.nodes import Node
from ...numerics.logs import log_hazard_of
from ..family import get_family
from ..lifetime import Guess, Lifetime, Start
from ..parameters import LARGEST_LOG, UNIT, ParameterSpec
from ..parts import Leaf
from . import graphs as g
from .base import Composed, Part
from .graphs import Graphs

_SURVIVORS_AT_RISK = (0.0, 0.15, 0.8)  # for each start, the share of the survivors that is assumed able to fail
_STARTING_FRACTIONS = (1e-12, 0.95)
_ROUNDING = 1e-14  # a probability this near the fraction counts as equal to it


class Cure(Composed):
    """Only some of the units can ever fail. Their share is the added parameter `fraction`.

    Unless the fraction is 1, the mean life is infinite, and so is every quantile with p >= fraction.

    Parameters
    ----------
    inner
        The lifetime of the units that can fail, or its name.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.Cure("exponential").quantile([0.1, 0.5], rate=1, fraction=0.2).round(3).tolist()
    [0.693, inf]
    """

    kind = "cure"

    def __init__(self, inner: Lifetime | str):
        self.inner = get_family(inner)
        super().__init__({"": self.inner}, [ParameterSpec("fraction", UNIT, closed_at=1.0)])

    def written(self, parts: Sequence[str], added: Sequence[str]) -> str:
        return f"1 - {added[0]} + {added[0]} * {parts[0]}(t)"

    def _classes(self, added: list[Node]) -> dict[str, Graphs]:
        can_fail, cured = n.log_expit(added[0]), n.log_expit(n.neg(added[0]))
        classes = {label or "can fail": g.weighted(graphs, can_fail) for label, graphs in self.parts[0].classes.items()}
        return classes | {"cured": dict.fromkeys(g.KINDS, g.IMPOSSIBLE) | {"right": cured, g.NEVER: cured}}

    def _around(self, leaf: Leaf, part: Part) -> Leaf:
        return leaf._replace(fractions=(*leaf.fractions, *self.added))

    def _starts(self, rows: Records, guess: Guess) -> list[Start]:
        found, units = [], np.bincount(rows.test, rows.count, rows.n_tests)
        for share in _SURVIVORS_AT_RISK:
            count = rows.count * np.where(rows.failed, 1, share)
            fraction = np.clip(
                np.bincount(rows.test, count, rows.n_tests) / np.maximum(units, 1e-300), *_STARTING_FRACTIONS
            )
            at_risk = replace(rows, count=count).take(count > 0)
            found += self._joined([self.inner.starts(at_risk, guess)], [logit(fraction)])
        return found

    def log_ends(self, u: Sequence[Any]) -> tuple[Array, Array]:
        first, last = self.inner.log_ends(u[:-1])
        return first, np.where(u[-1] > LARGEST_LOG, last, np.inf)

    def log_never(self, u: Sequence[Any]) -> Array:
        with np.errstate(invalid="ignore"):
            return np.asarray(np.logaddexp(_log_cured(u[-1]), log_expit(u[-1]) + self.inner.log_never(u[:-1])))

    def log_time_at(self, log_hazard: Any, u: Sequence[Any]) -> Array:
        with np.errstate(all="ignore"):
            log_sf, log_fraction = -np.exp(log_hazard), log_expit(u[-1])
            log_cured = _log_cured(u[-1])
            log_cdf = np.where(log_hazard < -36, log_hazard, log1mexp(log_sf)) - log_fraction
            inner_log_sf = log_sf + log1mexp(log_cured - log_sf) - log_fraction
            is_reached = log_cured < log_sf - _ROUNDING * np.abs(log_sf)
            y = self.inner.log_time_at(np.where(is_reached, log_hazard_of(log_cdf, inner_log_sf), 0.0), u[:-1])
        return np.where(is_reached, y, np.where(np.isnan(log_cured + log_hazard), np.nan, math.inf))

    def log_mean(self, u: Sequence[Any]) -> Array:
        return np.where(u[-1] > LARGEST_LOG, self.inner.log_mean(u[:-1]), np.inf)


def _log_cured(logit: Any) -> Array:
    return np.where(logit > LARGEST_LOG, -np.inf, log_expit(-logit))  # there the fraction is exactly 1
