"""The failures of repaired systems, one after another; and whole repair logs made from those."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit

from .. import limits
from .._util.arguments import Array
from ..data.records import Records
from ..data.units import overlaps
from ..data.virtual_age import KIJIMA, after_a_repair
from ..distributions import Distribution, FromArrays
from ..errors import InputError, LimitError
from ..likelihood.problem import Problem
from ..model.regression.rows import design_rows
from ..schemes import Scheme, TypeI, TypeII
from ..schemes.rig import EXPANDING
from .cohorts import Cohorts
from .lifetimes import ModelLifetimes

_MOST_REPAIRS = 100_000  # of one system, since each takes a pass of a loop
_FAR_MORE = 20  # a simulated system stops at about this multiple of the most repairs of any observed system


def logit_of_effectiveness(life: Distribution) -> Array:
    """The unconstrained effectiveness of a repair, for a lifetime under one of Kijima's models."""
    assert isinstance(life, FromArrays)
    return np.asarray(life.u[life.lifetime.effectiveness])


@dataclass
class Systems:
    """Systems in service, each of one of the tests and cohorts of `lifetimes`. Running them changes the arrays."""

    lifetimes: ModelLifetimes
    repair: str
    test: Array
    cohort: Array
    age: Array
    virtual_age: Array
    after_last_repair: Array  # the virtual age just after the last repair
    repairs_left: Array  # after which the system stops

    def run(self, running: Array, until: Array, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        """Run some systems until these ages. Yield those that fail next and their virtual ages, once for each round."""
        for _ in range(_MOST_REPAIRS):
            if not len(running):
                return
            test, cohort, start = self.test[running], self.cohort[running], self.virtual_age[running]
            hazard = self.lifetimes.cumulative_hazard(start, test, cohort) + rng.standard_exponential(len(running))
            at_failure = np.maximum(self.lifetimes.time_at(hazard, test, cohort), start)
            fails = at_failure - start < until - self.age[running]
            survivors = running[~fails]
            self.virtual_age[survivors] += until[~fails] - self.age[survivors]
            self.age[survivors] = until[~fails]
            running, until, at_failure = running[fails], until[fails], at_failure[fails]
            self.fail(running, at_failure)
            yield running, at_failure
            goes_on = self.repairs_left[running] > 0
            running, until = running[goes_on], until[goes_on]
        raise LimitError(f"At these parameters a system has over {_MOST_REPAIRS:,} repairs, too many to simulate.")

    def fail(self, failed: Array, at_virtual_age: Array) -> None:
        """Move these systems on to their failures, and repair them."""
        life, q = self.lifetimes.distribution, np.ones(())
        if self.repair in KIJIMA:
            test = self.test[failed] if life.shape[0] > 1 else 0
            q = expit(-np.broadcast_to(logit_of_effectiveness(life), life.shape)[test, self.cohort[failed]])
        self.age[failed] += at_virtual_age - self.virtual_age[failed]
        repaired = after_a_repair(self.repair, at_virtual_age, self.after_last_repair[failed], q)
        self.virtual_age[failed] = self.after_last_repair[failed] = repaired
        self.repairs_left[failed] -= 1


@dataclass(frozen=True, eq=False)
class Observation:
    """The periods in which systems are observed under constant conditions. A system's periods are consecutive."""

    cohort: Array
    start: Array
    stop: Array
    is_first: Array  # whether the period is its system's first
    units: Array  # for each first period, how many systems have these periods
    most_repairs: Array  # for each first period, the number at which such a system stops

    @classmethod
    def planned(cls, cohorts: Cohorts, scheme: Scheme) -> Observation:
        """`TypeI` observes each system until an age, and `TypeII` until it has had a number of repairs."""
        if not isinstance(scheme, TypeI | TypeII) or cohorts.truncated_at is not None or cohorts.stress is not None:
            raise InputError(
                "Repaired systems are simulated under TypeI(age), which observes each system until that age, or "
                "TypeII(repairs), which observes it for that many repairs. Right truncation and a changing stress are "
                "not supported."
            )
        stop, most = (scheme.time, np.inf) if isinstance(scheme, TypeI) else (np.inf, scheme.failures)
        ones = np.ones(len(cohorts.units))
        start = 0 * ones if cohorts.entry is None else cohorts.entry
        return cls(np.arange(len(ones)), start, np.maximum(stop, start), ones > 0, cohorts.units, most * ones)

    @classmethod
    def of(cls, problem: Problem) -> Observation:
        """The periods of a log, with `problem.rows` as the cohorts. A log that ends at a repair was stopped by it."""
        data, design = problem.data, problem.layout.design
        x = np.zeros((len(data), 0)) if design is None else design_rows(data, design)
        start = Records.of(data, x).window[0]
        system, stop = np.asarray(data.unit)[problem.sources], data.last_seen[problem.sources]
        order = np.lexsort((~problem.rows.failed, stop, start, system))
        system, start, stop, failed = (values[order] for values in (system, start, stop, problem.rows.failed))
        conditions = np.column_stack([data.group, x])[problem.sources[order]]
        is_first = np.diff(system, prepend=-1) != 0
        is_last = np.roll(is_first, -1)
        changes = is_first | overlaps(start, np.roll(stop, 1)) | (conditions != np.roll(conditions, 1, 0)).any(axis=1)
        repairs = np.add.reduceat(failed.astype(float), np.flatnonzero(is_first))
        most = np.where(failed[is_last], repairs, _FAR_MORE * (repairs.max() + 5))
        stop = np.where(is_last & failed, np.inf, stop)[np.roll(changes, -1)]
        return cls(order[changes], start[changes], stop, is_first[changes], problem.rows.units[order[is_first]], most)

    def logs(self, lifetimes: ModelLifetimes, repair: str, n_tests: int, rng: np.random.Generator) -> Records:
        """New repair logs, with the systems' real ages for their times."""
        limits.check("simulated systems", self.units.sum(dtype=float) * n_tests, limits.EXPANDED, EXPANDING)
        if repair != "minimal" and self.start[self.is_first].any():
            raise InputError(
                f"Under {repair!r} repair, systems must be observed from age 0. Simulate them without entry ages, "
                "or use repair='minimal', which allows late entry."
            )
        kind = np.repeat(np.arange(len(self.units)), self.units)
        test, system = np.divmod(np.arange(n_tests * len(kind)), len(kind))
        period, most = np.flatnonzero(self.is_first)[kind[system]], self.most_repairs[kind[system]]
        age, virtual_age, after_last_repair = np.zeros((3, len(test)))
        systems = Systems(lifetimes, repair, test, self.cohort[period], age, virtual_age, after_last_repair, most)
        life, is_resumed, n_rows = np.arange(len(test)), np.zeros(len(test), bool), 0
        running, goes_on, parts = np.arange(len(test)), np.append(~self.is_first[1:], False), list[Records]()

        def record(some: Array, upper: Array, is_continued: Array) -> None:
            columns = test[some], 0 * some, systems.age[some], upper, np.ones(len(some)), entry[some]
            links = {"unit": life[some], "is_continued": is_continued, "is_resumed": is_resumed[some]}
            extra: dict[str, Any] = links if goes_on.any() else {}
            parts.append(Records(n_tests, *columns, cohort=systems.cohort[some], system=system[some], **extra))

        while len(running):
            systems.cohort[running] = self.cohort[period[running]]
            systems.virtual_age[running] += self.start[period[running]] - systems.age[running]
            systems.age[running] = self.start[period[running]]
            entry = systems.age.copy()
            for failed, _ in systems.run(running, self.stop[period[running]], rng):
                record(failed, systems.age[failed], np.zeros(len(failed), bool))
                entry[failed], life[failed], is_resumed[failed] = systems.age[failed], life[failed] + len(test), False
                limits.check("simulated repairs", n_rows := n_rows + len(failed), limits.EXPANDED, EXPANDING)
            running = running[systems.repairs_left[running] > 0]
            if np.isinf(systems.age[running]).any():
                raise InputError("Some systems never fail again, so TypeII(repairs) would never end. Use TypeI(age).")
            record(running, np.full(len(running), np.inf), goes_on[period[running]])
            running = running[goes_on[period[running]]]
            period[running], is_resumed[running] = period[running] + 1, True
        rows = Records.join(n_tests, parts)
        return replace(rows, repaired_at=np.zeros(len(rows)))
