"""How much each part matters to a system's reliability at one time, and to the uncertainty about that reliability."""

from __future__ import annotations

from collections import Counter

import numpy as np
import pandas as pd

from .._util.arguments import Array
from ..distributions.systems import Block, Chances
from ..numerics.logs import log_sum


def importance_table(
    block: Block, typical: list[Chances], drawn: list[Chances], sources: list[int | None]
) -> pd.DataFrame:
    """The table of `KOutOfN.importance`.

    `typical` holds each part's probabilities at the estimate or the posterior draws, and `drawn` at the draws of its
    uncertainty. `sources` numbers each part's fit, and is None for a known distribution.
    """
    means = [Chances(*(log_sum(logs) - np.log(len(logs)) for logs in part[:2])) for part in typical]
    copies, log_failed = Counter(block.parts()), np.array([part.left for part in means])
    # The system's density is the sum over the parts of Birnbaum's importance times their densities. So with a density
    # of 1 for one part and 0 for the others, it is that part's importance.
    only = np.where(np.eye(len(means), dtype=bool), 0.0, -np.inf)
    system = block.chances(lambda i: means[i]._replace(exact=only[i]))
    assert system.exact is not None
    with np.errstate(invalid="ignore"):
        criticality = np.exp(system.exact + log_failed - system.left)
    return pd.DataFrame(
        {
            "copies": [copies[i] for i in range(len(means))],
            "reliability": np.exp([part.right for part in means]),
            "birnbaum": np.exp(system.exact),
            "criticality": criticality,
            "uncertainty_share": _shares_of_variance(block, means, drawn, sources),
        }
    )


def _shares_of_variance(block: Block, means: list[Chances], drawn: list[Chances], sources: list[int | None]) -> Array:
    """The variance of the system's F when only one fit is uncertain, as a share. A fit's parts share it equally."""
    parts_of, variances = Counter(k for k in sources if k is not None), dict[int | None, float]({None: 0.0})
    for source, n_parts in parts_of.items():
        system = block.chances(lambda i, source=source: drawn[i] if sources[i] == source else means[i])  # type: ignore[misc]
        rarer = min(system.left, system.right, key=np.median)  # F and S have one variance, and this has more digits
        variances[source] = float(np.var(np.exp(rarer))) / n_parts
    by_part = np.array([variances[source] for source in sources])
    return np.asarray(by_part / (by_part.sum() or 1))
