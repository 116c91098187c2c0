"""The default priors of what formulas add to `theta`, and what the other defaults need to know of a design."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._util.arguments import Array
from ...data.records import Records
from ...lifetimes import POSITIVE, UNIT, Support
from ...model.layout import Layout
from ...model.regression.design import Block
from ...model.regression.targets import Target
from ...priors import Normal, Prior
from ...priors.effects import NormalEffects
from ...priors.vague import Coefficients
from . import pilot

_FOR_ONE_SD_OF_A_TERM = 3.0  # the sd of a change in a log or a logit that does not accelerate time
_LEAST_EFFECT_SCALE = 1.0  # of the half-normal prior on an sd between batches; they may then well differ e-fold
_EFFECT_SCALES_PER_SPREAD = 3.0  # times the sd of all the log times, which an effect's sd cannot much exceed
_EFFECT_SCALE_OF_A_SHAPE = 0.5
_FAILURES_TO_CENTRE = 8  # in a batch, at which its own data and the other batches' usually count about alike


def for_the_pilot(layout: Layout, rows: Records) -> Records:
    """The rows, with only those terms in `x` that give a constant acceleration factor."""
    design = layout.design
    if design is None or rows.x is None:
        return rows
    columns = [] if design.histories or not design.stretching else design.stretching[0].free
    return replace(rows, x=rows.x[:, columns] if columns else None)


def remoteness(layout: Layout, rows: Records) -> float | None:
    """How far the raw times may mislead about life at the covariates' mean, in sds of a term. None with no formula."""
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


def of_a_parameter(layout: Layout, block: Block, root: Array) -> Prior:
    """The default prior of coefficients that do not accelerate time."""
    if len(root) == 1:
        return Normal(0.0, float(f"{_FOR_ONE_SD_OF_A_TERM / abs(root[0, 0]):.3g}"))
    scale = {POSITIVE: "log ", UNIT: "logit "}.get(_domain(layout, block.target), "")
    return Coefficients(_FOR_ONE_SD_OF_A_TERM, root.tolist(), of=scale + block.target.name)


def _domain(layout: Layout, target: Target) -> Support:
    return layout.lifetime.supports[int(target.loading.argmax())]


def effect_sd(layout: Layout, target: Target, rows: Records) -> Prior:
    if target.stretch is None and not target.multiplier and _domain(layout, target) == POSITIVE:
        return Normal(0.0, _EFFECT_SCALE_OF_A_SHAPE)
    spread = 0.0 if target.stretch is None else _EFFECT_SCALES_PER_SPREAD * pilot.overall_spread(rows)
    return Normal(0.0, float(f"{max(spread, _LEAST_EFFECT_SCALE):.2g}"))


def effects(layout: Layout, rows: Records | None) -> Prior:
    """The distribution of the random effects, which is part of the model and not a default."""
    sizes = [term.n_levels for term in layout.predictor.effects]
    failures = np.divide(0.0 if rows is None else rows.count @ rows.failed, sizes)
    centring = (failures / (failures + _FAILURES_TO_CENTRE)).round(2).tolist()
    return NormalEffects(tuple(layout.names[layout.sds]), tuple(sizes), tuple(centring))
