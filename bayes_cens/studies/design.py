"""What a study will run: its cells and settings, checked before any work starts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import limits
from .._util.arguments import Array, probability, whole
from .._util.display import Card, Shown, plural
from .._util.labels import label_of
from ..bayes.many.sampling import can_stack
from ..bayes.summaries.losses import Balanced, Entropy, Linex, Loss, as_loss
from ..errors import DataWarning, InputError, listed, warn
from ..model.label_switching import LabelSwitching
from ..model.model import Model, as_model, is_set_of_priors
from ..quantities.estimands import Estimand
from ..quantities.resolve import named_apart, resolve
from ..saving import specs
from ..schemes import Scheme, as_scheme
from ..simulation.cohorts import WINDOW, Cohorts
from ..simulation.simulator import Simulator, planned_test
from .estimators import Estimator, as_estimators

SETTINGS = ("estimators", "replications", "seed", "prob", "linex", "entropy", "loss")  # the arguments of StudyDesign.of


class Row(NamedTuple):
    """One block of a cell's results. `prior` names a set of priors, and is empty for an estimator that uses none."""

    prior: str
    estimator: Estimator
    prob: float


@dataclass(frozen=True, eq=False)
class Cell:
    """One set of true values, scheme and sample size, with the model under each named set of priors."""

    labels: dict[str, str]
    simulator: Simulator
    theta: Array
    models: dict[str, Model]
    of: Any  # every quantity to study

    def estimands(self) -> list[Estimand]:
        return list(named_apart(resolve(self.simulator.layout, self.of), self.theta).values())

    def checked(self) -> Cell:
        _check_order(self.simulator, self.theta)
        if not self.simulator.layout.size:
            raise InputError("Every parameter is fixed, so there is nothing to estimate.")
        if seen := [estimand.name for estimand in self.estimands() if estimand.effects]:
            raise InputError(
                f"Each simulated test has new batches, so {seen[0]} has no true value. Remove the batch from of=."
            )
        return self

    def spec(self, to_rebuild: bool) -> specs.Spec:
        cohorts = self.simulator.cohorts
        if_any = {role: specs.numbers(times) for role in WINDOW if (times := getattr(cohorts, role)) is not None}
        if_any |= {} if cohorts.stress is None else {"stress": specs.stress_spec(cohorts.stress)}
        return {
            "labels": self.labels,
            "truth": {estimand.name: specs.numbers(estimand(self.theta[None]))[0] for estimand in self.estimands()},
            "scheme": specs.scheme_spec(self.simulator.scheme),
            "units": {"count": cohorts.units.tolist(), "group": cohorts.group.tolist(), "groups": cohorts.groups},
            "covariates": None if cohorts.covariates is None else specs.frame_spec(cohorts.covariates),
            "models": [[name, specs.model_spec(model, to_rebuild)] for name, model in self.models.items()],
            **if_any,
        }


@dataclass(frozen=True, eq=False, repr=False)
class StudyDesign(Shown):
    """A study that has not run yet. `read_study` returns one, and `run_study` takes it.

    Attributes
    ----------
    replications
        The simulated tests in each cell.
    seed
        The file's seed, or None.
    prob
        The intervals' level, or a list of several.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> from pathlib import Path
    >>> _ = Path("study.toml").write_text('''
    ... params = { rate = 2 }
    ... scheme = ["TypeII(5)", "TypeII(10)"]
    ... units = 20
    ... model = { family = "exponential" }
    ... ''')
    >>> design = bc.read_study("study.toml")
    >>> len(design.table()), design.replications
    (2, 1000)
    """

    cells: list[Cell]
    estimators: list[Estimator]
    replications: int
    seed: int | None
    prob: float | list[float]
    linex: Linex
    entropy: Entropy
    batch: int  # replications in one task; it depends on the design alone, so the workers cannot affect the result
    loss: Loss | None = None

    @classmethod
    def of(
        cls,
        cells: list[Cell],
        estimators: Any = "mle",
        replications: Any = 1000,
        seed: Any = None,
        prob: Any = 0.95,
        linex: Any = 0.5,
        entropy: Any = 0.5,
        loss: Any = None,
    ) -> StudyDesign:
        if isinstance(loss := None if loss is None else as_loss(loss), Balanced):
            raise InputError(f"""Give a balanced loss to one estimator, as in "importance(loss='{loss}')".""")
        parsed = [estimators] if isinstance(estimators, Estimator) else as_estimators(estimators, loss)
        several = prob if isinstance(prob, list | tuple | np.ndarray) and np.ndim(prob) and len(prob) else [prob]
        levels = list(dict.fromkeys(probability("prob", level) for level in several))
        replications = whole("replications", replications, 2, limits.REPLICATIONS)
        seed = None if seed is None else whole("seed", seed, most=2**128)
        stacks = all(can_stack(cell.simulator.layout) for cell in cells)
        batch = min(estimator.tests_per_task(stacks) for estimator in parsed)
        prob = levels if len(levels) > 1 else levels[0]
        return cls(cells, parsed, replications, seed, prob, Linex(linex), Entropy(entropy), batch, loss)

    @property
    def levels(self) -> list[float]:
        return self.prob if isinstance(self.prob, list) else [self.prob]

    def only(self, *cells: int) -> StudyDesign:
        """The design with only some of its cells.

        Parameters
        ----------
        *cells
            Their positions in `table()`, from 0.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> from pathlib import Path
        >>> _ = Path("study.toml").write_text('''
        ... params = { rate = 2 }
        ... scheme = ["TypeII(5)", "TypeII(10)"]
        ... units = 20
        ... model = { family = "exponential" }
        ... ''')
        >>> bc.read_study("study.toml").only(1).table().scheme.tolist()
        ['TypeII(failures=10)']
        """
        if not cells or any(whole("cell", i) >= len(self.cells) for i in cells):
            raise InputError(f"Choose cells from 0 to {len(self.cells) - 1}; got {list(cells)}.")
        return replace(self, cells=[self.cells[i] for i in cells])

    def table(self) -> pd.DataFrame:
        """A row for each cell: its true values (`truth`), `scheme` and `units`."""
        return pd.DataFrame([cell.labels for cell in self.cells], pd.Index(list(range(len(self.cells))), name="cell"))

    def rows(self, cell: Cell) -> list[Row]:
        pairs = [("", estimator) for estimator in self.estimators if not estimator.is_bayesian]
        pairs += [(name, estimator) for name in cell.models for estimator in self.estimators if estimator.is_bayesian]
        return [Row(prior, estimator, prob) for prior, estimator in pairs for prob in self.levels]

    def spec(self, to_rebuild: bool = True) -> specs.Spec:
        settings: specs.Spec = {
            "replications": self.replications,
            "seed": self.seed,
            "prob": self.prob,
            "linex": self.linex.c,
            "entropy": self.entropy.c,
        }
        # A function is stored only by its name. Keys are left out where empty, as older checkpoints have none.
        if named := {e.label: e.text for e in self.estimators if e.label != e.text}:
            settings["named_estimators"] = named
        if self.loss is not None:
            settings["loss"] = str(self.loss)
        return {
            "cells": [cell.spec(to_rebuild) for cell in self.cells],
            "estimators": [e.label for e in self.estimators],
            **settings,
        }

    def card(self) -> Card:
        estimators, cells = listed((e.label for e in self.estimators), 20), plural(len(self.cells), "cell")
        return Card([f"Study of {estimators}: {cells} of {self.replications:,} replications", self.table()])


def _named(what: str, values: Any, single: bool) -> list[tuple[str | None, Any]]:
    """One value, a list of them or a dict of them by name, as (name, value) pairs."""
    if single:
        return [(None, values)]
    if not isinstance(values, Mapping | Sequence) or isinstance(values, str) or not values:
        raise InputError(f"{what} must be one value, a list of them, or a dict of them by name; got {values!r}.")
    if isinstance(values, Mapping):
        return [(str(name), value) for name, value in values.items()]
    return [(None, value) for value in values]


def _units_label(cohorts: Cohorts) -> str:
    if cohorts.covariates is not None or not cohorts.groups:
        return str(cohorts.units.sum())
    return listed((f"{cohorts.groups[k]}={n}" for k, n in zip(cohorts.group, cohorts.units, strict=True)), 6)


def under_priors(model: Model, priors: Any) -> dict[str, Model]:
    """The model with each named set of priors added."""
    if priors is None:
        return {"model's" if model.priors else "default": model}
    if not isinstance(priors, Mapping) or not priors or not all(map(is_set_of_priors, priors.values())):
        raise InputError('priors= takes sets of priors by name, as in {"vague": {"rate": bc.Gamma(0.01, 0.01)}}.')
    return {str(name): model.with_priors(prior_set) for name, prior_set in priors.items()}


def _check_order(simulator: Simulator, theta: Array) -> None:
    """Refuse true values whose interchangeable components are out of order, since the estimates are ordered."""
    layout = simulator.layout
    if layout.lifetime.swaps:
        ordered = LabelSwitching.of(layout, simulator(theta, 1, np.random.default_rng(0))).ordered(theta)
        if not np.array_equal(ordered, theta):
            values = listed((f"{k} = {v:g}" for k, v in zip(layout.names, layout.natural(ordered), strict=True)), 30)
            raise InputError(
                "Fits label interchangeable components in order of lifetime, the earliest first. So give params as "
                f"{values}."
            )


def _warn_of_group_keys(groups: set[str], **arguments: Any) -> None:
    """Dicts of `units` and `stress` are keyed by group, but the keys of these arguments only name alternatives."""
    for argument, values in arguments.items():
        if isinstance(values, Mapping) and (keys := [key for key in values if label_of(key) in groups]):
            remedy = (
                "For a scheme for each group, put the dict in bc.ByGroup."
                if argument == "scheme"
                else f'For a parameter of one group, use a key such as "rate[{keys[0]}]".'
            )
            warn(
                f"The keys of {argument}= include labels of groups ({listed(keys)}), but these keys only name the "
                f"alternatives to study: each entry is applied to a joint test of all the groups. {remedy} If joint "
                "tests are meant, rename the keys.",
                DataWarning,
            )


def grid(
    model: Any, params: Any, scheme: Any, units: Any, priors: Any, of: Any, masking: Any = None, stress: Any = None
) -> list[Cell]:
    """Every combination of truth, scheme and units. A plan that fixes its units pairs only with those that match."""
    model = as_model(model)
    flat = isinstance(params, pd.Series) or (
        isinstance(params, Mapping) and not any(isinstance(v, Mapping) for v in params.values())
    )
    truths = _named("params", params, flat)
    schemes = [(name, as_scheme(plan)) for name, plan in _named("scheme", scheme, isinstance(scheme, Scheme | str))]
    sizes = [size for _, size in _named("units", units, not isinstance(units, list | tuple | range))]
    limits.check("cells in the study", len(truths) * len(schemes) * len(sizes), limits.STUDY_CELLS)
    cohorts = [None if size is None else Cohorts.of(size, model) for size in sizes]
    totals = [None if planned is None else int(planned.units.sum()) for planned in cohorts]
    groups = {label for planned in cohorts if planned is not None for label in planned.groups}
    _warn_of_group_keys(groups, scheme=scheme, params=None if flat else params, priors=priors)
    pairs = [
        (i, j)
        for i, j in product(range(len(schemes)), range(len(sizes)))
        if totals[j] is None or schemes[i][1].units in (None, totals[j])
    ]
    # A scheme or size that matches nothing is paired anyway, so that it is refused with the reason and not dropped.
    pairs += [(i, 0) for i in range(len(schemes)) if all(i != paired for paired, _ in pairs)]
    pairs += [(0, j) for j in range(len(sizes)) if all(j != paired for _, paired in pairs)]
    cells = []
    for (truth_name, values), (i, j) in product(truths, pairs):
        simulator, theta = planned_test(model, values, schemes[i][1], sizes[j], masking, stress)
        labels = {"truth": truth_name or ", ".join(f"{key}={value:g}" for key, value in values.items())}
        labels |= {"scheme": schemes[i][0] or str(schemes[i][1]), "units": _units_label(simulator.cohorts)}
        labels["scheme"] += "" if masking is None else f", masking {masking}"
        labels["scheme"] += "" if stress is None else f", {simulator.cohorts.stress}"
        models = under_priors(simulator.layout.model, priors)
        cells.append(Cell(labels, simulator, theta, models, None if of is None else [None, of]).checked())
    return cells
