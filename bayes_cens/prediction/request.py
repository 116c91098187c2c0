"""What a forecast is asked for, checked before any work; and the table that answers it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._util.arguments import Array, choice, number, probability
from .._util.display import figure
from .._util.labels import label_of
from .._util.progress import progress_bar
from ..data import LifeData
from ..data.claim_window import Watched
from ..data.field import RANDOM_EXPOSURE
from ..data.periods import weighted_counts
from ..draws import Draws
from ..errors import InputError, listed
from ..likelihood.problem import Problem
from .chart import ROUNDED_UP, Chart
from .extrapolation import age_caution
from .failures import Failures, FleetSimulation
from .fleet import Fleet
from .horizons import Horizons
from .in_service import doubts_about_service

CAUSE, TOTAL = "cause", "(all)"
_THINNED = (
    "A sample of this large fleet was simulated. That may widen each prediction limit by up to about 2% of the count."
)


@dataclass(frozen=True, eq=False)
class Request:
    problem: Problem
    fleet: Fleet
    horizons: Horizons
    prob: float
    cumulative: bool
    by: tuple[str, ...]
    sets: Array  # (rows,): each fleet row's index into `labels`
    labels: list[tuple[Any, ...]]  # each set's values of the `by` columns, other than the cause
    prices: Array | None  # the cost of a failure: one number, or one for each mode
    with_replacement: bool  # whether a new unit takes the place of each one that fails

    @classmethod
    def of(
        cls,
        problem: Problem,
        fleet: Fleet,
        horizons: Horizons,
        prob: float,
        cumulative: bool,
        by: Any,
        warranty: Any,
        cost: Any,
        with_replacement: bool = False,
    ) -> Request:
        modes = problem.layout.lifetime.modes
        by = () if by is None else tuple(dict.fromkeys(by)) if isinstance(by, list | tuple) else (by,)
        if not all(isinstance(name, str) for name in by):
            raise InputError(f"by= takes a name or a list of names, such as 'group' or {CAUSE!r}; got {by!r}.")
        if CAUSE in by and not modes:
            raise InputError("A split by cause needs competing failure modes, as in a fit of bc.Competing('weibull').")
        fleet = _under_warranty(fleet, warranty)
        if with_replacement:
            _check_can_be_replaced(problem, fleet, horizons)
        columns = [fleet.labels(problem, name) for name in by if name != CAUSE]
        codes = np.column_stack([np.zeros(len(fleet), np.intp), *(column.codes for column in columns)])
        _, first, sets = np.unique(codes, axis=0, return_index=True, return_inverse=True)
        labels = [tuple(column[i] for column in columns) for i in first.tolist()]
        asked = horizons, probability("prob", prob), bool(cumulative)
        return cls(problem, fleet, *asked, by, sets.ravel(), labels, _prices(cost, modes), bool(with_replacement))

    def doubts(self) -> Iterator[str]:
        data, fleet, field = self.problem.data, self.fleet, self.fleet.field
        yield from fleet.doubts
        if fleet.record is not None:
            yield from doubts_about_service(fleet.record, field.warranty_time)
        if data.field is None:
            yield from _doubts_about_window(data, fleet)
        if Chart.of(data) and np.array_equal(data.lower[np.isfinite(data.upper)], data.upper[np.isfinite(data.upper)]):
            yield ROUNDED_UP
        reached = np.where(fleet.left_service > 0, 0, np.minimum(fleet.age + self.horizons.times[-1], fleet.limit))
        reached = field.typical_age(reached) if field.has_random_exposure else reached
        if caution := age_caution(self.problem, fleet.group, reached):
            yield caution

    def answer(self, draws: Draws, rng: np.random.Generator) -> pd.DataFrame:
        by_cause = CAUSE in self.by or (self.prices is not None and len(self.prices) > 1)
        (expected, drawn), is_thinned = self._failures(draws.points, by_cause, rng)
        table = pd.DataFrame(self._columns(draws, expected, drawn), self._index())
        table = table.astype(dict.fromkeys(("median", "lower", "upper"), np.int64))
        if self.with_replacement:
            (stock,) = draws.quantiles(self.totalled(drawn), self.totalled(expected), [self.prob])
            table["stock"] = stock.astype(np.int64)
        if self.prices is not None:
            costs = self._columns(draws, expected * self.prices, drawn * self.prices)
            table = table.assign(**{f"cost_{name}": costs[name] for name in ("mean", "lower", "upper")})
        if self.fleet.left_service.any():
            table.insert(0, "left_service", self._by_row([self.fleet.left_service] * len(self.horizons.times)))
        table.insert(0, "working", self._working())
        for name, column in self.horizons.columns.items():
            table.insert(0, name, np.resize(column, len(table)))
        table.attrs = {"prob": self.prob, "cumulative": self.cumulative, "how": str(draws)}
        table.attrs["time_unit"] = self.fleet.field.calendar_unit or self.problem.data.calendar_unit
        if notes := (*self.fleet.notes, *([_THINNED] if is_thinned else [])):
            table.attrs["notes"] = notes
        return table

    def _failures(self, points: Array, by_cause: bool, rng: np.random.Generator) -> tuple[Failures, bool]:
        """The failures at each point, weighted over the models of an average; and whether the fleet was thinned."""
        total, is_thinned = None, False
        models = list(self.problem.layout.with_effects.by_model(points, self.fleet.x))
        with progress_bar("Forecasting", len(models), None) as update:
            for k, (layout, weight, theta, x) in enumerate(models):
                if not len(used := np.flatnonzero(weight)):
                    continue
                repair = "renewal" if self.with_replacement else layout.lifetime.repair
                simulation = FleetSimulation(layout, replace(self.fleet, x=x), self.sets, self.horizons.times, repair)
                thinning = simulation.thinning(theta[used[-1]], self.cumulative, rng)
                is_thinned |= bool(thinning.max() > 1)
                found = simulation.failures(theta[used], by_cause, thinning, rng, lambda done, k=k: update(k + done))  # type: ignore[misc]
                if len(models) == 1:
                    return found, is_thinned
                total = total or Failures(*np.zeros((2, len(points), *found.drawn.shape[1:])))
                for sums, counts in zip(total, found, strict=True):
                    sums[used] += weight[used, None, None, None] * counts
        assert total is not None
        return total, is_thinned

    def totalled(self, values: Array) -> Array:
        """Sum and arrange values of shape (..., periods, sets, causes) as the table's rows, shape (..., rows)."""
        values = np.cumsum(values, axis=-3) if self.cumulative else values
        cells = values if CAUSE in self.by else values.sum(axis=-1, keepdims=True)
        cells = cells.reshape(*cells.shape[:-2], -1)
        if self.by:
            cells = np.concatenate([cells, cells.sum(axis=-1, keepdims=True)], axis=-1)
        return np.asarray(cells.swapaxes(-1, -2).reshape(*cells.shape[:-2], -1))

    def _columns(self, draws: Draws, expected: Array, drawn: Array) -> dict[str, Array]:
        expected, drawn = self.totalled(expected), self.totalled(drawn)
        median, lower, upper = draws.quantiles(drawn, expected, [0.5, (1 - self.prob) / 2, (1 + self.prob) / 2])
        return {"mean": draws.centre(expected), "median": median, "lower": lower, "upper": upper}

    @property
    def _causes(self) -> list[tuple[str, ...]]:
        return [(mode,) for mode in self.problem.layout.lifetime.modes] if CAUSE in self.by else [()]

    def _index(self) -> pd.Index:
        if not self.by:
            return self.horizons.index
        names = sorted(self.by, key=lambda name: name == CAUSE)
        cells = [*(label + cause for label in self.labels for cause in self._causes), (TOTAL,) * len(names)]
        keys = [(*cell, horizon) for cell in cells for horizon in self.horizons.times]
        factors = [pd.factorize(pd.Series(level, dtype=object)) for level in zip(*keys, strict=True)]
        codes, levels = zip(*factors, strict=True)
        # Levels in the table's own order count as sorted, so that pandas looks rows up without a warning.
        return pd.MultiIndex([*levels[:-1], self.horizons.index], codes, names=[*names, "horizon"])

    def _working(self) -> Array:
        ends = self.horizons.times
        starts = np.append(0, ends[:-1]) * (not self.cumulative)
        return self._by_row(self.fleet.at_risk(start, end) for start, end in zip(starts, ends, strict=True))

    def _by_row(self, units: Iterable[Array]) -> Array:
        """A column of the table, from the units in each of the fleet's rows at each horizon."""
        counts = [np.bincount(self.sets, at_horizon) for at_horizon in units]
        cells = np.repeat(np.transpose(counts), len(self._causes), axis=0)
        return np.append(cells, np.sum(counts, axis=1) if self.by else []).round().astype(np.int64)


def _check_can_be_replaced(problem: Problem, fleet: Fleet, horizons: Horizons) -> None:
    if problem.layout.lifetime.repair is not None:
        raise InputError("A forecast from a fit of bc.Repairable already counts every repair. Leave out replace=True.")
    if problem.layout.time_scales:
        raise InputError(
            "replace=True needs constant conditions. Under a stress profile, the stress that a replacement meets "
            "depends on when it enters service."
        )
    if fleet.field.has_random_exposure:
        raise InputError(f"replace=True needs every unit's age, which is unknown with {RANDOM_EXPOSURE}.")
    if np.isinf(fleet.ages_after(horizons.times[-1:])).any():
        raise InputError("With replace=True the units stay in service for ever. Give a finite horizon, or warranty=.")


def _under_warranty(fleet: Fleet, warranty: Any) -> Fleet:
    """The fleet with the time limit that the argument `warranty=` gives, or else with that of its data."""
    field = fleet.field
    if isinstance(warranty, Mapping):
        raise InputError("A forecast takes one age as warranty=. Give limits on time and usage when reading the data.")
    if warranty is not None:
        is_unlimited = isinstance(warranty, Real) and warranty == np.inf
        time = np.inf if is_unlimited else number("warranty", warranty, positive=True)
        # The simulation takes a survivor to have had no claim under the limit that it is given.
        if field.has_random_exposure and time > field.warranty_time:
            raise InputError(
                f"With {RANDOM_EXPOSURE}, warranty= cannot exceed the data's limit of {field.warranty_time:g}."
            )
        if field.sales_lag and time != field.warranty_time:
            raise InputError("With a sales lag, a forecast takes its warranty from the data. Leave out warranty= here.")
        field = replace(field, warranty_time=time)
    # Under a random exposure the ages are times in the field, and the simulation applies the field's limits itself.
    limit = fleet.limit if field.has_random_exposure else np.minimum(fleet.limit, field.warranty_time)
    return replace(fleet, limit=limit, field=field)


def _doubts_about_window(data: LifeData, fleet: Fleet) -> Iterator[str]:
    """For data that were read without a warranty: signs that their failures are on record only up to some age."""
    warranty = fleet.field.warranty_time
    watched = Watched.of(data.lower, data.found_at, weighted_counts(data), data.entry)
    if warranty < watched.time.max() and (gap := watched.gap_after(warranty)):
        yield (
            f"The data hold {gap}. If failures are recorded only under the warranty, the fit and this forecast are "
            f"wrong. Give bc.read warranty={gap.age:g}, and fit again."
        )
    is_unreported = (fleet.seen > 0) & (fleet.age > fleet.seen) & (fleet.limit > fleet.seen)
    if Chart.of(data) and is_unreported.any():
        reported = figure(float(fleet.seen[is_unreported].max()))
        yield (
            f"The warranty chart reports returns only up to the age {reported}, but this forecast counts the failures "
            f"of older units too. To count only the returns up to that age, give warranty={reported}."
        )


def _prices(cost: Any, modes: tuple[str, ...]) -> Array | None:
    if cost is None:
        return None
    if not isinstance(cost, Mapping):
        prices = [number("cost", cost)]
    elif not modes:
        raise InputError("A cost by cause needs a fit with competing failure modes. Give one number as cost=.")
    else:
        given = {choice("cause in cost", label_of(mode), modes): price for mode, price in cost.items()}
        if missing := [mode for mode in modes if mode not in given]:
            raise InputError(f"cost= gives no cost for {listed(missing)}. Write 0 for a cause that costs nothing.")
        prices = [number(f"cost[{mode!r}]", given[mode]) for mode in modes]
    if min(prices) < 0:
        raise InputError("A cost cannot be negative.")
    return np.array(prices)
