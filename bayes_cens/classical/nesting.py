"""Whether one model is a special case of another, as a likelihood-ratio test needs."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from .._util.arguments import Array
from ..errors import InputError
from ..lifetimes import Lifetime
from ..lifetimes.composed.base import as_name
from ..lifetimes.composed.proportional import HAZARD
from ..lifetimes.nesting import embeddings
from ..lifetimes.parameters import AT_THE_END
from ..model.layout import Layout
from ..model.regression.targets import Target
from .search.maximise import limit_layout

_INDEPENDENT = 1e-8  # the least singular value of terms that have an sd of 1


def is_on_a_bound(small: Layout, large: Layout) -> bool:
    """Whether the small model is the large one less a part, or with a parameter at the end of its range."""
    if small.model.family == large.model.family:
        offset, free = _of_family(small, small.predictor.offset), _of_family(large, large.predictor.free)
        return bool(np.any((np.abs(offset) == AT_THE_END) & free)) and is_nested(small, large)
    level = {large.model.family}
    while level := {reduced for whole in level for reduced in whole.simpler()}:
        if any(_is_within(small.model.family, reduced) for reduced in level):
            return True
    return False


def _is_within(small: Lifetime, large: Lifetime) -> bool:
    return _tied(large, small) == small or any(embeddings(small, large, [np.ones(1)] * len(small.specs)))


def _tied(large: Lifetime, small: Lifetime) -> Lifetime:
    """`large`, with its parts sharing the same parameters as the parts of `small`."""
    with suppress(InputError):
        for name in small.tied:
            large = large.sharing(name)
    return large


def n_shapes(layout: Layout) -> int:
    return sum(layout.lifetime.time_power[j] == 0 for j, _ in layout.owners)


def is_nested(small: Layout, large: Layout) -> bool:
    """Whether an arbitrary point of the small model is also a point of the large one."""
    inner, outer = small.model.family, large.model.family
    u = _of_family(small, np.array(small.predictor.by_group(np.sin(np.arange(1.0, small.size + 1)))).T)
    if inner != outer and _tied(outer, inner) == inner:
        covered = {large_name: j for j, name in enumerate(inner.parameters) for large_name in outer.named(name)}
        u = u[:, [covered[name] for name in outer.parameters]]
    elif inner != outer:
        ways = embeddings(inner, outer, list(u.T))
        is_special_case = any(_can_be(large, np.transpose(np.broadcast_arrays(*embedded))) for embedded in ways)
        return (is_special_case and _design_is_within(small, large)) or limit_holding(small, large) is not None
    return _can_be(large, u) and _design_is_within(small, large)


def _of_family(layout: Layout, by_parameter: Array) -> Array:
    """An array of shape (groups, parameters), without the columns of the multipliers of hazards and odds."""
    return np.delete(by_parameter, layout.lifetime.multipliers, axis=1)


def _can_be(layout: Layout, u: Array) -> bool:
    """Whether some `theta` gives the family the parameters `u`, of shape (groups, parameters)."""
    theta = np.zeros(layout.size + 1)
    index, u = np.broadcast_arrays(_of_family(layout, layout.predictor.index), u)
    theta[index] = u
    return bool(np.allclose(_of_family(layout, np.array(layout.predictor.by_group(theta[:-1])).T), u))


def _design_is_within(small: Layout, large: Layout) -> bool:
    """Whether the large model's regression terms span the small model's terms and offsets."""
    if large.design is None:
        return small.design is None
    alike = [layout.design.tested.alike for layout in (small, large) if layout.design]
    rows = np.unique(alike, axis=1, return_index=True)[1] if large.design.tested.profiles else None
    inner, outer = (_moves(layout, large.lifetime, rows) for layout in (small, large))
    if inner is None or outer is None or not random_terms(small) <= random_terms(large):
        return False
    (small_terms, small_offset), (terms, offset) = inner, outer
    spanned = [*terms, *small_terms, small_offset - offset]
    root = np.linalg.qr(np.column_stack([np.broadcast_to(move, offset.shape).ravel() for move in spanned]), mode="r")
    return bool(np.linalg.matrix_rank(root / np.sqrt(len(offset)), tol=_INDEPENDENT) == len(terms))


def _moves(layout: Layout, lifetime: Lifetime, rows: Array | None) -> tuple[list[Array], Array] | None:
    """Each term's and the offsets' shifts in the lifetime's parameters, shape (points, parameters), or None."""
    if (design := layout.design) is None:
        return [], np.zeros(1)
    points = design.points if rows is None else design.points_of(rows)
    terms, offset = [], np.zeros((len(points), len(lifetime.specs)))
    for target, block_terms, columns in design.blocks:
        loading = target.loading
        if lifetime != layout.lifetime:
            whole = target.stretch is not None and np.ptp(target.stretch) == 0
            loading = lifetime.time_power if whole else 1.0 * np.isin(lifetime.parameters, lifetime.named(target.name))
        if not loading.any() or (target.multiplier and not _multiplies_the_same(target, lifetime)):
            return None
        x = points[:, columns] - points[:, columns].mean(axis=0)
        terms += [np.outer(column, loading) for column in (x[:, : len(block_terms.names)] / block_terms.spread).T]
        if block_terms.has_offset:
            offset += np.outer(x[:, -1], loading if target.stretch is None else lifetime.time_power * (loading != 0))
    return terms, offset


def _multiplies_the_same(target: Target, lifetime: Lifetime) -> bool:
    """Whether the lifetime has the target's multiplier. A ratio of the whole hazard is that ratio for every mode."""
    of_modes = {f"{as_name(mode)}.{HAZARD}" for mode in lifetime.modes if target.name == HAZARD}
    return set(lifetime.named(target.name)) in ({target.name}, of_modes)


def random_terms(layout: Layout) -> set[str]:
    return {f"{term.label} {layout.model.effects}" for term in layout.design.random} if layout.design else set()


def limit_holding(small: Layout, large: Layout) -> Layout | None:
    """The limiting case of the large model, if the small model is nested only in that case; otherwise None."""
    u = [np.ones(1)] * len(small.lifetime.specs)
    if (limit := limit_layout(large)) is None or list(embeddings(small.lifetime, large.lifetime, u)):
        return None
    return limit if is_nested(small, limit) else None
