"""A system that is repaired at each failure. The lifetime is that of its first failure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._util.arguments import Array, choice
from ...data.records import Records
from ...data.virtual_age import EFFECTS_OF_REPAIR, KIJIMA, at_virtual_ages
from ...errors import InputError
from ...formulas.nodes import Node
from ..clues import Clues
from ..family import get_family
from ..lifetime import Guess, Lifetime, Start
from ..parameters import UNIT, ParameterSpec
from ..parts import Leaf
from .base import AS_THE_INNER, Composed, Part
from .graphs import Graphs

EFFECTIVENESS = "effectiveness"
_STARTING_LOGITS = (-3.0, 0.0, 3.0)  # of the effectiveness. The likelihood may have a maximum near either end


class Repairable(Composed):
    """A system that is repaired at each failure, for a repair log.

    The failure rate at any moment is the lifetime's hazard at the system's virtual age. That age grows with time, and
    a repair may lower it. `Reliability`, `Quantile` and `MeanLife` describe the time to the first failure.

    Parameters
    ----------
    lifetime
        The lifetime of a new system, or its name.
    repair
        What a repair does to the virtual age. `"minimal"` leaves it as it is, so that failures form a Poisson process;
        with a Weibull, that is the power-law (Crow-AMSAA) process. `"renewal"` sets it to 0. `"kijima1"` removes a
        share of the age gained since the previous repair, and `"kijima2"` a share of the whole age. That share is the
        added parameter `effectiveness`, from 0 (minimal repair) to 1 (renewal).

    Examples
    --------
    >>> import bayes_cens as bc
    >>> log = bc.LifeData.from_times([20, 50, 90, 100], [1, 1, 1, 0])  # one system's repairs, and its age now
    >>> fit = bc.fit_mle(bc.Repairable("weibull"), log)
    >>> fit.estimate(["shape", bc.ExpectedFailures(100)]).estimate.round(3).tolist()  # 3 / sum(log(100 / t)), and 3
    [1.246, 3.0]
    """

    kind = "repairable"
    option_names = ("repair",)
    repair: str

    def __init__(self, lifetime: Lifetime | str, repair: str = "minimal"):
        self.inner, self.repair = get_family(lifetime), choice("repair", repair, EFFECTS_OF_REPAIR)
        _check_serves(self.inner, self.repair)
        adds = [ParameterSpec(EFFECTIVENESS, UNIT, closed_at=1.0, is_closed=True)] if repair in KIJIMA else []
        super().__init__({"": self.inner}, adds)
        vars(self).update({name: getattr(self.inner, name) for name in AS_THE_INNER})
        if adds:
            self.effectiveness, self.parts_can_degenerate, self.missing_data = self.added[0], True, "labels"

    def _compose(self) -> Graphs:
        return super()._compose() | self.parts[0].lifetime.graphs

    def _classes(self, added: list[Node]) -> dict[str, Graphs]:
        return self.parts[0].classes

    def _scoring(self) -> Graphs:
        return self.parts[0].graphs

    def written(self, parts: Sequence[str], added: Sequence[str]) -> str:
        return f"{parts[0]}(t)"

    def _around(self, leaf: Leaf, part: Part) -> Leaf:
        return leaf

    def guesses(self, clues: Clues) -> list[list[Array]]:
        return [[*guess, *np.zeros(len(self.added))] for guess in self.inner.guesses(clues)]

    def _starts(self, rows: Records, guess: Guess) -> list[Start]:
        if not self.added:
            return self.inner.starts(rows, guess)
        found = []
        for logit in np.outer(_STARTING_LOGITS, np.ones(rows.n_tests)):
            found += self._joined([self.inner.starts(at_virtual_ages(rows, logit[rows.test]), guess)], [logit])
        return found

    def _without_a_part(self) -> list[Lifetime]:
        return [Repairable(self.inner, repair) for repair in ("minimal", "renewal")] if self.added else []

    def without(self, modes: Sequence[str]) -> tuple[Lifetime, list[int]]:
        inner, slots = self.inner.without(modes)
        return Repairable(inner, self.repair), [*slots, *self.added]

    def log_time_at(self, log_hazard: Any, u: Sequence[Any]) -> Array:
        return self.inner.log_time_at(log_hazard, self.parts[0].pick(u))

    def log_never(self, u: Sequence[Any]) -> Array:
        return self.inner.log_never(self.parts[0].pick(u))

    def log_ends(self, u: Sequence[Any]) -> tuple[Array, Array]:
        return self.inner.log_ends(self.parts[0].pick(u))

    def log_mean(self, u: Sequence[Any]) -> Array:
        return self.inner.log_mean(self.parts[0].pick(u))


def _check_serves(inner: Lifetime, repair: str) -> None:
    if inner.repair is not None:
        raise InputError(f"{inner.name} is repairable already. Give Repairable the lifetime of a new system.")
    if inner.may_be_negative:
        raise InputError(f"A {inner.name} life can be negative, and the time to a repair cannot. Use another family.")
    if inner.time_support.is_bounded or inner.time_support.parameters:
        raise InputError(
            f"A {inner.name} life has a lower or an upper bound, and the ages of a repaired system may lie outside "
            "those bounds. Use a family on all positive times, such as the weibull."
        )
    if repair in KIJIMA and (inner.thresholds or inner.series):
        raise InputError(
            f"Under Kijima's models the virtual ages are estimated, so the thresholds, cuts or knots of {inner.name} "
            "cannot be placed among those ages. Use a family such as the weibull, or repair='minimal' or 'renewal'."
        )
