"""`expected_information`: a planned test's Fisher information, expected duration and expected failures."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from .._util.arguments import Array, Seed, choice, generator, whole
from .._util.display import Card, Shown, figure
from .._util.former import formerly, has_no_effect
from .._util.progress import progress_bar
from ..errors import warn
from ..likelihood.effects.marginal import likelihood_of
from ..model.model import ModelLike
from ..numerics.curvature import covariance, from_triangle
from ..schemes import ProgressiveTypeII, Scheme, TypeII
from ..simulation.simulator import Simulator, planned_test
from .progressive.ranks import MOST_UNITS, Ranks, removed_before
from .stages import Stages
from .values import Values, check_regular

type Expectations = tuple[Array, Array, Array]  # information in theta, duration, failures by group

_REPLICATIONS = 20_000


@dataclass(frozen=True, eq=False, repr=False)
class ExpectedInformation(Shown):
    """The result of `expected_information` for one test design.

    Attributes
    ----------
    matrix
        The expected Fisher information of the parameters, on their natural scale.
    duration
        The expected duration.
    failures
        The expected failures in each group.
    matrix_error
        The Monte Carlo standard errors of `matrix`.
    duration_error
        The Monte Carlo standard error of `duration`.
    failures_error
        The Monte Carlo standard errors of `failures`.
    exact
        Whether nothing was simulated. The errors are then 0.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> expected = bc.expected_information("exponential", {"rate": 2}, "TypeII(16)", units=30)
    >>> expected.exact, round(float(expected.se["rate"]), 6)  # rate / sqrt(failures)
    (True, 0.5)
    """

    matrix: pd.DataFrame
    duration: float
    failures: pd.Series
    matrix_error: pd.DataFrame
    duration_error: float
    failures_error: pd.Series
    exact: bool

    @property
    def cov(self) -> pd.DataFrame:
        """The estimates' large-sample covariance."""
        return pd.DataFrame(covariance(-self.matrix.to_numpy()), self.matrix.index, self.matrix.columns)

    @property
    def se(self) -> pd.Series:
        """The estimates' large-sample standard errors."""
        return pd.Series(np.sqrt(np.diag(self.cov)), self.matrix.index, name="se")

    def card(self) -> Card:
        errors = [] if self.exact else ["Monte Carlo errors of the information", self.matrix_error]
        duration = f"Expected duration {figure(self.duration)}"
        duration += "" if self.exact else f" (Monte Carlo error {self.duration_error:.2g})"
        title = f"Expected information ({'exact' if self.exact else 'simulated'})"
        return Card([title, self.matrix, *errors, self.se.to_frame("expected se"), duration, self.failures.to_frame()])


@formerly(truth="params", tests="replications")
def expected_information(
    model: ModelLike,
    params: Mapping[str, float],
    scheme: Scheme | str,
    units: Any = None,
    *,
    method: str = "auto",
    replications: int = _REPLICATIONS,
    seed: Seed = None,
    progress: bool | None = None,
    stress: Any = None,
) -> ExpectedInformation:
    """Compute a planned test's expected Fisher information, duration and number of failures.

    The result is exact for one group under Type-II or progressive Type-II censoring, and for inspections and
    (progressive) Type-I unless fixed numbers are removed from several groups. Otherwise, or with a composed lifetime,
    a changing stress, random effects or truncation, it is the mean observed information of simulated tests.

    Parameters
    ----------
    model
        A family's name, a lifetime or a `Model`.
    params
        A dict of the parameters' values.
    scheme
        The censoring scheme, or its text, such as `"TypeII(12)"`.
    units
        As for `simulate`: a number, a dict by group, or a table of conditions and counts. A scheme that fixes its
        units needs none.
    method
        "auto", which is exact where it can be, or "simulation".
    replications
        How many tests to simulate, where the result is not exact.
    seed
        The seed for the simulation.
    progress
        Whether to show progress. By default, only for long work.
    stress
        A stress that changes: `Steps` or `Ramp`, or a dict of them by group.

    Returns
    -------
    ExpectedInformation
        The information matrix, standard errors, duration and failures.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> expected = bc.expected_information("exponential", {"rate": 2}, "TypeII(12)", units=30)
    >>> expected.matrix.round(6).values.tolist()  # failures / rate**2
    [[3.0]]
    """
    simulator, theta = planned_test(model, params, scheme, units, stress=stress)
    layout = simulator.layout
    check_regular(layout)
    is_composed = layout.lifetime.has_parts
    has_closed_form = not (is_composed or layout.time_scales or layout.integrates or simulator.cohorts.is_truncated)
    may_be_exact = choice("method", method, ("auto", "simulation")) == "auto" and has_closed_form
    found = exact_expectations(simulator, theta) if may_be_exact else None
    exact = found is not None
    if found is None:
        replications = whole("replications", replications, 100, limits.REPLICATIONS)
        found, errors = _simulated(simulator, theta, replications, generator(seed), progress)
    else:
        errors = np.zeros_like(found[0]), np.zeros(()), np.zeros_like(found[2])
        if replications != _REPLICATIONS:
            has_no_effect("replications", "on a design whose information is exact, unless method='simulation'")
    scale = np.outer(layout.supports.slope(theta), layout.supports.slope(theta))
    groups = pd.Index(layout.groups or ["all"], name="group")

    def labelled(information: Array, duration: Array, failures: Array) -> tuple[pd.DataFrame, float, pd.Series]:
        return (
            pd.DataFrame(information / scale, layout.names, layout.names),
            float(duration),
            pd.Series(failures, groups, name="expected failures"),
        )

    result = ExpectedInformation(*labelled(*found), *labelled(*errors), exact)
    unit = np.sqrt(np.abs(np.diag(found[0])))
    if not unit.all() or np.linalg.eigvalsh(found[0] / np.outer(unit, unit))[0] < 1e-11:
        warn(
            "This test cannot estimate every parameter: its information matrix is singular, so there are no standard "
            "errors. Plan more failures, inspections or stress levels, or fix a parameter."
        )
    return result


def exact_expectations(simulator: Simulator, theta: Array) -> Expectations | None:
    layout, scheme, cohorts = simulator.layout, simulator.scheme, simulator.cohorts
    assert scheme is not None
    if (
        isinstance(scheme, TypeII | ProgressiveTypeII)
        and len(cohorts.units) == 1
        and (n := int(cohorts.units[0])) <= MOST_UNITS
    ):
        removals = [0] * scheme.failures if isinstance(scheme, TypeII) else scheme.removals
        ranks = Ranks(Values(layout, theta[None], "these parameter values"), [n], len(removals))
        triangle, duration = ranks.split(ranks.score(removed_before(np.array([removals]))).T)
        return from_triangle(triangle.ravel(), layout.size), duration[0], np.array([float(len(removals))])
    if layout.lifetime.time_support.is_bounded or (stages := Stages.of(scheme, cohorts.units)) is None:
        return None
    u = [value[:, None] for value in layout.predictor.at(theta, cohorts.group, simulator.x)]
    chain = layout.predictor.jacobian(cohorts.group, simulator.x)
    hazard, per_unit = stages.per_unit(layout.lifetime, u)
    beginning, none_left = stages.beginning(hazard, cohorts.units)
    matrix = np.tensordot(chain, np.einsum("cs,csij->cij", beginning, per_unit) @ chain, axes=([0, 1], [0, 1]))
    failures = np.bincount(cohorts.group, (beginning * -np.expm1(-hazard)).sum(axis=1), layout.n_groups)
    return matrix, np.asarray(stages.duration(layout.lifetime, u, none_left)), failures


def _simulated(
    simulator: Simulator, theta: Array, tests: int, rng: np.random.Generator, progress: bool | None
) -> tuple[Expectations, Expectations]:
    layout, d = simulator.layout, simulator.layout.size
    origin, sums = None, np.zeros((2, d * d + 1 + layout.n_groups))
    with progress_bar("Simulating", tests, progress) as update:
        for span, rows in simulator.stacks(theta, tests, rng):
            n = rows.n_tests
            failed, duration = rows.failed, np.zeros(n)
            np.maximum.at(duration, rows.test, rows.exit_time)
            failures = np.bincount(rows.strata(layout.n_groups), rows.count * failed, n * layout.n_groups)
            hessian = likelihood_of(layout, rows)(np.tile(theta, (n, 1)))[2]
            values = np.column_stack([-hessian.reshape(n, -1), duration, failures.reshape(n, -1)])
            origin = values[0] if origin is None else origin
            sums += (values - origin).sum(axis=0), ((values - origin) ** 2).sum(axis=0)
            update(span.stop)
    mean, error = origin + sums[0] / tests, np.sqrt(np.maximum(sums[1] - sums[0] ** 2 / tests, 0)) / tests
    found, errors = ((flat[: d * d].reshape(d, d), flat[d * d], flat[d * d + 1 :]) for flat in (mean, error))
    return found, errors
