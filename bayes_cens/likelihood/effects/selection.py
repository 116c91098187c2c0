"""Late entry that selects whole batches: a batch is on record only if all its units survived to their entry times.

The batches on record then hold more of the long-lived effects. With S_j(b) the survival of unit j at its entry, given
the effect b, an effect's density among them is

    density(b) x prod_j S_j(b) / P,    where P is the integral of the numerator: the chance of getting on record.

Each row keeps its usual contribution, which is divided by S_j(b). `entry_survival` supplies the product, and
`Selection` supplies P for the samplers and for simulation. Maximum likelihood integrates P adaptively instead.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, log_softmax

from ..._util.arguments import Array
from ...data import LifeData
from ...data.records import Records
from ...model.layout import Layout
from ...numerics.logs import log_sum
from ...numerics.quadrature import normal_trapezoid
from ..contributions import Contribution, contributions
from ..likelihood import Likelihood

_NODES_PER_SD = 6
_STEP = 1 / _NODES_PER_SD
NODES = normal_trapezoid(_NODES_PER_SD)[0]  # of a nearly standard normal variable, which `at_node` maps to an effect
# The most that effects beyond the nodes can add to P. With it, P is never far too small, which would draw a sampler to
# parameters under which hardly any batch gets on record.
LOG_TAILS = float(np.log(2) + log_ndtr(NODES[0]))
_MOST_NUMBERS = 500_000  # draws x nodes x rows at a time


def selects_batches(layout: Layout, rows: Records) -> bool:
    """Whether the likelihood of these rows takes the form above."""
    has_one_term = layout.design is not None and len(layout.design.random) == 1
    selects_units = layout.model.late_entry == "unit" or layout.lifetime.repair is not None
    return has_one_term and not selects_units and bool(rows.first_entry.any())


def entry_survival(layout: Layout, rows: Records) -> list[Contribution]:
    """The log-survival of each unit at its entry time, if batches are selected; otherwise nothing."""
    return contributions(layout, _as_survivors(rows)) if selects_batches(layout, rows) else []


def _as_survivors(rows: Records) -> Records:
    return replace(rows.untruncated(), lower=rows.first_entry, upper=np.full(len(rows), np.inf), cause=None)


def are_start_stop(data: LifeData, batch: Array) -> bool:
    """Whether every late entry is a time at which a row of the same batch ends, as when units are followed from new."""
    assert data.entry is not None
    ends, is_late = set(zip(batch, data.lower, strict=True)), data.entry > 0
    continues = all(start in ends for start in zip(batch[is_late], data.entry[is_late], strict=True))
    return continues and set(batch[is_late]) <= set(batch[~is_late])


@dataclass(frozen=True)
class Selection:
    """The probability P that each batch of one test is in the data. `theta` has shape (draws, positions)."""

    layout: Layout  # with the effects
    survivors: Records  # the units that entered late, as survivors at their entry times
    batch: Array  # the batch of each of those rows

    @classmethod
    def of(cls, layout: Layout, rows: Records) -> Selection | None:
        if not selects_batches(layout, rows):
            return None
        late = _as_survivors(rows).take(rows.first_entry > 0)
        assert late.x is not None
        _, first, same_as = np.unique(np.column_stack([late.group, late.lower, late.x]), True, True, axis=0)
        (term,) = layout.with_effects.predictor.effects
        merged = replace(late.take(first), count=np.bincount(same_as.ravel(), late.count))
        return cls(layout.with_effects, merged, late.x[first, term.column].astype(np.intp))

    @property
    def n_batches(self) -> int:
        return self.layout.predictor.effects[0].n_levels

    def log_terms(self, theta: Array) -> Array:
        """The log of each node's term in P, with shape (draws, batches, nodes)."""
        from scipy import sparse

        likelihood, first = Likelihood.of(self.layout, self.survivors), self.layout.sds.stop
        points = np.empty((len(theta), len(NODES), self.layout.size))
        points[..., :first] = theta[:, None, :first]
        with np.errstate(all="ignore"):
            effects, log_density = self.layout.effect_distribution.at_node(NODES, theta[:, self.layout.sds])
            points[..., first:], log_weights = effects[..., None], log_softmax(log_density, axis=-1)
        by_row = likelihood.by_row_at_draws(points.reshape(-1, self.layout.size), len(self.survivors))
        by_batch = by_row @ sparse.eye_array(self.n_batches, format="csr")[self.batch]
        return np.asarray(by_batch.reshape(len(theta), len(NODES), -1).mT + log_weights[..., None, :])

    def _chunks(self, theta: Array) -> list[Array]:
        numbers = len(theta) * len(NODES) * (len(self.survivors) + self.layout.size)
        return np.array_split(theta, min(1 + numbers // _MOST_NUMBERS, len(theta)))

    def log_chance(self, theta: Array) -> Array:
        """The sum of log P over the batches, with shape (draws,)."""
        with np.errstate(all="ignore"):
            by_batch = (log_sum(self.log_terms(chunk)) for chunk in self._chunks(theta))
            return np.concatenate([np.logaddexp(chunk, LOG_TAILS).sum(axis=1) for chunk in by_batch])

    def random_effects(self, theta: Array, rng: np.random.Generator) -> Array:
        """Random effects of batches on record, with shape (draws, batches)."""
        drawn = []
        for terms in map(self.log_terms, self._chunks(theta)):
            node = NODES[np.argmax(terms + rng.gumbel(size=terms.shape), axis=-1)]
            drawn.append(node + _STEP * rng.uniform(-0.5, 0.5, node.shape))
        return np.asarray(self.layout.effect_distribution.at_node(np.concatenate(drawn), theta[:, self.layout.sds])[0])

    def quadrature_error(self, theta: Array) -> float:
        """A rough bound on the error of `log_chance` at one draw, from a rule of twice the step and from the tails."""
        terms = self.log_terms(theta)[0]
        of_step = (2 * np.exp(log_softmax(terms, axis=-1))[:, ::2].sum(axis=1) - 1) ** 2
        return float(np.sum(of_step + np.logaddexp(0, LOG_TAILS - log_sum(terms))))
