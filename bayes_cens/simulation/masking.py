"""Causes for simulated failures, and their masking: causes that are recorded as unknown or as one of several."""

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
    """The probability of each recorded cause, given the true failure mode."""

    records: Array  # the possible recorded causes, as bit masks like `Records.cause`
    chances: Array  # (modes, records)

    @classmethod
    def of(cls, masking: Any, lifetime: Lifetime) -> Masking | None:
        """From the chance that a cause goes unrecorded: one for all modes, or a dict by mode."""
        modes = lifetime.modes
        if not modes:
            if masking is not None:
                raise InputError(
                    f"masking= hides causes of failure, but {lifetime.name} has no competing failure modes."
                )
            return None
        given = masking if isinstance(masking, Mapping) else dict.fromkeys(modes, masking or 0)
        masked = np.zeros(len(modes))
        for mode, chance in given.items():
            if not 0 <= (chance := number("masking", chance)) <= 1:
                raise InputError(f"masking must be a probability from 0 to 1, not {chance:g}.")
            masked[modes.index(choice("cause in masking", label_of(mode), modes))] = chance
        return cls(np.append(1 << np.arange(len(modes)), 0), np.column_stack([np.diag(1 - masked), masked]))

    @classmethod
    def seen_in(cls, rows: Records) -> Masking | None:
        """The masking of an observed test. Masked failures are shared among the modes in proportion to known ones."""
        if rows.cause is None or not rows.has_causes:
            return None
        may_be = rows.may_be(rows.modes)
        odds = may_be * (0.5 + (may_be & (may_be.sum(axis=0) == 1)) @ rows.count)[:, None]
        expected = rows.count * odds / np.maximum(odds.sum(axis=0), 1e-300)
        single_modes = 1 << np.arange(len(rows.modes))
        records = np.union1d(rows.cause, single_modes)
        counts = expected @ (rows.cause[:, None] == records)
        is_unseen = counts.sum(axis=1, keepdims=True) == 0
        counts += (single_modes[:, None] == records) * is_unseen  # a mode that was never seen is never masked
        return cls(records, counts / counts.sum(axis=1, keepdims=True))

    def applied(self, layout: Layout, rows: Records, theta: Array, rng: np.random.Generator) -> Records:
        """The rows with a recorded cause drawn for each failure. A row of several failures is split by cause."""
        lifetime, failed = layout.scoring, rows.take(rows.failed)
        theta = np.broadcast_to(theta, (rows.n_tests, layout.size))
        modes = by_mode(lifetime.graphs, lifetime.modes, failed)
        logs = np.column_stack([mode.likelihood(layout).by_row(theta, len(failed)) for mode in modes])
        chances = softmax(np.nan_to_num(logs, nan=_NO_CHANCE, neginf=_NO_CHANCE), axis=1) @ self.chances
        counts = rng.multinomial(failed.count.astype(np.int64), np.minimum(chances, 1))
        row, record = np.nonzero(counts)
        count, cause = counts[row, record].astype(float), self.records[record]
        failed = replace(failed.take(row), count=count, cause=cause, modes=lifetime.modes)
        return Records.join(rows.n_tests, [failed, rows.take(~rows.failed)])
