"""Default priors of regression coefficients and random effects, and summaries of a design for the other defaults."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._util.arguments import Array
from ...data.records import Records
from ...lifetimes import POSITIVE
from ...model.effects.random_terms import RandomTerm
from ...model.layout import Layout
from ...model.regression.design import Block
from ...priors import Normal, Prior
from ...priors.correlations import LKJ
from ...priors.vague import Coefficients
from . import pilot

_FOR_ONE_SD_OF_A_TERM = 3.0  # the sd of a change in a log or a logit that does not accelerate time
_LEAST_EFFECT_SCALE = 1.0  # of the half-normal prior on an sd between batches; they may differ by a factor of e
_EFFECT_SCALES_PER_SPREAD = 3.0  # times the sd of all the log times, which an effect's sd cannot much exceed
_EFFECT_SCALE_OF_A_SHAPE = 0.5
_EFFECT_SCALE_OF_A_RATIO = 2.0  # of hazards or odds; an sd in log hazard is the Weibull shape times that in log life
_FAILURES_TO_CENTRE = 8  # in a batch, at which its own data and the other batches' usually count about alike


def for_the_pilot(layout: Layout, rows: Records) -> Records:
    """The rows, with only those terms in `x` that give a constant acceleration factor."""
    design = layout.design
    if design is None or rows.x is None:
        return rows
    columns = [] if design.histories or not design.stretching else design.stretching[0].free
    return replace(rows, x=rows.x[:, columns] if columns else None)


def remoteness(layout: Layout, rows: Records) -> float | None:
    """Under a changing stress, 1 + the distance in sds from the terms' centre to their mean at exit. Otherwise 0.

    It is None if there is no formula.
    """
    design = layout.design
    if design is None or rows.x is None:
        return None
    if design.histories is None or not design.terms:
        return 0.0
    at_exit = design.histories.now(rows.x[:, design.width :], rows.typical_times).x[:, 0, : len(design.terms)]
    return 1 + float(np.abs(rows.count @ at_exit / rows.count.sum() / design.spread).max())


def root_of(layout: Layout, rows: Records, block: Block, columns: list[int]) -> Array:
    """A triangular square root of the covariance of some terms, among the conditions tested."""
    assert rows.x is not None
    x, weights = rows.x[:, columns], rows.count / rows.count.sum()
    if layout.time_scales:  # then the rows do not hold them
        x, weights = block.terms.x[:, list(map(block.columns.index, columns))], block.terms.weights
    return np.asarray(np.linalg.qr((x - weights @ x) * np.sqrt(weights)[:, None], mode="r"))


def of_a_parameter(root: Array) -> Prior:
    """The default prior of coefficients that do not accelerate time."""
    if len(root) == 1:
        return Normal(0.0, float(f"{_FOR_ONE_SD_OF_A_TERM / abs(root[0, 0]):.3g}"))
    return Coefficients(_FOR_ONE_SD_OF_A_TERM, root.tolist())


def effect_sd(layout: Layout, term: RandomTerm, rows: Records) -> Prior:
    """A half-normal prior. A slope's is an intercept's, divided by the root mean square of its covariate."""
    target = term.target
    if target.multiplier and not target.multiplier.is_power:
        scale = _EFFECT_SCALE_OF_A_RATIO
    elif target.stretch is None and layout.lifetime.supports[int(target.loading.argmax())] == POSITIVE:
        scale = _EFFECT_SCALE_OF_A_SHAPE
    else:
        spread = 0.0 if target.stretch is None else _EFFECT_SCALES_PER_SPREAD * pilot.overall_spread(rows)
        scale = float(f"{max(spread, _LEAST_EFFECT_SCALE):.2g}")
    return Normal(0.0, scale / term.size)


def correlations(terms: Sequence[RandomTerm]) -> list[Prior]:
    """The priors of the partial correlations under which each correlation matrix is uniform, or LKJ(1)."""
    firsts = [k - term.rank for k, term in enumerate(terms)]  # correlated terms have the same one
    return [
        LKJ((firsts.count(first) - n_given) / 2)
        for first, term in zip(firsts, terms, strict=True)
        for n_given in range(term.rank)
    ]


def effects(layout: Layout, rows: Records | None) -> Prior:
    """The distribution of the random effects, which is part of the model and not a default."""
    failures = np.divide(0.0 if rows is None else rows.count @ rows.failed, layout.effect_distribution.sizes)
    centring = (failures / (failures + _FAILURES_TO_CENTRE)).round(2).tolist()
    return replace(layout.effect_distribution, centring=tuple(centring))
