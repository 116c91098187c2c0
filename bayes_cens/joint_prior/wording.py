"""A joint prior as lines of text, each with its formula and its numbers."""

from __future__ import annotations

from collections import ChainMap

import numpy as np

from .._util.equations import Equation, Text
from ..data.records import Records
from ..errors import listed
from ..lifetimes import Support
from ..lifetimes.keys import EFFECT, split_key
from ..model.layout import Layout
from ..priors import Normal
from ..priors.vague import Coefficients, GivenShape, Plateau, VaguePrior
from .assignment import Assignment
from .joint import JointPrior

_MOST_DEFAULTS_SHOWN = 3
_MOST_CONDITIONS_SHOWN = 8  # values of terms, in all, in the pseudo-failures' line


def prior_lines(prior: JointPrior, layout: Layout, in_full: bool = False) -> list[Text]:
    """A line for each prior. Groups that have the same one share a line. Long lists are cut short unless `in_full`."""
    by_parameter: dict[str, list[Assignment]] = {}
    for assignment in prior.assignments:
        by_parameter.setdefault(assignment.parameter, []).append(assignment)
    lines, supports = [], dict(zip(layout.names, layout.supports, strict=False))
    for first, *others in by_parameter.values():
        are_defaults = first.parameter not in layout.vectors and all(a.default for a in (first, *others))
        if others and len({_written(a, a.parameter, supports) for a in (first, *others)}) == 1:
            lines.append(_line(first, layout, supports, for_each=True))
        elif are_defaults and len(others) >= _MOST_DEFAULTS_SHOWN and not in_full:
            lines.append(Text(_line(first, layout, supports), ", and similarly for each other group"))
        else:
            lines += [_line(assignment, layout, supports) for assignment in (first, *others)]
    if prior.pseudo_failures is not None:
        lines.append(_jeffreys_factor(prior.pseudo_failures, layout, in_full))
    return lines


def _written(assignment: Assignment, name: str, supports: dict[str, Support]) -> str:
    if not isinstance(prior := assignment.prior, VaguePrior | Coefficients):
        return str(prior)
    return prior.written(name, ChainMap({name: assignment.support}, supports))


def _line(assignment: Assignment, layout: Layout, supports: dict[str, Support], for_each: bool = False) -> Text:
    prior, name = assignment.prior, assignment.parameter if for_each else assignment.name
    if prior.is_of_series:
        return Text(Equation(f"{assignment.name} ~ {prior}"), " (default)" if assignment.default else "")
    covered = listed((split_key(layout.names[i])[1] for i in assignment.positions), len(assignment.positions))
    vector = layout.vectors.get(assignment.parameter)
    in_words = prior.in_words(name) if isinstance(prior, Plateau) else ""
    holds = {
        "with a default prior for the centre" if assignment.extras else "default": assignment.default,
        in_words: bool(in_words),
        "approximately Jeffreys' prior near the estimate": isinstance(prior, GivenShape) and prior.offset != 0,
        "improper": not prior.proper,
        "truncated at 0": isinstance(prior, Normal) and assignment.positive,
        f"for each {vector.dimension.replace('_', ' ') if vector else 'group'}": for_each,
        f"joint prior for {covered}": prior.joint and assignment.name != EFFECT,
    }
    notes = ", ".join(note for note, applies in holds.items() if applies)
    return Text(Equation(f"{name} ~ {_written(assignment, name, supports)}"), f" ({notes})" if notes else "")


def _jeffreys_factor(rows: Records, layout: Layout, in_full: bool) -> Text:
    assert layout.design is not None
    assert rows.x is not None
    ending = " (default, Jeffreys' factor for time censoring; F is the CDF of life)"
    if not in_full and rows.x.size > _MOST_CONDITIONS_SHOWN:
        listing = f" over {len(rows)} sets of covariates x_c, which the posterior's methods() lists"
        return Text("the joint density is multiplied by ", Equation("prod_c F(t_c | x_c)^(a_c)"), listing, ending)
    columns = {} if layout.n_groups == 1 else {"group": np.array(layout.groups)[rows.group]}
    for target, terms, places in layout.design.blocks:
        labels = map(target.label, [*terms.names, *["offset"] * terms.has_offset])
        values = (rows.x[:, places] + terms.centre).round(12) + 0.0
        columns |= {label: np.char.mod("%.6g", column) for label, column in zip(labels, values.T, strict=True)}
    conditions = (", ".join(f"{label} = {column[i]}" for label, column in columns.items()) for i in range(len(rows)))
    factors = (
        Equation(f"F({time:.5g} | {at})^{count:g}")
        for time, at, count in zip(rows.upper, conditions, rows.count, strict=True)
    )
    return Text("the joint density is multiplied by ", Text.joining(" times ", factors), ending)
