"""A problem's data, model and likelihood in sentences and equations, as a paper's methods section states them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np

from .._util.display import plural
from .._util.equations import Equation, Text, signed_sum
from ..data.virtual_age import EFFECTS_OF_REPAIR
from ..lifetimes import Lifetime, Repairable
from ..lifetimes.composed import Composed
from ..lifetimes.flexible import Flexible
from ..lifetimes.keys import COEFFICIENT, EFFECT, EFFECT_SD
from ..model.effects.random_terms import RandomTerm
from ..model.layout import Layout
from ..model.regression.design import Design
from ..model.regression.parsing.stresses import DEFINITIONS
from ..model.regression.targets import TIME, Target, is_time
from .effects.selection import selects_batches
from .problem import Problem, has_late_batches


def sentences(problem: Problem) -> Iterator[str]:
    layout, data, family = problem.layout, problem.data, problem.model.family
    yield _data(problem)
    if isinstance(family, Repairable):
        subject = "The survival function of the time to a system's first failure"
        yield from _lifetime(family.inner, subject, "S", family.inner.parameters, count(1))
        yield (
            f"A repair {EFFECTS_OF_REPAIR[family.repair]}. Each period between repairs counts as a unit whose entry "
            "time and last time are the system's virtual ages at its start and end."
        )
    else:
        yield from _lifetime(family, "The survival function of life", "S", family.parameters, count(1))
    if layout.n_groups > 1:
        shared = f", except that they share {_in_words(layout.model.shared)}" if layout.model.shared else ""
        yield f"Each group has its own parameters{shared}."
    if fixed := [f"{name} = {value:g}" for name, value in layout.model.fixed.items()]:
        yield f"The known values are {_in_words(fixed)}."
    if layout.design:
        yield from _regression(layout, layout.design)
        if layout.design.histories:
            yield Text(
                f"The stress changes as {data.stress}, and the cumulative exposure model applies: a life of t counts "
                "as the integral of ",
                Equation("exp(-eta)"),
                " from 0 to t.",
            )
    yield from _likelihood(problem)


def _in_words(items: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(items[:-1]), items[-1])))


def _data(problem: Problem) -> str:
    data = problem.data
    groups = f" in the groups {_in_words(data.groups)}" if len(data.groups) > 1 else ""
    scheme = f", under the censoring scheme {data.scheme}" if data.scheme else ""
    unit = f" Times are in {data.time_unit}." if data.time_unit else ""
    if problem.model.family.repair:
        return f"The data are {plural(data.failures, 'repair')} of {plural(data.units, 'system')}{groups}.{unit}"
    outcomes = f"{data.failures:,} failed and {data.censored:,} survived"
    return f"The data are {plural(data.units, 'unit')}{groups}, of which {outcomes}{scheme}.{unit}"


def _lifetime(
    lifetime: Lifetime, subject: str, symbol: str, names: Sequence[str], numbers: Iterator[int]
) -> Iterator[str]:
    """`symbol` is this lifetime's survival function, and `names` are what the whole model calls its parameters."""
    if isinstance(lifetime, Composed):
        symbols = [f"S_{next(numbers)}" for _ in lifetime.parts]
        survival = lifetime.written(symbols, [names[j] for j in lifetime.added])
        yield Text(f"{subject} is ", Equation(f"{symbol}(t) = {survival}"), ".")
        for part, of_part in zip(lifetime.parts, symbols, strict=True):
            kind = "failure mode" if part.label in lifetime.modes else "component"
            of_whom = f"of {kind} {part.label}" if part.label else "of the inner lifetime"
            yield from _lifetime(part.lifetime, f"The survival function {of_whom}", of_part, part.pick(names), numbers)
        return
    renamed = [
        f"{name} as its {inner}" for inner, name in zip(lifetime.parameters, names, strict=True) if inner != name
    ]
    stated = Text(" ", Equation(lifetime.definition)) if lifetime.definition else ""
    yield Text(
        f"{subject}, ",
        Equation(symbol),
        f", is that of the {lifetime.name} distribution,",
        stated or f" which the user defined with the parameters {_in_words(lifetime.parameters)}",
        f", with {_in_words(renamed)}." if renamed else ".",
    )
    if isinstance(lifetime, Flexible):
        yield f"It has {lifetime.describe(most=len(lifetime.breakpoints))}."


def _regression(layout: Layout, design: Design) -> Iterator[str]:
    targets = {block.target.name: block.target for block in design.blocks}
    targets |= {term.target.name: term.target for term in design.random}
    for name, target in targets.items():
        blocks = [block.terms for block in design.blocks if block.target.name == name]
        terms = [
            f"{COEFFICIENT}[{target.label(term)}] * ({signed_sum([(1, term), (-centre, '')], 7)})"
            for block in blocks
            for term, centre in zip(block.names, block.centre.round(12), strict=False)
        ]
        terms += [_random_summand(term) for term in design.random if term.target.name == name]
        if terms:
            summands = (Equation(f"{'+' if k else 'eta ='} {term}") for k, term in enumerate(terms))
            yield Text(_action(target, layout.lifetime), ", where ", Text.joining(" ", summands), ".")
        for block in (block for block in blocks if block.has_offset):
            scale = "log life" if target.stretch is not None else "eta"
            yield f"The offset in {block.formula}, less its mean of {block.centre[-1]:.7g}, is added to {scale}."
    if design.terms:
        over = "the stages of the stress profile" if design.histories else "the units"
        over += " in the first test" if layout.model.earlier else ""
        yield f"Each term is centred at its mean over {over}, so the lifetime's parameters hold at that mean."
    for function, definition in DEFINITIONS.items():
        if any(f"{function}(" in formula for formula in design.formulas.values()):
            yield Text("Here ", Equation(definition), ".")
    yield from (f"The temperature {name} is given in {unit}." for name, unit in design.temperatures.items())
    for term in design.random:
        effect = Equation(layout.effect_distribution.written(f"{EFFECT}[{term.label}]", f"{EFFECT_SD}[{term.label}]"))
        yield Text(f"Each of the {len(term.levels):,} levels of {term.name} has an independent ", effect, ".")
    if correlations := layout.names[layout.correlations]:
        partial = ", where 'given' marks a partial correlation" if any(term.rank > 1 for term in design.random) else ""
        yield (
            "Within a level, however, the effects are jointly normal, and are correlated by "
            f"{_in_words(correlations)}{partial}."
        )


def _random_summand(term: RandomTerm) -> str:
    if (slope := term.slope) is None:
        return f"{EFFECT}[{term.label}]"
    origin = round(slope.terms.centre[slope.column] - slope.mean, 12)
    return f"{EFFECT}[{term.label}] * ({signed_sum([(1, slope.name), (-origin, '')], 7)})"


def _action(target: Target, lifetime: Lifetime) -> Text:
    """A sentence that says how the target's linear predictor, eta, acts on the lifetime."""
    if is_time(target.name):
        whose = "life" if target.name == TIME else f"the life of {target.name.removesuffix(f'.{TIME}')}"
        return Text(f"A unit's conditions multiply {whose} by ", Equation("exp(eta)"))
    if target.multiplier:
        what, formula = target.multiplier.written_link
        what += f" of {target.part}" if target.part else ""
        if target.multiplier.is_power:
            opening = f"Before any multiplication, a unit's conditions raise the {what}, "
            return Text(opening, Equation(formula), ", to the power ", Equation("exp(eta)"))
        return Text(f"A unit's conditions multiply the {what}, ", Equation(formula), ", by ", Equation("exp(eta)"))
    link = lifetime.supports[lifetime.parameters.index(target.name)].link(target.name)
    return Text("A unit's conditions add ", Equation("eta"), " to ", Equation(link))


def _likelihood(problem: Problem) -> Iterator[str]:
    rows, layout = problem.rows, problem.layout
    is_left = rows.failed & ~rows.exact & (rows.lower == 0) & layout.lifetime.may_be_negative  # S(0) is then below 1
    kinds = {
        ("f(t)", "a failure at time t"): rows.exact,
        ("F(b)", "a failure by the time b, or before time 0"): is_left,
        ("S(a) - S(b)", "a failure between the times a and b"): rows.failed & ~rows.exact & ~is_left,
        ("S(t)", "a unit that survived to time t"): ~rows.failed,
    }
    factors = (Text(Equation(factor), f" for {kind}") for (factor, kind), applies in kinds.items() if np.any(applies))
    yield Text(
        "With f the density, F the distribution function and S = 1 - F, the likelihood is the product of ",
        Text.joining(", and ", factors),
        ".",
    )
    if problem.data.resolution:
        yield f"A failure recorded at time t is taken to lie within {problem.data.resolution / 2:g} of t."
    if rows.fields:
        yield (
            "A survivor's age C is not recorded, so its factor is the average of S(C) over the distribution of C given "
            f"the unit's time in the field. {'. '.join(rows.fields[0].describe(problem.data.time_unit))}."
        )
    if rows.has_causes:
        yield (
            "Where a failure's mode is recorded, the density is that mode's hazard times S(t), summed over the modes "
            "that the record allows, and integrated over any interval."
        )
    if rows.is_continued is not None:
        yield (
            "A unit has a factor for each period in which its conditions were constant, from that period's entry time. "
            "Its hazard is that of its current conditions at its current age, whatever its earlier conditions were."
        )
    if rows.weight is not None:
        yield (
            "Each factor is raised to the power of its case weight, which gives a pseudo-likelihood. The weights are "
            "scaled so that the failures' weights sum to the effective number of failures, "
            f"{rows.count @ rows.failed:.1f}."
        )
    if rows.is_truncated:
        window = "S(entry time)" if rows.truncated_at is None else "S(entry time) - S(truncation time)"
        yield Text("To allow for truncation, each unit's factor is divided by ", Equation(window), ".")
    if has_late_batches(layout, problem.data) and selects_batches(layout, rows):
        yield (
            "For the random effect, that division is made once for each batch: by the probability, averaged over the "
            "effect, that all of the batch's units survive to entry."
        )
    for data, weight in layout.model.earlier_tests:
        yield (
            f"The likelihood is multiplied by that of an earlier test of {plural(data.units, 'unit')} with "
            f"{plural(data.failures, 'failure')}" + (f", raised to the power {weight:g}." if weight < 1 else ".")
        )
