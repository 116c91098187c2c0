"""Lifetimes whose hazard, or whose odds of failure, covariates can multiply.

Let z(t) be the log cumulative hazard log(-log S(t)), or the log odds of failure log(F(t) / S(t)). Adding log(r) to z
gives proportional hazards or proportional odds, with the ratio r. Multiplying z by r raises the cumulative hazard or
the odds to the power r, so that the ratio changes with time.

Each lifetime here adds r to the baseline's parameters, as a "multiplier". A model holds a multiplier at 1 at the
covariates' mean, so it is never estimated: only a formula moves it.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from ..._util.arguments import Array
from ...data.records import Records
from ...distributions import LOG_ZERO
from ...errors import InputError, listed
from ...formulas import nodes as n
from ...formulas.kernels import as_is, kernel
from ...formulas.nodes import ZERO, Node, call, const
from ..clues import Clues
from ..flexible import Piecewise
from ..lifetime import Guess, Lifetime, Start
from ..parameters import ParameterSpec
from ..parts import Leaf
from . import graphs as g
from .base import AS_THE_INNER, Composed, Part, as_name, dotted
from .graphs import Graphs

HAZARD, ODDS = "hazard", "odds"
_ROUNDING = 1e-13  # the relative error of exp(z), for any z that does not overflow


class Multiplied(Composed):
    """The lifetime `inner`, with a multiplier that acts on z(t). It keeps the name of `inner`."""

    parameter: ClassVar[str]  # the multiplier's name, which is also the key of its formula
    link: ClassVar[str]  # HAZARD or ODDS
    written_link: ClassVar[tuple[str, str]]  # exp(z), in words and as a formula
    is_power: ClassVar[bool] = False
    holds_repairable = True

    def __init__(self, inner: Lifetime):
        self.inner = inner
        # If `without` has removed all modes but one, that mode may have a multiplier of this name already.
        name = f"common_{self.parameter}" if self.parameter in inner.parameters else self.parameter
        super().__init__({"": inner}, [ParameterSpec(name)])
        vars(self).update({name: getattr(inner, name) for name in (*AS_THE_INNER, "repair", "effectiveness")})

    def _name(self) -> str:
        return self.inner.name

    @abstractmethod
    def _link_of(self, graphs: Graphs) -> Node:
        """z, from the graphs "right", "left" and "log_cumulative_hazard"."""

    @abstractmethod
    def _at_link(self, z: Node) -> tuple[Node, Node, Node]:
        """log S, log F and log(dF / dz)."""

    def _moved(self, z: Node, log_multiplier: Node) -> Node:
        return n.mul(z, n.exp(log_multiplier)) if self.is_power else n.add(z, log_multiplier)

    def _changed(self, log_hazard: Node, log_multiplier: Node) -> Node:
        """The log cumulative hazard under a multiplier, from the baseline's. The reciprocal undoes the change."""
        at_level = {
            "log_cumulative_hazard": log_hazard,
            "right": n.neg(n.exp(log_hazard)),
            "left": n.log_cdf(log_hazard),
        }
        right, left, _ = self._at_link(self._moved(self._link_of(at_level), log_multiplier))
        return g.log_cumulative_hazard({"right": right, "left": left})

    def _changed_value(self, log_hazard: Any, log_multiplier: Any) -> Array:
        function = kernel(self._changed(n.var("y"), n.var("u0")), ("y",), ("u0",), 0)
        with np.errstate(all="ignore"):
            return np.asarray(function(as_is, log_hazard, log_multiplier)[0])

    def _compose(self) -> Graphs:
        graphs, quantile = super()._compose(), self.parts[0].lifetime.graphs.get("quantile")
        if quantile is not None:
            in_baseline = self._changed(n.var("y"), n.neg(n.var(f"u{self.added[0]}")))
            graphs["quantile"] = n.substitute(quantile, {"y": in_baseline})
        return graphs

    def _classes(self, added: list[Node]) -> dict[str, Graphs]:
        (log_multiplier,), old = added, self.parts[0].graphs
        baseline = self._link_of(self.parts[0].lifetime.graphs)

        def if_possible(key: str, graph: Node) -> Node:
            return n.select(g.IMPOSSIBLE, old[key], graph, g.IMPOSSIBLE)

        # Before a threshold z is minus infinity. The two ends of an interval then get different finite values, since
        # PyTensor's gradient sees the branch that is not selected.
        z, z2 = (
            n.select(g.IMPOSSIBLE, end, end, const(floor))
            for end, floor in ((baseline, 2 * LOG_ZERO), (g.at_y2(baseline), LOG_ZERO))
        )
        (right, left, log_slope), (right2, left2, _) = (
            self._at_link(self._moved(end, log_multiplier)) for end in (z, z2)
        )
        log_factor = n.add(n.sub(log_slope, self._at_link(z)[2]), log_multiplier if self.is_power else ZERO)
        # The baseline's log S cancels from the density. Where it is vast, as under a tiny frailty, only its rounding
        # error is left. Erring low by a bound on that error keeps searches and samplers from a false maximum there.
        log_factor = n.add(log_factor, n.mul(const(_ROUNDING), self._at_link(z)[0]))
        new = {key: if_possible(key, n.add(graph, log_factor)) for key, graph in old.items() if g.is_density(key)}
        new["right"] = n.select(g.IMPOSSIBLE, baseline, right, ZERO)
        new["left"] = if_possible("left", left)
        new["interval"] = if_possible("interval", n.log_interval((right, right2), (left, left2)))
        if (never := old.get(g.NEVER)) is not None:
            new[g.NEVER] = n.neg(n.exp(self._changed(call("log", n.neg(never)), log_multiplier)))
        return {"": old | new}

    def log_time_at(self, log_hazard: Any, u: Sequence[Any]) -> Array:
        return self.inner.log_time_at(self._changed_value(log_hazard, -u[-1]), u[:-1])

    def landmarks(self, log_hazards: Array, u: Sequence[Any]) -> list[Array]:
        return self.inner.landmarks(self._changed_value(log_hazards, -u[-1]), u[:-1])

    def log_never(self, u: Sequence[Any]) -> Array:
        with np.errstate(all="ignore"):
            return -np.exp(self._changed_value(np.log(-self.inner.log_never(u[:-1])), u[-1]))

    def log_ends(self, u: Sequence[Any]) -> tuple[Array, Array]:
        return self.inner.log_ends(u[:-1])

    def _around(self, leaf: Leaf, part: Part) -> Leaf:
        return leaf._replace(multipliers=(*leaf.multipliers, *self.added))

    def guesses(self, clues: Clues) -> list[list[Array]]:
        return [[*guess, np.zeros(())] for guess in self.inner.guesses(clues)]

    def _starts(self, rows: Records, guess: Guess) -> list[Start]:
        return self._joined([self.inner.starts(rows, guess)], [np.zeros(rows.n_tests)])

    def without(self, modes: Sequence[str]) -> tuple[Lifetime, list[int]]:
        if self.modes and self.parameter != HAZARD:  # only a ratio of hazards is the same ratio for each mode
            raise InputError(
                f"The formula for {self.parameter} acts on all failure modes together, so without= cannot remove a "
                f"mode. Give each mode a formula of its own, as in formula={{'{self.modes[0]}.{self.parameter}': ...}}."
            )
        return super().without(modes)

    def _without_a_part(self) -> list[Lifetime]:
        return []


class ProportionalHazards(Multiplied):
    """S(t) = S0(t) ** r, so the hazard is r times the baseline's."""

    parameter = link = HAZARD
    written_link = "cumulative hazard", "-log(S(t))"

    def _piecewise(self) -> Piecewise | None:
        """The baseline, if the ratio only multiplies its rates. Its closed forms and its sparse Hessian then hold."""
        return self.inner if isinstance(self.inner, Piecewise) and not self.is_power else None

    def _classes(self, added: list[Node]) -> dict[str, Graphs]:
        if (baseline := self._piecewise()) is None:
            return super()._classes(added)
        graphs = baseline.graphs_at_ratio(*added)
        return {"": {key: graphs[key] for key in baseline.scoring}}

    def log_mean(self, u: Sequence[Any]) -> Array:
        baseline = self._piecewise()
        return baseline.log_mean([value + u[-1] for value in u[:-1]]) if baseline else super().log_mean(u)

    def log_times_alive_and_lost(self, horizon: float, u: Sequence[Any]) -> Array | None:
        baseline = self._piecewise()
        return baseline.log_times_alive_and_lost(horizon, [value + u[-1] for value in u[:-1]]) if baseline else None

    def _link_of(self, graphs: Graphs) -> Node:
        return graphs["log_cumulative_hazard"]

    def _at_link(self, z: Node) -> tuple[Node, Node, Node]:
        return n.neg(n.exp(z)), n.log_cdf(z), n.sub(z, n.exp(z))


class ProportionalOdds(Multiplied):
    """F(t) / S(t) = r F0(t) / S0(t)."""

    parameter = link = ODDS
    written_link = "odds of failure", "(1 - S(t)) / S(t)"

    def _link_of(self, graphs: Graphs) -> Node:
        right, left = graphs["right"], graphs["left"]
        if (softplus := n.neg(right)).op == "softplus" and left is n.log_expit(softplus.args[0]):
            return softplus.args[0]  # the baseline is written in its log odds already, as the log-logistic is
        return n.sub(left, right)

    def _at_link(self, z: Node) -> tuple[Node, Node, Node]:
        right, left = n.log_expit(n.neg(z)), n.log_expit(z)
        return right, left, n.add(right, left)


class PoweredHazard(ProportionalHazards):
    """H(t) = H0(t) ** r."""

    parameter, is_power = f"{HAZARD}_power", True


class PoweredOdds(ProportionalOdds):
    """F(t) / S(t) = (F0(t) / S0(t)) ** r."""

    parameter, is_power = f"{ODDS}_power", True


# In the order in which they act: a power first, and then a ratio.
MULTIPLIERS: dict[str, type[Multiplied]] = {
    kind.parameter: kind for kind in (PoweredHazard, ProportionalHazards, PoweredOdds, ProportionalOdds)
}


def ratios_of_whole_hazard(lifetime: Lifetime) -> list[int]:
    """The parameters whose product multiplies the lifetime's whole hazard, at every time."""
    if isinstance(lifetime, Multiplied) and lifetime.parameter == HAZARD:
        return [*ratios_of_whole_hazard(lifetime.inner), *lifetime.added]
    return []


def with_multipliers(lifetime: Lifetime, keys: Sequence[str], label: str = "") -> Lifetime:
    """The lifetime with a multiplier for each key: "hazard" for the whole, or "wear.hazard" for a part.

    `label` is what the keys call `lifetime` itself.
    """
    if isinstance(lifetime, Composed):
        lifetime = _in_parts(lifetime, keys, label)
    kinds = [kind for name, kind in MULTIPLIERS.items() if dotted(label, name) in keys]
    if len({kind.link for kind in kinds}) > 1:
        both = listed(dotted(label, kind.parameter) for kind in kinds)
        raise InputError(f"formula= has {both}, but may act on the hazard or the odds, not both. Keep one.")
    for kind in kinds:
        lifetime = kind(lifetime)
    return lifetime


def _in_parts(lifetime: Composed, keys: Sequence[str], label: str) -> Lifetime:
    # A part with no label, as inside a cure, inherits the whole lifetime's label, but not the keys for the whole.
    inner_keys = [key for key in keys if key.rpartition(".")[0] != label]
    if not inner_keys:
        return lifetime
    parts = (with_multipliers(part.lifetime, inner_keys, dotted(label, as_name(part.label))) for part in lifetime.parts)
    return lifetime.rebuilt(lambda _: next(parts))
