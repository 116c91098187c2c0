"""`simulate` and `apply_scheme`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, overload

import numpy as np
import pandas as pd

from .. import limits
from .._util.arguments import Array, Seed, generator, whole
from .._util.display import Card, Shown, plural
from .._util.former import formerly
from .._util.progress import clocked
from ..data.causes import MOST_MODES, modes_in
from ..data.life_data import LifeData, warn_of_doubts
from ..data.records import Records
from ..errors import DataError, DataWarning, warn
from ..model.model import ModelLike
from ..model.regression.tested import Tested
from ..schemes import Scheme, as_scheme
from ..schemes.by_group import Block
from ..schemes.rig import EXPANDING
from .cohorts import Cohorts, life_data
from .sample_rig import SampleRig
from .simulator import planned_test


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedTests(Shown, Sequence[LifeData]):
    """Many tests of one plan. Index it for a `LifeData`, or pass it whole to `fit_many`.

    Attributes
    ----------
    scheme
        The plan that the tests followed.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> tests = bc.simulate("exponential", {"rate": 1}, bc.TypeI(1), units=30, replications=2000, seed=1)
    >>> len(tests), tests[0].units
    (2000, 30)
    >>> round(tests.failures()["all"].mean())  # 30 (1 - 1 / e)
    19
    """

    scheme: Scheme
    cohorts: Cohorts
    batches: list[Records]
    may_stall: bool = False  # whether some units never fail, so that a plan may never be completed

    @cached_property
    def starts(self) -> Array:
        return np.cumsum([0, *(stack.n_tests for stack in self.batches)])

    def __len__(self) -> int:
        return int(self.starts[-1])

    @overload
    def __getitem__(self, index: int) -> LifeData: ...

    @overload
    def __getitem__(self, index: slice) -> list[LifeData]: ...

    def __getitem__(self, index: int | slice) -> LifeData | list[LifeData]:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        index = range(len(self))[index]
        b = int(np.searchsorted(self.starts, index, side="right")) - 1
        rows = self.batches[b].take(self.batches[b].test == index - self.starts[b])
        try:
            return life_data(rows, self.cohorts, self.scheme)
        except DataError:
            if not self.may_stall:
                raise
        note = (
            f"the failures that {self.scheme} waits for never came, so the test was stopped once every unit that can "
            "fail had done so"
        )
        warn(f"In this test {note}. It is returned without its scheme.", DataWarning)
        return life_data(rows, self.cohorts, None).replace(notes=[note])

    def to_frame(self) -> pd.DataFrame:
        """The rows of every test, numbered from 0 in the column `test`."""
        moved = [replace(b, test=b.test + start) for b, start in zip(self.batches, self.starts, strict=False)]
        rows = Records.join(len(self), moved)
        rows = rows.take(np.lexsort((rows.upper, rows.lower, rows.test)))
        frame = life_data(rows, self.cohorts, None, in_order=True).to_frame()
        frame.insert(0, "test", rows.test)
        return frame

    def failures(self) -> pd.DataFrame:
        """The number of failures in each test and group."""
        k = len(labels := list(self.cohorts.groups) or ["all"])
        counts = [np.bincount(b.strata(k), b.count * b.failed, b.n_tests * k) for b in self.batches]
        return pd.DataFrame(np.concatenate(counts).reshape(-1, k).astype(np.int64), columns=labels)

    def card(self) -> Card:
        units = plural(int(self.cohorts.units.sum()), "unit")
        title = f"{plural(len(self), 'simulated test')} of {units}: {self.scheme}"
        return Card([title, self.failures().mean().to_frame("mean failures")])


@formerly(truth="params", tests="replications")
@clocked("Simulating")
def simulate(
    model: ModelLike,
    params: Mapping[str, float],
    scheme: Scheme | str,
    units: Any = None,
    *,
    replications: int | None = None,
    seed: Seed = None,
    masking: float | Mapping[str, float] | None = None,
    stress: Any = None,
) -> LifeData | SimulatedTests:
    """Simulate a life test, or many at once.

    Parameters
    ----------
    model
        A `Model`, a lifetime or a family's name.
    params
        A value for each free parameter, keyed like the priors: `{"shape": 2, "scale[A]": 10, "scale[B]": 15}`.
    scheme
        The plan: a scheme, or its text, such as `"TypeII(20)"`.
    units
        A number; a dict by group; or a data frame of covariates with optional `count` and `group` columns. With `entry`
        or `truncated_at` columns, it counts only the observed units. It may be left out if the plan fixes it.
    replications
        The number of tests, if more than a single `LifeData` is wanted.
    seed
        An integer or a NumPy generator, to make the result repeatable.
    masking
        Under competing modes, the chance that a failure's cause is recorded as unknown; or a dict of them by mode.
    stress
        How stress changes during the test: a `Steps` or a `Ramp`, or a dict of them by group.

    Returns
    -------
    LifeData or SimulatedTests
        One test; or, if `replications` is given, all of them.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.simulate("weibull", {"shape": 2, "scale": 10}, bc.TypeII(20), units=45, seed=1)
    >>> data.failures, data.censored
    (20, 25)
    """
    simulator, theta = planned_test(model, params, scheme, units, masking, stress)
    n_tests = 1 if replications is None else whole("replications", replications, 1, limits.REPLICATIONS)
    stacks = []
    for _, rows in simulator.stacks(theta, n_tests, generator(seed)):
        limits.check("simulated rows", len(rows) / rows.n_tests * n_tests, limits.EXPANDED, EXPANDING)
        stacks.append(replace(rows, x=None))  # `fit_many` may be given another formula
    assert simulator.scheme is not None
    result = SimulatedTests(simulator.scheme, simulator.cohorts, stacks, simulator.layout.lifetime.may_never_fail)
    return result[0] if replications is None else result


@formerly(tests="replications")
def apply_scheme(
    data: LifeData, scheme: Scheme | str, *, replications: int | None = None, seed: Seed = None
) -> LifeData | SimulatedTests:
    """Censor a complete sample as a plan would have. The lifetimes are kept; only the plan's choices are random.

    Parameters
    ----------
    data
        A `LifeData` in which every unit has an exact failure time.
    scheme
        The plan: a scheme, or its text, such as `"TypeII(20)"`.
    replications
        How many times to censor it, if more than a single `LifeData` is wanted.
    seed
        An integer or a NumPy generator, to make the result repeatable.

    Returns
    -------
    LifeData or SimulatedTests
        One test; or, if `replications` is given, all of them.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.apply_scheme(bc.LifeData.from_times([4, 1, 3, 2]), bc.TypeII(2)).to_frame()
       lower  upper  count
    0    1.0    1.0      1
    1    2.0    2.0      1
    2    2.0    inf      2
    """
    scheme = as_scheme(scheme)
    if not isinstance(data, LifeData) or not (sample := Records.of(data)).exact.all() or sample.is_truncated:
        raise DataError(
            "apply_scheme needs a complete sample: a LifeData in which every unit has an exact failure time."
        )
    if data.weight is not None or data.is_followed.any():
        raise DataError("apply_scheme removes units at random, so it does not support case weights or start-stop rows.")
    if any(profile.failures for profile in Tested.of(data).profiles):
        raise DataError(
            "The stress steps of this test are triggered by failures, so removing units would have changed the times "
            "of the steps. Use bc.simulate for such a test."
        )
    warn_of_doubts(data)
    n_tests = 1 if replications is None else whole("replications", replications, 1, limits.REPLICATIONS)
    limits.check("units to simulate (units x replications)", float(data.units) * n_tests, limits.EXPANDED)
    table = data.covariates
    keys = data.group if table is None else table.groupby([data.group, *table], dropna=False, sort=False).ngroup()
    row, modes = np.repeat(np.arange(len(data)), data.count), modes_in(data.causes)
    whole_sample = Records.of(data, modes=modes if len(modes) <= MOST_MODES else ())
    masks = None if whole_sample.cause is None else np.repeat(whole_sample.cause, data.count[data.count > 0])
    _, first, cohort = np.unique(np.asarray(keys)[row], return_index=True, return_inverse=True)
    covariates = None if table is None else table.iloc[row[first]].reset_index(drop=True)
    cohorts = Cohorts(np.bincount(cohort), data.group[row[first]], data.groups, covariates, data.stress).checked(scheme)
    rng = generator(seed)

    def run_block(block: Block) -> Records:
        in_block = np.isin(cohort, block.members)
        time, causes = data.lower[row[in_block]], None if masks is None else masks[in_block]
        block_cohort, group = np.searchsorted(block.members, cohort[in_block]), cohorts.group[block.members]
        rig = SampleRig(time, block_cohort, group, n_tests, rng, block.scheme.set_size, causes)
        block.scheme.run(rig)
        return rig.with_causes(rig.finish(), whole_sample.modes)

    result = SimulatedTests(scheme, cohorts, [cohorts.run(scheme, run_block)])
    return result[0] if replications is None else result
