"""Independent failure modes in series: S(t) is the product of the modes' survival functions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._util.arguments import Array
from ..._util.labels import label_of
from ...data.causes import MOST_MODES, candidates
from ...data.records import Records
from ...errors import InputError, listed, unknown
from ...formulas import nodes as n
from ...formulas.nodes import ZERO, Node
from ...formulas.tracing import pairwise
from ..family import get_family
from ..lifetime import Guess, Lifetime, Start
from ..parts import Leaf, Swap
from . import graphs as g
from .base import ANY_CAUSE, Composed, Part, as_name
from .graphs import Graphs
from .splits import splits

_FIRST_FAILURES = -7.0  # the log cumulative hazard by which like modes are ordered, if no causes tell them apart
_ENOUGH_KNOWN = 3  # with this many known failures of each mode, unknown causes need no further starts


class Competing(Composed):
    """Competing risks: a unit fails by whichever of several independent failure modes occurs first.

    Parameters
    ----------
    modes
        A dict of lifetimes by cause; or one lifetime, which is then used for each cause in the data.
    shared
        Parameters that the modes have in common, which are then named with no prefix, as "shape".

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.Competing({"wear": "weibull", "shock": "exponential"}).parameters
    ('wear.shape', 'wear.scale', 'shock.rate')
    """

    kind = "competing"

    def __init__(self, modes: Mapping[Any, Lifetime | str] | Lifetime | str, *, shared: str | Iterable[str] = ()):
        if not isinstance(modes, Mapping | Lifetime | str):
            raise InputError('Competing takes a dict by cause, as in {"wear": "weibull", ...}, or one family for all.')
        given = modes if isinstance(modes, Mapping) else {ANY_CAUSE: modes}
        parts = {label_of(label).strip(): get_family(lifetime) for label, lifetime in given.items()}
        if isinstance(modes, Mapping):
            _check_labels([label_of(label).strip() for label in modes])
        if waiting := [part.name for part in parts.values() if part.awaits_causes]:
            raise InputError(
                f"The causes in the data name only the modes of the outermost Competing. Name the modes of the nested "
                f"{waiting[0]} with a dict, as in bc.Competing({{'wear': 'weibull', 'shock': 'exponential'}})."
            )
        if negative := [part.name for part in parts.values() if part.may_be_negative]:
            raise InputError(
                f"A {negative[0]} life can be negative, and failures before time 0 cannot be shared among competing "
                "modes. Fit that mode alone, with the other modes' failures as right-censored; or give it a family of "
                "positive lives, such as the weibull or the lognormal."
            )
        super().__init__(parts, shared=shared)

    @classmethod
    def of(cls, parts: list[Lifetime], named: dict[str, Lifetime], shared: list[str], **options: str) -> Competing:
        if len(parts) != (0 if named else 1):
            raise InputError("Write competing(weibull), or name every mode: competing(early=weibull, wear=lognormal).")
        return cls(named or parts[0], shared=shared)

    def arguments(self) -> tuple[list[Lifetime], dict[str, Lifetime], list[str]]:
        if self.parts[0].label == ANY_CAUSE:
            return super().arguments()
        return [], {part.label: part.lifetime for part in self.parts}, list(self.shared)

    @cached_property
    def modes(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(part.label for part in self.parts)

    def with_causes(self, causes: Sequence[str]) -> Lifetime:
        if not self.awaits_causes:
            return self
        return Competing(dict.fromkeys(causes, self.parts[0].lifetime), shared=self.shared)

    def _part_with_failures(self, part: Part, rows: Records) -> Lifetime:
        try:
            return part.lifetime.with_failures(rows_of_mode(rows, self.modes, part.label))
        except InputError as error:
            raise InputError(f"For the mode {part.label!r}: {error}") from None

    def written(self, parts: Sequence[str], added: Sequence[str]) -> str:
        return " * ".join(f"{part}(t)" for part in parts)

    def _classes(self, added: list[Node]) -> dict[str, Graphs]:
        by_mode = [part.graphs for part in self.parts]
        survives = [of_mode["right"] for of_mode in by_mode]
        survives_later = list(map(g.at_y2, survives))

        def total(terms: Sequence[Node]) -> Node:
            return pairwise(n.add, [ZERO, *terms])

        graphs = {
            "right": total(survives),
            g.THRESHOLD: g.earliest([g.threshold_of(of_mode, ()) for of_mode in by_mode]),
        }
        for k, (mode, of_mode) in enumerate(zip(self.modes, by_mode, strict=True)):
            graphs[g.cause_key(mode)] = total([of_mode["exact"], *survives[:k], *survives[k + 1 :]])
            graphs[g.threshold_key(mode)] = g.threshold_of(of_mode, ())
        graphs["exact"] = g.density_in(graphs, self.modes)
        # A difference of products, written as a sum of positive terms so that no digits cancel.
        left = g.log_sum(total([of_mode["left"], *survives[:k]]) for k, of_mode in enumerate(by_mode))
        graphs["left"] = g.near_zero(left, graphs["right"])
        graphs["interval"] = g.log_sum(
            total([of_mode["interval"], *survives_later[:k], *survives[k + 1 :]]) for k, of_mode in enumerate(by_mode)
        )
        if all(g.NEVER in of_mode for of_mode in by_mode):
            graphs[g.NEVER] = total([of_mode[g.NEVER] for of_mode in by_mode])
        return {"": graphs}

    def _around(self, leaf: Leaf, part: Part) -> Leaf:
        return leaf._replace(mode=part.label, is_mixed=leaf.is_mixed or leaf.mode is not None)

    def _swaps_of_parts(self) -> list[Swap]:
        pairs = self._like_pairs(_FIRST_FAILURES)
        return [swap._replace(modes=tuple(self.modes[k] for k in swap.places)) for swap in pairs]

    def _starts(self, rows: Records, guess: Guess) -> list[Start]:
        may_be = rows.may_be(self.modes)
        is_known = may_be.sum(axis=0) == 1
        known = np.array([np.bincount(rows.test, rows.count * (mask & is_known), rows.n_tests) for mask in may_be])
        ways = [known[:, rows.test] + 1]
        if known.min() < _ENOUGH_KNOWN and np.any(rows.failed & ~is_known):
            ways += [shares + 1e-3 for shares in splits(rows, [part.lifetime for part in self.parts], guess)]
        found = []
        for odds in ways:
            shares = odds * may_be / np.maximum((odds * may_be).sum(axis=0), 1e-300)
            by_part = zip(self.parts, shares, strict=True)
            found += self._joined([part.lifetime.starts(as_one_mode(rows, share), guess) for part, share in by_part])
        return found

    def without(self, modes: Sequence[str]) -> tuple[Lifetime, list[int]]:
        for mode in modes:
            if mode not in self.modes:
                raise InputError(unknown("cause", mode, self.modes))
        kept = [part for part in self.parts if part.label not in modes]
        if not kept:
            raise InputError("without= lists every failure mode, so no unit could fail. Leave at least one mode.")
        if len(kept) == 1:
            return kept[0].lifetime, list(kept[0].slots)
        return Competing({part.label: part.lifetime for part in kept}), [j for part in kept for j in part.slots]

    def log_ends(self, u: Sequence[Any]) -> tuple[Array, Array]:
        first, last = self._ends_of_parts(u)
        return first.min(axis=0), last.min(axis=0)

    def log_never(self, u: Sequence[Any]) -> Array:
        return np.asarray(sum(part.lifetime.log_never(part.pick(u)) for part in self.parts))


def as_one_mode(rows: Records, share: Array) -> Records:
    """The rows for fitting one mode: `share` of each row's failures stay failures, and the rest are censored."""
    failed = replace(rows, count=rows.count * share * rows.failed, cause=None, modes=())
    others = replace(
        failed, lower=rows.typical_times, upper=np.full(len(rows), np.inf), count=rows.count - failed.count
    )
    both = Records.join(rows.n_tests, [failed, others])
    return both.take(both.count > 0)


def rows_of_mode(rows: Records, modes: tuple[str, ...], mode: str) -> Records:
    """`as_one_mode`, where each failure is shared equally among the modes that its record allows."""
    may_be = rows.may_be(modes)
    return as_one_mode(rows, may_be[modes.index(mode)] / np.maximum(may_be.sum(axis=0), 1))


def _check_labels(labels: list[str]) -> None:
    if not 2 <= len(labels) <= MOST_MODES or len(set(map(as_name, labels))) < len(labels):
        raise InputError(
            f"Competing takes from 2 to {MOST_MODES} distinct modes ('/' and '-' in a name count as the same "
            f"character); got {listed(labels)}."
        )
    if unfit := [label for label in labels if candidates(label) != (label,)]:
        raise InputError(
            f"{unfit[0]!r} cannot name a mode: in the data, this label means an unknown cause, or a set of possible "
            "causes."
        )
