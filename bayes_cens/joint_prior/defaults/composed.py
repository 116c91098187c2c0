"""Default priors for a composed lifetime.

A failure mode whose failures are on record gets the defaults of a fit to it alone. Any other leaf's life can tend to
infinity while the likelihood stays flat. So its priors have moderate width, and are equal for leaves of one family.
Fractions and weights are uniform, and a threshold is uniform up to the first failure that it delays.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._util.arguments import Array
from ...data.records import Records
from ...errors import InputError, listed
from ...lifetimes import UNIT
from ...lifetimes.composed.competing import rows_of_mode
from ...lifetimes.composed.threshold import counted_from, short_of_first_failure
from ...lifetimes.keys import split_key
from ...lifetimes.parts import Leaf
from ...model.layout import Layout
from ...model.model import Model
from ...model.threshold_bounds import log_upper_bounds
from ...priors import Prior, Uniform
from ...priors.share import Share
from ...priors.vague import GivenShape
from .choice import Defaults
from .guess import Beliefs
from .location_scale import defaults_for

_USUAL_GAP = 0.5  # from a threshold to the first failure, in sds of the failure times


class ComposedDefaults:
    """Default priors where parts can degenerate, with the methods of `Defaults`."""

    def __init__(self, layout: Layout, rows: Records, believed: Beliefs, remoteness: float | None):
        self.layout, self.lifetime, self.rows, self.believed = layout, layout.lifetime, rows, believed
        self.remoteness = remoteness
        self._alone: dict[Leaf, tuple[Defaults, dict[int, int]]] = {}

    def prior(self, position: int) -> Prior:
        j, group = self.layout.owners[position]
        if j in self.lifetime.thresholds:
            return Uniform(0, self._latest_threshold(position))
        if weights := next(
            (slots for slots in self.lifetime.remainders.values() if j in slots and len(slots) > 1), None
        ):
            return self._share(position, weights)
        if (leaf := self._leaf_of(j)) is None:
            return Uniform(0, 1)
        if leaf.fractions or leaf.thresholds or leaf.chooses_failures(self.rows, self.lifetime.modes)[0]:
            return self.moderate(j, group)
        defaults, whole = self._defaults_of(leaf)
        prior = defaults.prior(next(in_leaf for in_leaf, i in whole.items() if i == position))
        if isinstance(prior, GivenShape) and prior.given:
            return replace(prior, given=self.layout.names[whole[defaults.layout.names.index(prior.given)]])
        return prior

    def moderate(self, j: int, group: int | None = None) -> Prior:
        if (leaf := self._leaf_of(j)) is None:
            raise InputError(
                f"{self.lifetime.parameters[j]} has no default for a prior across groups. Give one, as in "
                "Pooled(centre=LogNormal(0, 1)) or Ordered(LogNormal(0, 1))."
            )
        return self._defaults_of(leaf)[0].moderate(leaf.slots.index(j), group)

    def coefficients(self, root: Array) -> Prior:
        return Defaults(Layout(Model("exponential"), self.layout.groups), self.rows).coefficients(root)

    def _leaf_of(self, j: int) -> Leaf | None:
        return next((leaf for leaf in self.lifetime.leaves if j in leaf.slots), None)

    def _latest_threshold(self, position: int) -> float:
        upper_bound, rows = np.exp(log_upper_bounds(self.layout, self.rows)[0, position]), self.rows
        return float(upper_bound if 0 < upper_bound < np.inf else rows.typical_times.max() or 1)

    def _share(self, position: int, weights: tuple[int, ...]) -> Prior:
        layout, (_, group) = self.layout, self.layout.owners[position]
        positions = layout.predictor.index[group or 0, list(weights)]
        fixed = np.array(weights)[positions == layout.size]
        room = 1 - sum(self.lifetime.supports[j].natural(layout.predictor.offset[group or 0, j]) for j in fixed)
        free = positions[positions < layout.size].tolist()
        before = free[: free.index(position)]
        return Share(len(free) - len(before), float(room), tuple(layout.names[i] for i in before))

    def _defaults_of(self, leaf: Leaf) -> tuple[Defaults, dict[int, int]]:
        """The defaults of a model of the leaf alone; and a map from that model's positions to this model's."""
        if leaf not in self._alone:
            layout, model = self.layout, self.layout.model
            plain = dict(zip((self.lifetime.parameters[j] for j in leaf.slots), leaf.lifetime.parameters, strict=True))
            fixed = {
                plain[name] + key[len(name) :]: value
                for key, value in model.fixed.items()
                if (name := split_key(key)[0]) in plain
            }
            shared = [plain[name] for name in model.shared if name in plain]
            alone = Layout(Model(leaf.lifetime, shared, fixed=fixed), layout.groups)
            whole = {i: int(layout.predictor.index[k or 0, leaf.slots[j]]) for i, (j, k) in enumerate(alone.owners)}
            self._alone[leaf] = (
                defaults_for(alone)(alone, self._rows_of(leaf), lambda i: self.believed(whole[i]), self.remoteness),
                whole,
            )
        return self._alone[leaf]

    def _rows_of(self, leaf: Leaf) -> Records:
        """The rows that bear on the leaf, with times counted from its threshold."""
        rows = self.rows
        if leaf.mode is not None:
            rows = rows_of_mode(rows, self.lifetime.modes, leaf.mode)
        if leaf.fractions:  # a group with no failures has only its survivors to go by
            rows = rows.take(rows.failed | (rows.failures_by_group(self.layout.n_groups) == 0)[rows.group])
        if leaf.thresholds and not any(map(self.layout.is_moved, leaf.thresholds)):
            rows = replace(rows, n_tests=self.layout.n_groups, test=rows.group)
            threshold, predictor = short_of_first_failure(rows, _USUAL_GAP), self.layout.predictor
            known = np.exp(predictor.offset[:, leaf.thresholds]).sum(axis=1)
            rows = counted_from(rows, np.where(predictor.free[:, leaf.thresholds].any(axis=1), threshold, known))
            rows = replace(rows, n_tests=1, test=np.zeros_like(rows.test))
        return rows


def check_weights(layout: Layout, stated: dict[int, Prior]) -> None:
    """Independent priors on three or more components' weights could add up past 1."""
    for weights in (slots for slots in layout.lifetime.remainders.values() if len(slots) > 1):
        for index, offset in zip(layout.predictor.index[:, weights], layout.predictor.offset[:, weights], strict=True):
            free = index[index < layout.size].tolist()
            given = [i for i in free if i in stated and not isinstance(stated[i], Share)]
            most = sum(stated[i].range(False).upper for i in given) + UNIT.natural(offset[index == layout.size]).sum()
            if most > 1 or given != free[: len(given)] or len({layout.owners[i][1] for i in free}) > 1:
                raise InputError(
                    f"The priors on {listed(layout.names[i] for i in free)} must keep the sum of these weights below "
                    "1. Give a prior to the first weight only, or give the weights Uniform priors, from the first on, "
                    "whose upper bounds add up to at most 1. With groups, share all of these weights or none."
                )
