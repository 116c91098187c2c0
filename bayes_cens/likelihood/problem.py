"""A model paired with data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._util.arguments import Array
from .._util.display import plural
from ..data import causes
from ..data.causes import modes_in
from ..data.checks import refuse
from ..data.field import RANDOM_EXPOSURE
from ..data.life_data import LifeData
from ..data.records import Records
from ..data.repairs import as_repair_log, half_step, refuse_repair_log
from ..data.stress import names_in
from ..data.time_zero import AT_ONCE, with_survivors_past_zero
from ..data.virtual_age import EFFECTS_OF_REPAIR
from ..distributions import LOG_ZERO
from ..errors import DataWarning, InputError, listed, warn
from ..lifetimes.flexible import Flexible
from ..model.layout import Layout
from ..model.model import Model, ModelLike, as_model
from ..model.regression.design import Design
from ..model.regression.rows import check_reached, past_the_ramp, rows_of, sources_of
from ..model.regression.targets import TIME
from ..model.regression.tested import with_groups
from ..schemes.by_group import with_groups_in
from .effects.selection import are_start_stop, selects_batches
from .likelihood import Likelihood
from .units import Units

_LATE_ENTRY = {
    "batch": "Late entry selects batches: a batch is in the data only if all its units survived to entry "
    "(late_entry='batch')",
    "unit": "Late entry selects units: every batch is in the data, with those of its units that survived to entry "
    "(late_entry='unit')",
}
_FOR_A_LOG = "Fit bc.Repairable({name!r}), or keep only the first row of each unit, for the time to its first failure."
_MANY_LATE_UNITS = 10  # in the average batch


@dataclass(frozen=True, eq=False)
class Problem:
    """A model paired with data, checked once and in the form that engines take."""

    model: Model
    data: LifeData
    layout: Layout
    rows: Records
    pairing_doubts: tuple[str, ...] = ()  # warnings that arise only from this model with these data
    has_data: ClassVar[bool] = True  # False for a system, whose data belong to its components

    @classmethod
    def of(cls, model: ModelLike, data: Any, resolution: float | None = None) -> Problem:
        model = as_model(model)
        if not isinstance(data, LifeData):
            raise InputError(f"data must be a LifeData, not a {type(data).__name__}. Make one with bc.read(...).")
        if model.family.repair is None:
            refuse_repair_log(data, f"a {model.family.name} model", _FOR_A_LOG.format(name=model.family.name))
        elif model.late_entry:
            raise InputError(
                "late_entry= does not apply to a repair log, because a system that failed before its entry was "
                "repaired and is still in the data. Leave late_entry= out."
            )
        else:
            data = as_repair_log(data)
        data = data if resolution is None else data.replace(resolution=resolution)
        data = _groups_as_covariate(model, data) if model.formula and data.groups else data
        doubtful: list[str] = []
        if model.family.awaits_causes:
            tests = [data, *(test.data for test in model.earlier_tests)]
            model = model.with_causes(modes_in(cause for test in tests for cause in test.causes))
            doubtful = causes.doubts(model.family.modes)
        if model.family.awaits_failures:  # after an earlier test, the parameters keep the meaning that it gave them
            first = model.earlier_tests[0].data if model.earlier_tests else data
            model = model.with_failures(rows_of(first, None, model.family))
        layout = Layout.of(model, data)
        rows = rows_of(data, layout.design, model.family)
        _check_weights(layout, data)
        if has_late_batches(layout, data):
            layout, doubts = _with_late_entry_settled(layout, data, rows)
            model, doubtful = layout.model, doubtful + doubts
        if (at_zero := (data.upper == 0) & (data.count > 0)).any():
            refuse(
                at_zero & ~_regular_at_zero(layout)[data.group],
                lambda i: f"Row {i + 1}",
                lambda i: (
                    f"a unit fails at time 0, where the {model.family.name} density is 0 or infinite. If times are "
                    "rounded, give resolution= (such as 0.01 for two decimals) to read them as intervals."
                ),
            )
        if not model.family.may_be_negative:
            refuse(
                (data.lower == 0) & (data.upper > 0) & (data.upper <= AT_ONCE) & (data.count > 0),
                lambda i: f"Row {i + 1}",
                lambda i: (
                    f"a unit has failed before time 0, which is impossible for a {model.family.name} life. Fit the "
                    "normal, sev or logistic family, or record the unit as failed by the time of its first inspection."
                ),
            )
        _check_time_support(layout, data)
        _check_fraction_is_seen(layout, data)
        _check_parameters_are_seen(layout, data)
        if layout.design:
            doubtful += past_the_ramp(data, layout.design)
            if not model.earlier:
                check_reached(data, layout.design)
        return cls(model, data, layout, with_survivors_past_zero(rows, model.family.may_be_negative), tuple(doubtful))

    @cached_property
    def sources(self) -> Array:
        """For each of `rows`, its row in the data. Where several were joined, it is the last of them."""
        return sources_of(self.data, self.layout.design)

    @cached_property
    def units(self) -> Units:
        return Units.of(self.data, self.rows, self.sources)

    @property
    def weight_scale(self) -> float:
        """The data's case weights over the scaled ones in `rows`; 1 without weights."""
        given, scaled = self.data.weight, self.rows.weight
        return 1.0 if given is None or scaled is None else float(given[self.sources[0]] / scaled[0])

    def refuse_weights(self, what: str, remedy: str) -> None:
        """Raise an error under case weights, for a method that would mistake them for counts of units."""
        if self.rows.weight is not None:
            raise InputError(f"{what} is not valid under case weights. {remedy}")

    def refuse_random_exposure(self, what: str, remedy: str) -> None:
        """Raise an error if survivors' ages are unknown, for a method that needs them."""
        if self.rows.fields:
            raise InputError(f"{what} needs each survivor's age, which is unknown under {RANDOM_EXPOSURE}. {remedy}")

    def refuse_repairs(self, what: str, remedy: str) -> None:
        """Raise an error for repairable systems, for a method that assumes at most one failure for each unit."""
        if self.layout.lifetime.repair:
            raise InputError(f"{what} is for units that fail once, and not for repaired systems. {remedy}")

    @cached_property
    def with_effects(self) -> Problem:
        """The problem as Bayesian engines take it, with any random effects in `theta`."""
        return replace(self, layout=self.layout.with_effects) if self.layout.integrates else self

    @cached_property
    def without_effects(self) -> Problem:
        return replace(self, layout=self.layout.without_effects) if self.layout.has_effects else self

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood, for totals only. Identical survivors may be merged, so its rows can differ from `rows`."""
        return Likelihood.of(self.layout, self.rows.with_like_survivors_merged())

    @cached_property
    def earlier_rows(self) -> Records | None:
        """The rows of the earlier tests whose posterior is this model's prior."""
        if (earlier := self.model.earlier) is None:
            return None
        has_groups = any(len(test.data.groups) > 1 for test in earlier.tests)
        ways = [self.model, *([] if has_groups else [self.model.replace(shared=(), priors=None)])]
        if earlier.model not in (model.describe() for model in ways):
            raise InputError(
                f"The earlier posterior is of the model '{earlier.model}', so it cannot be the prior of "
                f"'{self.model.describe()}'. Fit the earlier test with this model first."
            )
        rows = earlier.rows(self.layout.groups, self.layout.design, self.model.family)
        return with_survivors_past_zero(rows, self.model.family.may_be_negative)

    @property
    def in_formula(self) -> list[str]:
        """The columns that the model uses as covariates."""
        return self.layout.design.columns if self.layout.design else []

    @property
    def doubts(self) -> tuple[str, ...]:
        """Warnings that the data may have been misread, or may not mean what this model assumes."""
        of_terms = self.layout.design.doubts if self.layout.design else ()
        return (*self.data.columns.open_doubts(self.in_formula), *of_terms, *self.pairing_doubts)

    def warned(self) -> Problem:
        """Issue a DataWarning for each doubt. A public function does so once, before its work."""
        for message in self.doubts:
            warn(message, DataWarning)
        return self

    def describe(self) -> list[str]:
        """The lines that every printed result starts with."""
        return [*self.data.describe(self.in_formula), *self.describe_model()]

    def describe_model(self) -> list[str]:
        lines = [f"Model: {self.model.describe()}"]
        for leaf in self.model.family.leaves:
            if isinstance(leaf.lifetime, Flexible):
                lines.append(f"{leaf.label or 'The lifetime'} has {leaf.lifetime.describe()}")
        if repair := self.model.family.repair:
            lines.append(f"A repair {EFFECTS_OF_REPAIR[repair]}. The parameters describe the time to the first failure")
        if repair not in (None, "minimal") and (
            ties := int(self.rows.units @ (self.rows.upper == self.rows.window[0]))
        ):
            lines.append(
                f"{plural(ties, 'repair')} at the same time as the previous repair: the age of a renewed system at "
                f"such a repair is taken to be {half_step(self.data):.3g}"
            )
        if len(modes_in(self.data.causes)) > 1 and not self.model.family.modes:
            lines.append("This model ignores the recorded causes. bc.Competing gives each cause a lifetime of its own")
        if self.model.family.modes and not self.rows.has_causes:
            lines.append(
                "No cause of failure is recorded, so the names of the failure modes are only labels: check which "
                "fitted mode is which physical cause"
            )
        if ignored := [name for name in names_in(self.data.stress) if name not in self.in_formula]:
            lines.append(
                f"This model ignores the changes in {listed(ignored)}, so the fit is valid only under the tested "
                "stress profile"
            )
        if self.rows.is_continued is not None:
            lines.append(
                "A unit's hazard depends on its age and its current conditions, and not on its earlier conditions"
            )
        if self.rows.weight is not None:
            failures = self.rows.count @ self.rows.failed
            lines.append(f"The likelihood is weighted. The weights are scaled to {failures:.1f} effective failures")
        return lines + (self._describe_design(self.layout.design) if self.layout.design else [])

    def _describe_design(self, design: Design) -> list[str]:
        mean = "the covariates' mean" + (" over the stages" if design.histories else "")
        mean += " in the first test" if self.model.earlier else ""
        ratios = [block.target for block in design.blocks if block.target.ratio]
        targets, lines = [block.target.name for block in design.blocks if not block.target.ratio], []
        if TIME in targets:
            lines.append(f"Time parameters are at {mean}; life is multiplied by exp(coef x term)")
        lines += [f"The baseline is at {mean}; exp(coef x term) multiplies {target.multiplied}" for target in ratios]
        if others := [name for name in targets if name != TIME]:
            lines.append(
                f"For {listed(others)}: the value is at {mean}; coef x term is added to it, or to its log or logit"
            )
        if design.histories and self.layout.n_groups > 1 and not self.model.shared:
            lines.append(
                "Each group has separate parameters. If only the stress profiles differ, list them all in shared="
            )
        for term in design.random:
            meaning = self.layout.effect_distribution.meaning
            lines.append(f"Random effects of {term.label}: {len(term.levels):,} levels, {meaning}")
        if any(term.rank and term.slope and not term.slope.mean for term in design.random):
            lines.append(
                "With random slopes, the sd and the correlations of the random intercept are those at the covariates' "
                "mean"
            )
        if has_late_batches(self.layout, self.data):
            lines.append(_LATE_ENTRY["batch" if selects_batches(self.layout, self.rows) else "unit"])
        return lines + [f"arrhenius reads {name!r} as {unit}" for name, unit in design.temperatures.items()]


def has_late_batches(layout: Layout, data: LifeData) -> bool:
    """Whether there are both late entry and a random effect, so that the model's `late_entry` matters."""
    if layout.lifetime.repair:  # a repaired system stays on record whatever happened before its entry
        return False
    return bool(layout.design and layout.design.random and Records.of(data).first_entry.any())


def _check_weights(layout: Layout, data: LifeData) -> None:
    if data.weight is not None and layout.design and layout.design.random:
        raise InputError(
            "Random effects cannot be fitted under case weights: their sd would be biased, by an amount that depends "
            "on the weights' scale. Drop the weights or the random term. If the weights are numbers of identical "
            "units, give them as count."
        )


def _with_late_entry_settled(layout: Layout, data: LifeData, rows: Records) -> tuple[Layout, list[str]]:
    """The layout, with late_entry="unit" for start-stop rows; and a warning if the default seems wrong."""
    design, stated = layout.design, layout.model.late_entry
    assert design is not None
    assert data.entry is not None
    if stated == "batch" and len(design.random) > 1:
        raise InputError(
            "late_entry='batch' supports only a model with one random term. With several, use late_entry='unit'."
        )
    if stated or len(design.random) > 1:
        return layout, []
    if data.unit is None and are_start_stop(data, design.x[:, design.levels.start]):
        return Layout(layout.model.replace(late_entry="unit"), layout.groups, design), []
    if (late := rows.count @ (rows.first_entry > 0) / len(design.random[0].levels)) <= _MANY_LATE_UNITS:
        return layout, []
    return layout, [
        "The fit assumes that a batch is in the data only if all its units survived to their entry times, and the "
        f"average batch has {late:.0f} units with late entry. If units that failed before entry are simply missing "
        "from their batches, give the model late_entry='unit'. Otherwise give late_entry='batch'."
    ]


def _groups_as_covariate(model: Model, data: LifeData) -> LifeData:
    """The data with the groups as a covariate, if a formula names them as "group" or by their column."""
    column = data.columns.roles.get("group")
    found = with_groups(model.formulas.values(), data.covariates, data.stress, data.group, data.groups, column)
    if found is None:
        return data
    scheme = with_groups_in(found[0].columns[-1], data.scheme)
    return data.replace(group=None, covariates=found[0], stress=found[1], scheme=scheme)


def _check_time_support(layout: Layout, data: LifeData) -> None:
    """Refuse times outside the fixed ends of the lifetime's support. Ends that are parameters can move."""
    if not (lifetime := layout.lifetime).time_support.is_bounded:
        return
    first, last = np.exp(lifetime.time_support.log_ends(np.full(len(lifetime.specs), np.nan)))
    is_late, is_early = data.lower >= last, (data.upper <= first) & (first > 0)

    def fault(i: int) -> str:
        rule, time = (f"below {last:g}", data.lower[i]) if is_late[i] else (f"above {first:g}", data.upper[i])
        return (
            f"a {lifetime.name} lifetime is {rule}, but the time is {time:g}. Rescale the times, or use another family."
        )

    refuse((is_late | is_early) & (data.count > 0), lambda i: f"Row {i + 1}", fault)


def _check_fraction_is_seen(layout: Layout, data: LifeData) -> None:
    """Under right truncation, a cure fraction that applies to every part of the lifetime cancels from every row."""
    if data.truncated_at is None or not np.isfinite(data.truncated_at[data.count > 0]).all():
        return
    fractions = set.intersection(*(set(leaf.fractions) for leaf in layout.lifetime.leaves))
    if layout.predictor.free[:, list(fractions)].any():
        raise InputError(
            "Every row is right-truncated (a unit is in the data only because it failed), so the data cannot show how "
            f"many units never fail: the cure fraction cancels from the likelihood. Fit {layout.lifetime.name} without "
            "the cure fraction."
        )


def _check_parameters_are_seen(layout: Layout, data: LifeData) -> None:
    """Refuse a free parameter on which no row depends, such as the rate of a piece with no time at risk."""
    if not layout.lifetime.series or layout.model.earlier:
        return
    rows = Records.of(data)
    by_group = [layout.lifetime.unseen(rows.take(rows.group == k)) for k in range(layout.n_groups)]
    for name, (j, group) in zip(layout.names, layout.owners, strict=False):
        if all(j in unseen for unseen in (by_group if group is None else [by_group[group]])):
            in_group = "" if group is None else f" in group {layout.groups[group]!r}"
            or_share = "" if group is None else ", or share the rates between the groups"
            raise InputError(f"The data cannot estimate {name}{in_group}: {by_group[group or 0][j]}{or_share}.")


def _regular_at_zero(layout: Layout) -> Array:
    """For each group, whether the density tends to a finite, positive value at 0 whatever the parameters."""
    probes = np.array([[-0.7], [0.1], [0.9]])
    u = layout.predictor.by_group(probes * np.ones(layout.size))
    u = [value + probes * layout.is_moved(j) for j, value in enumerate(u)]
    near, nearer = (layout.lifetime.value("exact", np.float64(y), u) for y in (LOG_ZERO / 2, LOG_ZERO))
    with np.errstate(invalid="ignore"):
        return np.all(np.abs(near - nearer) < 1e-6, axis=0)
