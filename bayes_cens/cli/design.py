"""Commands that work before there are data: simulate and study."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import bayes_cens as bc

from .._util.former import has_no_effect
from ..errors import InputError
from .options import Json, Seed, Stress, model_from, number_or_numbers, numbers, stress_from, table_in, taking
from .output import print_json


@taking(model=model_from)
def simulate(
    model: Any,
    params: Annotated[
        list[str],
        Option("--params", "--truth", help='True values, as in shape=2,rate=1 or "shape[A]=1.5". Repeatable.'),
    ],
    scheme: Annotated[str, Option(help='The censoring scheme, such as "ProgressiveTypeII(19*0,25)" or "TypeI(1000)".')],
    units: Annotated[
        list[str] | None,
        Option(
            help="The number of units; or units by group, as in A=25,B=20; or a .csv file of conditions and counts."
        ),
    ] = None,
    replications: Annotated[
        int | None,
        Option("--replications", "--tests", help="Simulate this many tests, numbered in a column named test."),
    ] = None,
    masking: Annotated[float | None, Option(help="The chance that a failure's cause is unknown.")] = None,
    stress: Stress = None,
    seed: Seed = None,
    out: Annotated[Path | None, Option(help="Write the CSV here instead of printing it.")] = None,
) -> None:
    """Simulate a life test, as CSV that fit reads."""
    from .._util.export import to_csv

    if model.priors:
        has_no_effect("prior", "on a simulation, which takes its values from --params")
    values = numbers("--params", params, "shape=2,rate=1")
    result = bc.simulate(
        model,
        values,
        scheme,
        _units(units),
        replications=replications,
        seed=seed,
        masking=masking,
        stress=stress_from(stress),
    )
    text = to_csv(result.to_frame(), out)
    print(text if out is None else repr(result), end="" if out is None else "\n")


def _units(items: list[str] | None) -> Any:
    if items and len(items) == 1 and items[0].lower().endswith(".csv"):
        return table_in("--units", items[0])
    return number_or_numbers("--units", items, "A=25,B=20")


def study(
    file: Annotated[Path, Argument(help="A study file in TOML.")],
    replications: Annotated[
        int | None, Option(help="The number of replications, in place of the number in the study file.")
    ] = None,
    seed: Seed = None,
    cell: Annotated[
        list[int] | None, Option(help="Run only this cell (combination of settings) of the study. Repeatable.")
    ] = None,
    list_cells: Annotated[bool, Option("--list", help="List the cells and run nothing.")] = False,
    workers: Annotated[int | None, Option(help="The number of processes; one for each core by default.")] = None,
    scheduler: Annotated[str | None, Option(help="The address of a Dask scheduler to run on.")] = None,
    checkpoint: Annotated[Path | None, Option(help="Record progress here, and resume from it.")] = None,
    out: Annotated[Path | None, Option(help="Save the study here, as JSON.")] = None,
    export: Annotated[
        list[Path] | None, Option(help="Write the table to a .csv, .md or .tex file. Repeatable.")
    ] = None,
    tables: Annotated[
        Path | None, Option(help="Write the study's two summary tables here, as LaTeX for a paper.")
    ] = None,
    json: Json = False,
) -> None:
    """Run a Monte Carlo study."""
    from .._util.arguments import choice
    from .._util.files import check_writable

    design = bc.read_study(file).only(*cell) if cell else bc.read_study(file)
    if list_cells:
        if tables:
            raise InputError("--list runs nothing, so there are no --tables to write.")
        for_a_run = {"replications": replications, "workers": workers, "scheduler": scheduler, "checkpoint": checkpoint}
        for name, value in (for_a_run | {"out": out, "export": export}).items():
            if value:
                has_no_effect(name, "with --list, which runs nothing")
        print_json(design.table()) if json else print(design.card().text(most=None))
        return
    writers = {".csv": "to_csv", ".md": "to_markdown", ".tex": "to_latex"}
    exports = {path: writers[choice("ending for --export:", path.suffix.lower(), writers)] for path in export or ()}
    if out and out.suffix.lower() in writers:
        raise InputError(f"--out saves the whole study as JSON. For a table, use --export {out}.")
    for path in filter(None, (out, tables, *exports)):
        check_writable(path)
    result = bc.run_study(
        design, replications=replications, seed=seed, workers=workers, client=scheduler, checkpoint=checkpoint
    )
    if out:
        result.save(out)
    if tables:
        result.to_paper(tables)
    for path, writer in exports.items():
        getattr(result, writer)(path)
    print_json(result.table()) if json else print(result.card().text(most=None))
