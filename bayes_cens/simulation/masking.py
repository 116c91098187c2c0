"""Causes for simulated failures, and how often the record leaves them in doubt."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import softmax

from .._util.arguments import Array, choice, number
from .._util.labels import label_of
from ..data.records import Records
from ..errors import InputError
from ..lifetimes import Lifetime
from ..likelihood.latent import by_mode
from ..model.layout import Layout

_NO_CHANCE = -1e300  # where every mode's density has underflowed, they are all as likely


@dataclass(frozen=True, eq=False)
class Masking:
    """What is written down for a failure of each mode."""

    records: Array  # as `Records.cause` holds them
    chances: Array  # (modes, records)

    @classmethod
    def of(cls, masking: Any, lifetime: Lifetime) -> Masking | None:
        """From the chance that a cause goes unrecorded: one for all modes, or a dict by mode."""
        modes = lifetime.modes
        if not modes:
            if masking is not None:
                raise InputError(f"masking= hides causes, but {lifetime.name} has no competing modes.")
            return None
        given = masking if isinstance(masking, Mapping) else dict.fromkeys(modes, masking or 0)
        hidden = np.zeros(len(modes))
        for mode, chance in given.items():
            if not 0 <= (chance := number("masking", chance)) <= 1:
                raise InputError(f"masking must be a probability from 0 to 1, not {chance:g}.")
            hidden[modes.index(choice("cause in masking", label_of(mode), modes))] = chance
        return cls(np.append(1 << np.arange(len(modes)), 0), np.column_stack([np.diag(1 - hidden), hidden]))

    @classmethod
    def seen_in(cls, rows: Records) -> Masking | None:
        """As in an observed test, whose doubtful failures are shared out like the others."""
        if rows.cause is None or not rows.has_causes:
            return None
        may_be = rows.may_be(rows.modes)
        odds = may_be * (0.5 + (may_be & (may_be.sum(axis=0) == 1)) @ rows.count)[:, None]
        expected = rows.count * odds / np.maximum(odds.sum(axis=0), 1e-300)
        own = 1 << np.arange(len(rows.modes))
        records = np.union1d(rows.cause, own)
        counts = expected @ (rows.cause[:, None] == records)
        counts += (own[:, None] == records) * (counts.sum(axis=1, keepdims=True) == 0)  # a mode that was never seen
        return cls(records, counts / counts.sum(axis=1, keepdims=True))

    def applied(self, layout: Layout, rows: Records, theta: Array, rng: np.random.Generator) -> Records:
        """The rows with recorded causes. A row of several failures is split by them."""
        lifetime, failed = layout.scoring, rows.take(rows.failed)
        theta = np.broadcast_to(theta, (rows.n_tests, layout.size))
        modes = by_mode(lifetime.graphs, lifetime.modes, failed)
        logs = np.column_stack([own.likelihood(layout).by_row(theta, len(failed)) for own in modes])
        chances = softmax(np.nan_to_num(logs, nan=_NO_CHANCE, neginf=_NO_CHANCE), axis=1) @ self.chances
        counts = rng.multinomial(failed.count.astype(np.int64), np.minimum(chances, 1))
        row, record = np.nonzero(counts)
        count, cause = counts[row, record].astype(float), self.records[record]
        failed = replace(failed.take(row), count=count, cause=cause, modes=lifetime.modes)
        return Records.join(rows.n_tests, [failed, rows.take(~rows.failed)])
