"""The removal probabilities of an inspected test. They factor out of the lifetime likelihood."""

from __future__ import annotations

from typing import TypeGuard

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from .._util.arguments import probability
from ..data import LifeData
from ..errors import InputError
from ..schemes import ByGroup, Inspections, ProgressiveTypeI
from ..schemes.by_group import blocks_of
from ..schemes.record_checks import Timeline


def _has_stages(scheme: object) -> TypeGuard[Inspections | ProgressiveTypeI]:
    return isinstance(scheme, Inspections | ProgressiveTypeI) and len(scheme.times) > 1


def removal_counts(data: LifeData, common: bool) -> pd.DataFrame:
    """Units working and removed at each stage but the last, which removes all by design."""
    scheme = getattr(data, "scheme", None)
    if isinstance(scheme, ByGroup) and any(map(_has_stages, scheme.schemes.values())):
        by_block = {
            label: removal_counts(data.take(rows, scheme=of_block), common=False)
            for label, of_block, rows in blocks_of(scheme, data.group, data.groups, data.covariates)
            if _has_stages(of_block)
        }
        table = pd.concat(by_block, names=["group"])
    elif _has_stages(scheme):
        working, removed = Timeline(data).stages(scheme.times)
        table = pd.DataFrame({"working": working, "removed": removed}, pd.Index(scheme.times, name="time")).iloc[:-1]
    else:
        raise InputError(
            "Removal probabilities need data whose scheme has at least two inspections or fixed removal times. Give "
            "bc.read a scheme= that is a bc.Inspections or a bc.ProgressiveTypeI."
        )
    return table.sum().to_frame("common").T if common else table


def removal_probabilities(data: LifeData, *, common: bool = False, prob: float = 0.95) -> pd.DataFrame:
    """Estimate the probability that a working unit is removed from the test at each inspection.

    Parameters
    ----------
    data
        A test whose scheme has at least two inspections or fixed removal times. Under `ByGroup`, the table has the
        stages of each block with such a scheme.
    common
        Whether to estimate one probability for all the stages.
    prob
        The confidence level.

    Returns
    -------
    DataFrame
        For each stage but the last, the units `working` and `removed`, the `estimate`, its `se`, and the
        Clopper-Pearson limits `lower` and `upper`. A stage that no unit reached has no estimate.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.removal_probabilities(bc.load_dataset("myeloma"), common=True).estimate.round(3).to_dict()
    {'common': 0.031}
    """
    table, tail = removal_counts(data, common), (1 - probability("prob", prob)) / 2
    left, stayed = table["removed"], table["working"] - table["removed"]
    estimate = left / table["working"]
    return table.assign(
        estimate=estimate,
        se=np.sqrt(estimate * (1 - estimate) / table["working"]),
        lower=np.where(left > 0, betaincinv(np.maximum(left, 1), stayed + 1, tail), 0.0),
        upper=np.where(stayed > 0, betaincinv(left + 1, np.maximum(stayed, 1), 1 - tail), 1.0),
    )
