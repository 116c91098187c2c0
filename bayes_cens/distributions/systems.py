"""The life of a system of parts that fail independently, from its reliability block diagram."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache, reduce
from typing import Any, NamedTuple, Self

import numpy as np

from .._util.arguments import Array
from ..formulas import log1mexp
from ..numerics.logs import log_hazard_of, log_sum
from .averaged import indexed_like
from .base import Distribution

_MOST_WITH_OWN_PANELS = 6  # distinct parts. With more, integrals take their panels from the system's quantiles
_FARTHEST = 200.0  # of a log time at the edge of a panel
_TINY = -1e-290  # a log-probability above this has lost the digits of its complement


class Chances(NamedTuple):
    """The logs of S, of F and, if it is wanted, of the density."""

    right: Array
    left: Array
    exact: Array | None = None


class Block(NamedTuple):
    """A k-out-of-n block, which works while at least `k` members work. A member is a block, or the index of a part."""

    k: int
    members: tuple[Block | int, ...]

    def parts(self) -> Iterator[int]:
        """The index of the part in each position."""
        for member in self.members:
            yield from member.parts() if isinstance(member, Block) else [member]

    def mapped(self, replacement: Callable[[int], Block | int]) -> Block:
        """The same structure, with something else in the place of each part."""
        members = (each.mapped(replacement) if isinstance(each, Block) else replacement(each) for each in self.members)
        return Block(self.k, tuple(members))

    def chances(self, of_part: Callable[[int], Chances]) -> Chances:
        """The distribution of the (n - k + 1)-th failure, by counting failures or survivors, whichever needs fewer."""
        found = [
            (member.chances(of_part) if isinstance(member, Block) else of_part(member), copies)
            for member, copies in Counter(self.members).items()
        ]
        with np.errstate(all="ignore"):
            if (fatal := len(self.members) - self.k + 1) <= self.k:
                return _at_failure(fatal, found)
            return _swapped(_at_failure(self.k, [(_swapped(member), copies) for member, copies in found]))

    def life(self, of_part: Callable[[int], Array]) -> Array:
        """The block's life, or any rising function of it, from that of each part."""
        lives = [member.life(of_part) if isinstance(member, Block) else of_part(member) for member in self.members]
        return np.asarray(np.sort(np.broadcast_arrays(*lives), axis=0)[-self.k])


def _swapped(chances: Chances) -> Chances:
    return Chances(chances.left, chances.right, chances.exact)


def _at_failure(m: int, members: list[tuple[Chances, int]]) -> Chances:
    """The distribution of the m-th failure among the members, each with its number of copies. No terms cancel."""
    if m == 1:
        return _at_first_failure(members)
    if len(members) == 1:
        return _at_failure_of_copies(m, *members[0])
    # For each j < m: the chance that exactly j have failed, and the density that one fails now when j others have.
    none = np.array(-np.inf)
    exactly, density, at_least_m = [np.array(0.0)] + [none] * (m - 1), [none] * m, none

    def after(by_count: list[Any], member: Chances) -> list[Any]:
        return [
            np.logaddexp(same + member.right, fewer + member.left)
            for same, fewer in zip(by_count, [-np.inf, *by_count], strict=False)
        ]

    for member in (member for member, copies in members for _ in range(copies)):
        if member.exact is not None:
            density = [np.logaddexp(a, b + member.exact) for a, b in zip(after(density, member), exactly, strict=True)]
        at_least_m, exactly = np.logaddexp(at_least_m, exactly[-1] + member.left), after(exactly, member)
    return _from_the_smaller(
        reduce(np.logaddexp, exactly), at_least_m, None if members[0][0].exact is None else density[-1]
    )


def _at_failure_of_copies(m: int, member: Chances, n: int) -> Chances:
    """The number of failures among n copies of one member is binomial."""

    def log_binomial(n: int, j: int) -> Array:
        return np.asarray(math.log(math.comb(n, j)) + (j and j * member.left) + (n - j and (n - j) * member.right))

    terms = np.stack(np.broadcast_arrays(*(log_binomial(n, j) for j in range(n + 1))), axis=-1)
    density = None if member.exact is None else math.log(n) + member.exact + log_binomial(n - 1, m - 1)
    return _from_the_smaller(log_sum(terms[..., :m]), log_sum(terms[..., m:]), density)


def _from_the_smaller(right: Array, left: Array, exact: Array | None) -> Chances:
    """A probability near 1 has more digits as the complement of the other."""
    return Chances(np.where(left < -1, log1mexp(left), right), np.where(right < -1, log1mexp(right), left), exact)


def _at_first_failure(members: list[tuple[Chances, int]]) -> Chances:
    """The survival functions multiply, and the hazards add."""
    right = np.asarray(sum(copies * member.right for member, copies in members))
    left = log1mexp(right)
    if np.any(right > _TINY):
        left = np.where(right > _TINY, reduce(np.logaddexp, (m.left + np.log(copies) for m, copies in members)), left)
    if members[0][0].exact is None:
        return Chances(right, left)
    # A member that has surely failed has no hazard. The block's density is then 0, as `right` is minus infinity.
    hazards = (np.where(m.right > -np.inf, m.exact - m.right + np.log(copies), -np.inf) for m, copies in members)
    return Chances(right, left, right + reduce(np.logaddexp, hazards))


class SystemLife(Distribution):
    """Part i has the distribution `parts[i]` in its own operating time, which is `duties[i]` times the system's."""

    def __init__(self, block: Block, parts: Sequence[Distribution], duties: Sequence[float], shape: tuple[int, ...]):
        self.block, self.parts, self.duties, self.shape, self.name = block, list(parts), duties, shape, "system"
        self.log_duties = np.log(duties).tolist()
        self.may_never_fail = any(part.may_never_fail for part in parts)
        self.may_be_negative = any(part.may_be_negative for part in parts)

    def __getitem__(self, key: Any) -> Self:
        shape = np.broadcast_to(0, self.shape)[key].shape
        return type(self)(self.block, [indexed_like(part, self.shape, key) for part in self.parts], self.duties, shape)

    def of_part(self, i: int, log_time: Any, with_density: bool = False) -> Chances:
        """Part i's log S, log F and log density, at a log time of the system."""
        part, y = self.parts[i], log_time + self.log_duties[i]
        with np.errstate(all="ignore"):
            right = part.value("right", y)
            left = part.value("left", y) if np.any(right > _TINY) else log1mexp(right)
            return Chances(right, left, part.value("exact", y) + self.log_duties[i] if with_density else None)

    def value(self, kind: str, log_time: Any) -> Array:
        found = self.block.chances(cache(lambda i: self.of_part(i, log_time, kind == "exact")))
        value = log_hazard_of(found.left, found.right) if kind == "log_cumulative_hazard" else getattr(found, kind)
        return np.asarray(value + np.zeros(self.shape))

    def log_between(self, first: Array, second: Array) -> Array:
        with np.errstate(all="ignore"):
            before, after = self.value("right", first), self.value("right", second)
            return np.asarray(before + log1mexp(np.minimum(after - before, 0)))

    def log_never(self) -> Array:
        if not self.may_never_fail:
            return np.full(self.shape, -np.inf)
        with np.errstate(all="ignore"):
            of_parts = [Chances(never := part.log_never(), log1mexp(never)) for part in self.parts]
        return self.block.chances(of_parts.__getitem__).right + np.zeros(self.shape)

    def _from_parts(self, log_times: Sequence[Array]) -> Array:
        return self.block.life(lambda i: log_times[i] - self.log_duties[i]) + np.zeros(self.shape)

    def log_ends(self) -> tuple[Array, Array]:
        firsts, lasts = zip(*(part.log_ends() for part in self.parts), strict=True)
        return self._from_parts(firsts), self._from_parts(lasts)

    def rough_log_time(self) -> Array:
        return self._from_parts([part.rough_log_time() for part in self.parts])

    def breakpoints(self, log_hazards: Array) -> list[Array]:
        found = [np.clip(self.log_time_at(log_hazards), -_FARTHEST, _FARTHEST)]
        for part, log_duty in zip(self.parts, self.log_duties, strict=True):
            if len(self.parts) <= _MOST_WITH_OWN_PANELS and not part.is_smooth:
                found += [y - log_duty for y in (part if part.shape else part[None, None]).breakpoints(log_hazards)]
        return found


class FromSciPy(Distribution):
    """A known distribution of life, given as a frozen continuous distribution of SciPy."""

    def __init__(self, frozen: Any):
        self.frozen, self.name, self.shape = frozen, frozen.dist.name, ()
        self.may_be_negative = bool(frozen.support()[0] < 0)

    def __getitem__(self, key: Any) -> Self:
        return self  # it broadcasts against any shape

    def value(self, kind: str, log_time: Any) -> Array:
        with np.errstate(all="ignore"):
            method = {"right": "logsf", "left": "logcdf", "exact": "logpdf"}[kind]
            return np.asarray(getattr(self.frozen, method)(np.exp(log_time)))

    def log_between(self, first: Array, second: Array) -> Array:
        return np.asarray(np.log(self.frozen.sf(np.exp(first)) - self.frozen.sf(np.exp(second))))

    def log_never(self) -> Array:
        return np.array(-np.inf)

    def log_ends(self) -> tuple[Array, Array]:
        with np.errstate(divide="ignore"):
            first, last = np.log(np.maximum(self.frozen.support(), 0))
        return first, last

    def rough_log_time(self) -> Array:
        return np.asarray(np.log(self.frozen.isf(self.frozen.sf(0) / 2)))

    def breakpoints(self, log_hazards: Array) -> list[Array]:
        times = np.append(self.frozen.isf(np.exp(-np.exp(log_hazards))), self.frozen.support())
        return [np.log(times[(times > 0) & (times < np.inf)])[None]]
