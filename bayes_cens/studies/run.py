"""`run_study`."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

from .._util.arguments import settle_seed
from .._util.files import PathLike
from .._util.former import formerly, has_no_effect
from .._util.progress import clock, progress_bar
from ..errors import FileError, InputError, warn
from ..model.model import ModelLike
from ..quantities.resolve import Of
from . import checkpoint as checkpoints
from . import measures
from . import workers as runners
from .design import SETTINGS, Cell, StudyDesign, grid, under_priors
from .measures import Tally
from .result import Study

_SAVE_EVERY = 1.0  # seconds
_SAVE_AFTER_A_MISS = 30.0  # seconds; each attempt on a locked file holds up the study
_SHARE_FOR_SAVING = 0.05  # of the time; a large checkpoint is written less often
_ENOUGH_TO_WARN = 20  # replications that all failed
_NOT_SAVED = "A checkpoint could not be written, but the study's results are not affected."

type EstimatorLike = str | Callable[..., Any]


@formerly(truth="params")
def run_study(
    model: ModelLike | StudyDesign,
    params: Any = None,
    scheme: Any = None,
    units: Any = None,
    *,
    estimators: EstimatorLike | Sequence[EstimatorLike] | Mapping[str, EstimatorLike] | None = None,
    replications: int | None = None,
    seed: int | None = None,
    priors: Mapping[str, Mapping[str, Any]] | None = None,
    of: Of = None,
    masking: float | Mapping[str, float] | None = None,
    stress: Any = None,
    prob: float | Sequence[float] | None = None,
    linex: float | None = None,
    entropy: float | None = None,
    loss: Any = None,
    workers: int | None = None,
    client: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> Study:
    """Simulate tests, apply estimators, and measure their bias, error and coverage.

    Each combination of `params`, `scheme` and `units` is a cell. The results for a seed do not depend on the workers.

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
        The units to test, as for `simulate`, or a list of sizes. A scheme that fixes its units pairs only with a
        size that matches.
    estimators
        One or a list of "mle" (the default, with Wald intervals), "em", "wald-log", "wald-standardized", "profile",
        "calibrated", "exact", "boot-p", "boot-t", "mps", "rank", "ordered", "nuts", "importance", "factored",
        "metropolis", "conjugate", "laplace" and "lindley". Options go in brackets, as in `"boot-p(replications=500)"`
        or `"importance(loss='linex(0.5)', interval='hpd', ess=1000)"`. A dict gives the estimators names.

        Your own estimator is a function of a `LifeData`. It returns a dict of estimates by name, or a data frame with
        some of the columns `estimate`, `lower` and `upper`, such as a fit's `summary()`. If it has arguments named
        `prob` or `seed`, it is given the level and a seed for each replication. If it raises an exception, the
        replication counts as `failed`, and `Study.messages` has the reason.
    replications
        The simulated tests in each cell; 1,000 by default.
    seed
        A whole number. By default one is drawn, and kept in the result.
    priors
        Sets of priors by name, each tried with every Bayesian estimator. They are added to a `Model`'s priors, and
        replace all the priors of a design from `read_study`.
    of
        Quantities to study beside the parameters, such as `bc.Quantile(0.1)`.
    masking
        With competing modes: the chance that a failure's cause is unknown, or a dict of chances by cause.
    stress
        A stress that changes: `Steps` or `Ramp`, or a dict of them by group.
    prob
        The intervals' level, 0.95 by default; or a list of levels, which all use the same tests and fits.
    linex
        The constant of the LINEX risk; 0.5 by default. An estimator under LINEX loss uses that loss's constant.
    entropy
        The constant of the general entropy risk, in the same way.
    loss
        A function `loss(estimate, truth)`, a `Linex` or an `Entropy`. The measure `risk` is each estimator's mean loss.
        A Bayesian estimator that names no loss gives the Bayes estimate under this loss.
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
    >>> def unbiased(data):
    ...     return {"rate": (data.failures - 1) / (data.count @ data.lower)}
    >>> study = bc.run_study("exponential", {"rate": 2}, "TypeII(11)", 30, estimators=["mle", unbiased], seed=1)
    >>> study.table().set_index("estimator").average.round(1).to_dict()
    {'mle': 2.2, 'unbiased': 2.0}
    """
    if isinstance(model, StudyDesign):
        if any(value is not None for value in (params, scheme, units, of, masking, stress)):
            raise InputError("A design from read_study already has its params, scheme, units, of, masking and stress.")
        cells, sources = model.cells, {estimator.label: estimator.source for estimator in model.estimators}
        values = sources, model.replications, model.seed, model.prob, model.linex.c, model.entropy.c, model.loss
        settings = dict(zip(SETTINGS, values, strict=True))
        if priors is not None:
            cells = [
                replace(c, models=under_priors(c.simulator.layout.model.replace(priors=None), priors)) for c in cells
            ]
    else:
        cells, settings = grid(model, params, scheme, units, priors, of, masking, stress), {}
    given = zip(SETTINGS, (estimators, replications, seed, prob, linex, entropy, loss), strict=True)
    design = StudyDesign.of(cells, **settings | {name: value for name, value in given if value is not None})
    if priors is not None and not any(estimator.is_bayesian for estimator in design.estimators):
        has_no_effect("priors", "without a Bayesian estimator, such as 'importance'")
    design, tallies = run_design(design, workers, client, checkpoint, progress)
    models = [model for cell in design.cells for model in cell.models.values()]
    distinct = [model for i, model in enumerate(models) if model not in models[:i]]
    spec = json.loads(json.dumps(design.spec(to_rebuild=False)))
    return Study(measures.table(design, tallies), spec, distinct, None, measures.messages(design, tallies))


def run_design(
    design: StudyDesign, workers: int | None, client: Any, path: PathLike | None, progress: bool | None
) -> tuple[StudyDesign, list[Tally]]:
    """The design with its seed settled, and each cell's totals."""
    workers = runners.usable_workers(design, workers, client)
    saved = None if path is None else checkpoints.read(path)
    if design.seed is None:
        design = replace(design, seed=saved["seed"] if saved else settle_seed(None))
    design = checkpoints.as_begun(design, saved) if saved else design
    name, functions = ("", {}) if path is None else (checkpoints.identity(design), checkpoints.fingerprints(design))
    done, tallies = (
        checkpoints.resume(saved, name, functions, path)
        if saved and path
        else (0, [Tally.empty(design, cell) for cell in design.cells])
    )
    # Tasks take the cells in turn, so an estimator that cannot handle a cell fails early.
    by_cell = [replace(design, cells=[cell]) for cell in design.cells]
    total = len(design.cells) * math.ceil(design.replications / design.batch)
    tasks = ((by_cell[i % len(by_cell)], i % len(by_cell), i // len(by_cell)) for i in range(done, total))
    results = runners.locally(tasks, total - done, workers) if client is None else runners.on_dask(tasks, client)
    due, has_warned, reported = 0.0, False, set[str]()
    with closing(results), clock("Study", progress), progress_bar("Study", total, progress) as update:
        for result in results:
            cell, tally = design.cells[done % len(by_cell)], tallies[done % len(by_cell)]
            for stack in result:
                tally.add(stack)
            _warn_if_always_failing(design, cell, tally, reported)
            update(done := done + 1)
            if path is not None and ((began := time.monotonic()) >= due or done == total):
                try:
                    moments, details = [tally.moments for tally in tallies], list(map(checkpoints.details_of, tallies))
                    functions = checkpoints.unchanged(functions, design)
                    checkpoints.write(path, name, design.seed, done, moments, details=details, functions=functions)
                    due = began + max(_SAVE_EVERY, (time.monotonic() - began) / _SHARE_FOR_SAVING)
                except FileError as error:
                    if not has_warned:
                        warn(f"{_NOT_SAVED} {error}", UserWarning)
                    due, has_warned = time.monotonic() + _SAVE_AFTER_A_MISS, True
    return design, tallies


def _warn_if_always_failing(design: StudyDesign, cell: Cell, tally: Tally, reported: set[str]) -> None:
    """Warn early, and once for each of the user's estimators, so that a long study can be stopped and mended."""
    for (row, kind, _), (_, text) in tally.messages.items():
        label, tried = design.rows(cell)[row].estimator.label, tally.count("failed")[row, 0]
        has_no_result = kind == "error" and not tally.used[row].any()
        if has_no_result and tried >= min(_ENOUGH_TO_WARN, design.replications) and label not in reported:
            reported.add(label)
            where = f" of the cell ({', '.join(cell.labels.values())})" if len(design.cells) > 1 else ""
            warn(f"The estimator {label} failed in every one of the first {tried:,} replications{where}. {text}")
