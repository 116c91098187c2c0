"""The base class of lifetimes that are made of other lifetimes."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..._util.arguments import Array
from ..._util.labels import natural_order
from ...data.records import Records
from ...errors import InputError, listed
from ...formulas import nodes
from ...formulas.nodes import Node
from .. import text
from ..lifetime import Guess, Lifetime, Start
from ..parameters import ParameterSpec
from ..parts import Leaf, Swap
from . import graphs as g
from .graphs import Graphs

ANY_CAUSE = "<cause>"  # stands for every mode until the data name them
_MOST_STARTS = 64
_NOT_IN_A_NAME = str.maketrans("[]/", "()-")  # brackets hold a group, and netCDF reads a slash as a path
# The attributes that a lifetime takes from its only part, if it adds no latent class and no threshold.
AS_THE_INNER = (
    "has_parts",
    "parts_can_degenerate",
    "missing_data",
    "is_smooth",
    "breakpoints",
    "time_support",
    "boundaries",
)


class Part(NamedTuple):
    """A lifetime inside another, and where its parameters sit among the outer one's."""

    label: str
    lifetime: Lifetime
    slots: tuple[int, ...]

    def pick[T](self, u: Sequence[T]) -> list[T]:
        return [u[j] for j in self.slots]

    def _moved(self, graphs: Graphs) -> Graphs:
        variables = {old: nodes.var(f"u{j}") for old, j in zip(self.lifetime.variables, self.slots, strict=True)}
        return {key: nodes.substitute(graph, variables) for key, graph in graphs.items()}

    @property
    def classes(self) -> dict[str, Graphs]:
        """The graphs of each latent class, in the outer lifetime's variables."""
        return {label: self._moved(graphs) for label, graphs in self.lifetime.classes.items()}

    @property
    def graphs(self) -> Graphs:
        return self._moved(self.lifetime.scoring)


class Composed(Lifetime, ABC):
    """A lifetime made of `parts`, with any further parameters after theirs.

    Attributes
    ----------
    shared
        The parameters that the parts have in common. The others are named `label.parameter`.
    classes
        The graphs of each latent class of units, such as those that never fail. They add up to the lifetime's.
    """

    is_smooth = False
    has_parts = True
    parts_can_degenerate = True
    missing_data = "labels"
    kind: ClassVar[str]
    option_names: ClassVar[tuple[str, ...]] = ()  # its further keywords; each takes a word, kept as an attribute
    holds_repairable: ClassVar[bool] = False  # whether a part may be repairable
    parts: tuple[Part, ...]

    def __init_subclass__(cls) -> None:
        if hasattr(cls, "kind"):  # only then can it be written as text
            text.MAKERS[cls.kind], text.OPTIONS[cls.kind] = cls.of, cls.option_names

    def __init__(
        self, parts: dict[str, Lifetime], adds: Sequence[ParameterSpec] = (), shared: str | Iterable[str] = ()
    ):
        self.shared = tuple(dict.fromkeys([shared] if isinstance(shared, str) else shared or ()))
        if not self.holds_repairable:
            for part in parts.values():
                part.check_fails_once()
        specs, self.parts = _placed(parts, self.shared)
        if repeated := [spec.name for spec in adds if spec.name in [placed.name for placed in specs]]:
            inner = listed(part.name for part in parts.values())
            raise InputError(
                f"{inner} has a {repeated[0]} already, and no data could tell two such parameters apart. Use "
                f"{inner} alone."
            )
        self.added = tuple(range(len(specs), len(specs) + len(adds)))
        graphs = self._compose()
        self._declare(self._name(), [*specs, *adds])
        self._adopt(graphs)

    def _compose(self) -> Graphs:
        self._class_graphs = self._classes([nodes.var(f"u{j}") for j in self.added])
        scoring = self._scoring()
        return scoring | {"log_cumulative_hazard": g.log_cumulative_hazard(scoring)}

    @property
    def scoring(self) -> Graphs:
        return {key: graph for key, graph in self.graphs.items() if key not in ("log_cumulative_hazard", "quantile")}

    @property
    def classes(self) -> dict[str, Graphs]:
        return self._class_graphs

    @classmethod
    def of(cls, parts: list[Lifetime], named: dict[str, Lifetime], shared: list[str], **options: str) -> Composed:
        """Build the lifetime from the arguments that `text.parse` read."""
        if len(parts) != 1 or named or shared:
            raise InputError(f"{cls.kind} takes one lifetime and nothing else, as in {cls.kind}(weibull).")
        return cls(*parts, **options)  # type: ignore[arg-type]

    def arguments(self) -> tuple[list[Lifetime], dict[str, Lifetime], list[str]]:
        """The arguments with which `of` rebuilds this lifetime."""
        return [part.lifetime for part in self.parts], {}, list(self.shared)

    @property
    def options(self) -> dict[str, str]:
        """The keywords with which `of` rebuilds this lifetime."""
        return {name: getattr(self, name) for name in self.option_names}

    def written(self, parts: Sequence[str], added: Sequence[str]) -> str:
        """Its survival function at t as plain text, from the symbols of its parts and of its added parameters."""
        return f"{self.kind}({', '.join([*(f'{part}(t)' for part in parts), *added])})"

    @abstractmethod
    def _classes(self, added: list[Node]) -> dict[str, Graphs]: ...

    @abstractmethod
    def _around(self, leaf: Leaf, part: Part) -> Leaf:
        """One of the part's leaves, marked with the fraction, threshold, mixing or mode that this lifetime adds."""

    @abstractmethod
    def _starts(self, rows: Records, guess: Guess) -> list[Start]: ...

    def _scoring(self) -> Graphs:
        """The graphs of the whole population: the sum of its latent classes' probabilities."""
        classes = list(self.classes.values())
        return g.summed(classes) if len(classes) > 1 else classes[0]

    def _name(self) -> str:
        parts, named, shared = self.arguments()
        names = {label: part.name for label, part in named.items()} or [part.name for part in parts]
        return text.written(self.kind, names, shared, self.options)

    def rebuilt(self, change: Callable[[Lifetime], Lifetime], shared: Sequence[str] = ()) -> Composed:
        """The same composition of changed parts, which also share the parameters `shared`."""
        parts, named, tied = self.arguments()
        parts, named = list(map(change, parts)), {label: change(part) for label, part in named.items()}
        return self.of(parts, named, [*tied, *shared], **self.options)

    @cached_property
    def modes(self) -> tuple[str, ...]:  # type: ignore[override]
        found = [part.lifetime.modes for part in self.parts]
        return tuple(dict.fromkeys(mode for part_modes in found for mode in part_modes)) if all(found) else ()

    @cached_property
    def awaits_causes(self) -> bool:  # type: ignore[override]
        return any(part.label == ANY_CAUSE or part.lifetime.awaits_causes for part in self.parts)

    def with_causes(self, causes: Sequence[str]) -> Lifetime:
        return self.rebuilt(lambda part: part.with_causes(causes)) if self.awaits_causes else self

    @cached_property
    def awaits_failures(self) -> bool:  # type: ignore[override]
        return any(part.lifetime.awaits_failures for part in self.parts)

    def with_failures(self, rows: Records) -> Lifetime:
        if not self.awaits_failures:
            return self
        placed = (self._part_with_failures(part, rows) for part in self.parts)
        return self.rebuilt(lambda _: next(placed))

    def _part_with_failures(self, part: Part, rows: Records) -> Lifetime:
        return part.lifetime.with_failures(rows)

    def unseen(self, rows: Records) -> dict[int, str]:
        return {part.slots[j]: why for part in self.parts for j, why in part.lifetime.unseen(rows).items()}

    @cached_property
    def series(self) -> dict[str, tuple[str, ...]]:  # type: ignore[override]
        found: dict[str, tuple[str, ...]] = {}
        for leaf in self.leaves:
            whole = dict(zip(leaf.lifetime.parameters, (self.parameters[j] for j in leaf.slots), strict=True))
            for name, members in leaf.lifetime.series.items():
                for key in {name, dotted(leaf.label, name)}:
                    found[key] = (*found.get(key, ()), *map(whole.__getitem__, members))
        return found

    def with_causes_in(self, names: Iterable[str]) -> Lifetime:
        if not self.awaits_causes:
            return self
        causes = natural_order({cause_in(name, param) or "" for name in names for param in self.parameters} - {""})
        if len(causes) < 2:
            example = next(param for param in self.parameters if ANY_CAUSE in param).replace(ANY_CAUSE, "wear")
            raise InputError(
                f"The failure modes of {self.name} have no names, and there are no data to name them. Give parameter "
                f"values for two modes or more, each with the mode's name first, as in {example!r}."
            )
        return self.with_causes(causes)

    def without(self, modes: Sequence[str]) -> tuple[Lifetime, list[int]]:
        if not self.modes:
            return super().without(modes)
        if self.shared:
            raise InputError(f"without= cannot remove a mode from {self.name}, as its components share parameters.")
        kept = [part.lifetime.without(modes) for part in self.parts]
        slots = [part.slots[j] for part, (_, kept_slots) in zip(self.parts, kept, strict=True) for j in kept_slots]
        return self.of([lifetime for lifetime, _ in kept], {}, []), [*slots, *self.added]

    def sharing(self, name: str) -> Lifetime:
        if len(self.parts) == 1 and not self.parts[0].label:
            return self.rebuilt(lambda part: part.sharing(name))
        return self.rebuilt(lambda part: part, [name]) if name not in self.parameters else self

    @property
    def tied(self) -> tuple[str, ...]:
        first = self.parts[0]
        return self.shared if first.label else first.lifetime.tied

    def named(self, name: str) -> list[str]:
        """A name without a label covers every part's parameter of that name."""
        if name in self.parameters:
            return [name]
        if self.awaits_failures and (unnumbered := name.rstrip("0123456789")).rpartition(".")[2] in self.series:
            name = unnumbered  # until the data come, one parameter stands for the series
        covered = {name, *self.series.get(name, ())}
        return [
            param
            for param in self.parameters
            if param in covered or param.endswith(f".{name}") or cause_in(name, param) is not None
        ]

    @cached_property
    def leaves(self) -> tuple[Leaf, ...]:
        return tuple(leaf for part in self.parts for leaf in self._leaves_of(part))

    def _leaves_of(self, part: Part) -> tuple[Leaf, ...]:
        return tuple(self._around(_leaf_in(part, leaf), part) for leaf in part.lifetime.leaves)

    @cached_property
    def swaps(self) -> tuple[Swap, ...]:
        inner = [(part, swap) for part in self.parts for swap in part.lifetime.swaps]
        return (*(_swap_in(part, swap) for part, swap in inner), *self._swaps_of_parts())

    def _swaps_of_parts(self) -> list[Swap]:
        return []

    def _like_pairs(self, log_hazard: float) -> list[Swap]:
        leaves = list(map(self._leaves_of, self.parts))
        return [
            Swap(leaves[i], leaves[k], log_hazard, (a.slots, b.slots), places=(i, k))
            for k, b in enumerate(self.parts)
            for i, a in enumerate(self.parts[:k])
            if a.lifetime == b.lifetime and a.slots != b.slots
        ]

    @cached_property
    def remainders(self) -> dict[str, tuple[int, ...]]:  # type: ignore[override]
        return {
            dotted(as_name(part.label), name): tuple(part.slots[j] for j in weights)
            for part in self.parts
            for name, weights in part.lifetime.remainders.items()
        }

    @cached_property
    def may_never_fail(self) -> bool:  # type: ignore[override]
        return g.NEVER in self.graphs

    def check_together(self, u: Sequence[Any]) -> None:
        for weights in self.remainders.values():
            if np.any(sum(np.nan_to_num(self.supports[j].natural(u[j])) for j in weights) >= 1) and len(weights) > 1:
                names = listed(self.parameters[j] for j in weights)
                raise InputError(
                    f"{names} must add up to less than 1, since the last component has the remaining weight."
                )

    @cached_property
    def thresholds(self) -> tuple[int, ...]:  # type: ignore[override]
        return tuple(sorted({j for leaf in self.leaves for j in leaf.thresholds}))

    @cached_property
    def scales_with_time(self) -> bool:
        return all(part.lifetime.scales_with_time for part in self.parts)

    @property
    def misdeclares_time(self) -> bool:
        """Whether any part does. A part with no time scale is allowed beside parts that have one."""
        return any(part.lifetime.misdeclares_time for part in self.parts)

    def simpler(self) -> list[Lifetime]:
        found = self._without_a_part()
        for part in self.parts:
            for simpler_part in part.lifetime.simpler():
                found += self._with_part(part, simpler_part)
        return found

    def _without_a_part(self) -> list[Lifetime]:
        parts, named, shared = self.arguments()
        if len(self.parts) <= 2:
            return [part.lifetime for part in self.parts if part.label != ANY_CAUSE]
        return [
            self.of(parts[:k] + parts[k + 1 :], {key: v for key, v in named.items() if key != part.label}, shared)
            for k, part in enumerate(self.parts)
        ]

    def _with_part(self, old: Part, new: Lifetime) -> list[Lifetime]:
        replacements = iter([new if part is old else part.lifetime for part in self.parts])
        try:
            return [self.rebuilt(lambda _: next(replacements))]
        except InputError:  # the new part lacks a shared parameter, or has one that this adds
            return []

    def starts(self, rows: Records, guess: Guess) -> list[Start]:
        found = self._starts(rows, guess)
        step = max(1.0, len(found) / _MOST_STARTS)
        return [found[int(k * step)] for k in range(min(len(found), _MOST_STARTS))]

    def _joined(self, by_part: Sequence[list[Start]], added: Sequence[Array] = ()) -> list[Start]:
        """Starts of the whole lifetime, using each part's starts at least once. A shared parameter gets their mean."""
        found = []
        for k in range(max(map(len, by_part))):
            values: list[list[Array]] = [[] for _ in range(len(self.specs) - len(added))]
            for part, starts in zip(self.parts, by_part, strict=True):
                for j, value in zip(part.slots, starts[k % len(starts)], strict=True):
                    values[j].append(value)
            found.append([*(np.mean(proposals, axis=0) for proposals in values), *added])
        return found

    def _ends_of_parts(self, u: Sequence[Any]) -> tuple[Array, Array]:
        """The logs of the lower and upper ends of each part's support, each of shape (parts, ...)."""
        ends = np.broadcast_arrays(*(end for part in self.parts for end in part.lifetime.log_ends(part.pick(u))))
        return np.array(ends[::2]), np.array(ends[1::2])

    def landmarks(self, log_hazards: Array, u: Sequence[Any]) -> list[Array]:
        """Log times between which every leaf is smooth."""
        return [y for part in self.parts for y in part.lifetime.landmarks(log_hazards, part.pick(u))]

    def with_graphs(self, change: Callable[[str, Node], Node]) -> Self:
        def changed(graphs: Graphs) -> Graphs:
            return {key: change(key, graph) for key, graph in graphs.items()}

        other = super().with_graphs(change)
        other._class_graphs = {label: changed(graphs) for label, graphs in self.classes.items()}
        return other

    def with_parts(self, lifetimes: Sequence[Lifetime]) -> Self:
        """A copy whose graphs are made of these copies of its parts."""
        other = copy.copy(self)
        other.parts = tuple(part._replace(lifetime=new) for part, new in zip(self.parts, lifetimes, strict=True))
        other.graphs = other._compose()
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        options: dict[str, Any] = self.options
        return partial(self.of, **options), self.arguments()

    def __repr__(self) -> str:
        return f"{self.name} with the parameters {', '.join(self.parameters)}"


def as_name(label: str) -> str:
    """A part's label as it is written in the names of parameters."""
    return label.translate(_NOT_IN_A_NAME)


def dotted(*labels: str) -> str:
    return ".".join(filter(None, labels))


def cause_in(name: str, parameter: str) -> str | None:
    """The text in `name` where `parameter` has `ANY_CAUSE`: "wear" for "wear.shape" and "<cause>.shape"."""
    before, found, after = parameter.partition(ANY_CAUSE)
    fits = found and name.startswith(before) and name.endswith(after) and len(name) > len(before) + len(after)
    return name[len(before) : -len(after)] if fits else None


def _placed(parts: dict[str, Lifetime], shared: tuple[str, ...]) -> tuple[list[ParameterSpec], tuple[Part, ...]]:
    """The specs of all the parts' parameters, with each shared one once, and the parts with their indices in it."""
    specs: dict[str, ParameterSpec] = {}
    placed = []
    for label, lifetime in parts.items():
        slots = []
        for spec in lifetime.specs:
            bare = spec.name if spec.name in shared else spec.name.rpartition(".")[2]
            name = bare if bare in shared else dotted(as_name(label), spec.name)
            if name in specs and (bare not in shared or specs[name][1:3] != spec[1:3]):
                advice = "Remove it from shared=" if bare in shared else "Rename one of the parts"
                raise InputError(f"The parts cannot share {name}, which has a different meaning in each. {advice}.")
            specs.setdefault(name, spec._replace(name=name))
            slots.append(list(specs).index(name))
        placed.append(Part(label, lifetime, tuple(slots)))
    for name in shared:
        holders = sum(list(specs).index(name) in part.slots for part in placed) if name in specs else 0
        if holders < min(2, len(parts)):
            names = listed(dict.fromkeys(p for lifetime in parts.values() for p in lifetime.parameters))
            raise InputError(
                f"To be shared, {name!r} must be a parameter of two parts or more. The parts have the parameters "
                f"{names}."
            )
    return list(specs.values()), tuple(placed)


def _leaf_in(part: Part, leaf: Leaf) -> Leaf:
    slots, fractions, thresholds, multipliers = (
        tuple(part.slots[j] for j in indices)
        for indices in (leaf.slots, leaf.fractions, leaf.thresholds, leaf.multipliers)
    )
    label = dotted(as_name(part.label), leaf.label)
    return leaf._replace(label=label, slots=slots, fractions=fractions, thresholds=thresholds, multipliers=multipliers)


def _swap_in(part: Part, swap: Swap) -> Swap:
    first, second = (tuple(_leaf_in(part, leaf) for leaf in leaves) for leaves in (swap.first, swap.second))
    a, b, weights = (tuple(part.slots[j] for j in indices) for indices in (*swap.slots, swap.weights))
    return swap._replace(first=first, second=second, slots=(a, b), weights=weights)
