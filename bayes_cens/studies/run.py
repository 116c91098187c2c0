"""`run_study`."""

from __future__ import annotations

import json
import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

from .._util.arguments import settle_seed, whole
from .._util.files import PathLike
from .._util.former import formerly, has_no_effect
from .._util.progress import clock, progress_bar
from ..errors import FileError, InputError, warn
from ..model.model import ModelLike
from ..quantities.resolve import Of
from . import checkpoint as checkpoints
from . import measures, moments, task
from . import workers as runners
from .design import DEFAULTS, StudyDesign, grid, under_priors
from .result import Study

_SAVE_EVERY = 1.0  # seconds
_SAVE_AFTER_A_MISS = 30.0  # seconds; each attempt on a locked file holds up the study


@formerly(truth="params")
def run_study(
    model: ModelLike | StudyDesign,
    params: Any = None,
    scheme: Any = None,
    units: Any = None,
    *,
    estimators: str | Sequence[str] | None = None,
    replications: int | None = None,
    seed: int | None = None,
    priors: Mapping[str, Mapping[str, Any]] | None = None,
    of: Of = None,
    masking: float | Mapping[str, float] | None = None,
    stress: Any = None,
    prob: float | None = None,
    linex: float | None = None,
    entropy: float | None = None,
    workers: int | None = None,
    client: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> Study:
    """Simulate tests, apply estimators, and measure how they do.

    Each combination of `params`, `scheme` and `units` is a cell. A seed gives one table, whatever runs it.

    Parameters
    ----------
    model
        A family's name, a lifetime or a `Model`; or a design from `read_study`. A design has its own cells and
        quantities, and the other arguments override its settings.
    params
        A dict of the parameters' true values; or a list of such dicts, or a dict of them by name.
    scheme
        A censoring scheme or its text; or a list of them, or a dict of them by name.
    units
        The units on test, as for `simulate`, or a list of sizes. A scheme that fixes its units pairs only with a
        size that matches.
    estimators
        One or a list of "mle" (the default, with Wald intervals), "em", "wald-log", "wald-standardized", "profile",
        "calibrated", "exact", "boot-p", "boot-t", "mps", "rank", "nuts", "importance", "factored", "metropolis",
        "conjugate" and "laplace". Options go in brackets, as in `"boot-p(replications=500)"` or
        `"importance(loss='linex(0.5)', interval='hpd', ess=1000)"`.
    replications
        The simulated tests in each cell; 1,000 by default.
    seed
        A whole number. By default one is drawn, and kept in the result.
    priors
        Sets of priors by name, each tried with every Bayesian estimator. They add to a `Model`'s own, and replace
        all of a design's.
    of
        Quantities to study beside the parameters, such as `bc.Quantile(0.1)`.
    masking
        With competing modes: the chance that a failure's cause is unknown, or a dict of chances by cause.
    stress
        A stress that changes: `Steps` or `Ramp`, or a dict of them by group.
    prob
        The intervals' level; 0.95 by default.
    linex
        The constant of the LINEX risk; 0.5 by default. An estimator under that loss uses its own.
    entropy
        The same for the general entropy risk.
    workers
        The number of local processes. By default, all cores once the work proves long enough.
    client
        A Dask client or a scheduler's address, in place of `workers`.
    checkpoint
        A file that records progress. If it exists, the study resumes from it.
    progress
        Whether to show progress. By default, only for long work.

    Returns
    -------
    Study
        Every measure of every estimator, with its Monte Carlo error.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> study = bc.run_study("exponential", {"rate": 2}, "TypeII(11)", 30, replications=2000, seed=1)
    >>> round(float(study.table().average[0]), 1)  # the MLE's mean is 2 x 11 / 10
    2.2
    """
    if isinstance(model, StudyDesign):
        if any(value is not None for value in (params, scheme, units, of, masking, stress)):
            raise InputError(
                "A design from read_study already has its parameter values, schemes, units and quantities."
            )
        cells, labels = model.cells, [estimator.label for estimator in model.estimators]
        base = labels, model.replications, model.seed, model.prob, model.linex.c, model.entropy.c
        if priors is not None:
            cells = [
                replace(c, models=under_priors(c.simulator.layout.model.replace(priors=None), priors)) for c in cells
            ]
    else:
        cells, base = grid(model, params, scheme, units, priors, of, masking, stress), DEFAULTS
    given = estimators, replications, seed, prob, linex, entropy
    design = StudyDesign.of(
        cells, *(default if value is None else value for value, default in zip(given, base, strict=True))
    )
    if priors is not None and all(estimator.loss is None for estimator in design.estimators):
        has_no_effect("priors", "without a Bayesian estimator, such as 'importance'")
    if workers is not None and client is not None:
        raise InputError("Give workers= or client=, not both.")
    return _run(design, None if workers is None else whole("workers", workers, 1, 1000), client, checkpoint, progress)


def _run(design: StudyDesign, workers: int | None, client: Any, path: PathLike | None, progress: bool | None) -> Study:
    saved = None if path is None else checkpoints.read(path)
    if design.seed is None:
        design = replace(design, seed=saved["seed"] if saved else settle_seed(None))
    design = checkpoints.as_begun(design, saved) if saved else design
    name = "" if path is None else checkpoints.identity(design)
    done, tallies = (
        checkpoints.resume(saved, name, path)
        if saved and path
        else (0, [measures.empty(design, cell) for cell in design.cells])
    )
    # Tasks take the cells in turn, so a cell that an estimator cannot serve is met at once.
    by_cell = [replace(design, cells=[cell]) for cell in design.cells]
    total = len(design.cells) * task.tasks_per_cell(design)
    tasks = ((by_cell[i % len(by_cell)], i % len(by_cell), i // len(by_cell)) for i in range(done, total))
    results = runners.locally(tasks, total - done, workers) if client is None else runners.on_dask(tasks, client)
    due, has_warned = 0.0, False
    with closing(results), clock("Study", progress), progress_bar("Study", total, progress) as update:
        for result in results:
            tallies[done % len(by_cell)] = moments.merged(tallies[done % len(by_cell)], result)
            update(done := done + 1)
            if path is not None and (time.monotonic() >= due or done == total):
                try:
                    checkpoints.write(path, name, design.seed, done, tallies)
                    due = time.monotonic() + _SAVE_EVERY
                except FileError as error:
                    if not has_warned:
                        warn(f"A checkpoint was missed, but the study's results are not affected. {error}", UserWarning)
                    due, has_warned = time.monotonic() + _SAVE_AFTER_A_MISS, True
    models = [model for cell in design.cells for model in cell.models.values()]
    distinct = [model for i, model in enumerate(models) if model not in models[:i]]
    return Study(measures.table(design, tallies), json.loads(json.dumps(design.spec(to_rebuild=False))), distinct)
