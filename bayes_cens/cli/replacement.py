"""The command that finds the best age for replacement."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import bayes_cens as bc

from .options import Json, Plot, Prob, conditions_from, saved_fit
from .output import as_flags, check_plot, collected_warnings, print_json, save_figure

_IN_JSON = (
    "planned",
    "unplanned",
    "is_overhaul",
    "time",
    "time_unit",
    "cost_rate",
    "near_optimal",
    "run_to_failure",
    "saving",
    "prob_never_pays",
    "prob_loss",
    "prob",
    "table",
)


def replace(
    file: Annotated[Path, Argument(help="A fit that was saved with --out or save().")],
    planned: Annotated[float, Option(help="The cost or downtime of replacing a working unit, or of an overhaul.")],
    unplanned: Annotated[float, Option(help="The whole cost or downtime of a failure.")],
    at: Annotated[list[str] | None, Option(help="The conditions of use, as in temp=50.")] = None,
    group: Annotated[str | None, Option(help="One group's label.")] = None,
    without: Annotated[
        list[str] | None, Option(help="A failure mode to leave out, as if a redesign had removed it. Repeatable.")
    ] = None,
    prob: Prob = 0.95,
    out: Annotated[Path | None, Option(help="Save the result here, as JSON.")] = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Find the age at which to replace a unit, or overhaul a system, for the least cost in the long run."""
    from .._util.files import check_writable

    check_plot(plot)
    if out:
        check_writable(out)
    fit = saved_fit(file)
    with collected_warnings():  # the result holds them
        best = bc.optimal_replacement(
            fit, planned, unplanned, prob, at=conditions_from(at), group=group, without=without
        )
    present(best, json)
    if out:
        best.save(out)
    if plot:
        save_figure(bc.plots.replacement(best), plot)


def present(best: Any, json: bool) -> None:
    card = best.card()
    card.warnings = tuple(map(as_flags, card.warnings))
    if json:
        content = {name: getattr(best, name) for name in _IN_JSON}
        print_json(content | {"curve": best.curve.reset_index(), "warnings": card.warnings})
    else:
        print(card.text(most=None))
