"""Commands that combine saved fits: average and system."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import bayes_cens as bc

from .._util.calls import parse_call
from ..errors import InputError, listed, unknown
from .options import Json, Plot, Prob, Quantities, Seed, number_list, number_or_text, numbers, pairs, saved_fit
from .output import check_plot, collected_warnings, print_json, save_figure

Out = Annotated[Path | None, Option(help="Save the result here, as JSON. show, forecast and replace all read it.")]
_STRUCTURE = "series(cage, k_out_of_n(2, fan, fan, fan))"


def average(
    files: Annotated[list[Path], Argument(help="Saved fits of the same data.")],
    weights: Annotated[
        str | None,
        Option(
            help="How to weight the fits: stacking, marginal_likelihood or akaike; or a number for each fit, as in "
            "2,1,1."
        ),
    ] = None,
    quantity: Quantities = None,
    prob: Prob = 0.95,
    seed: Seed = None,
    plot: Plot = None,
    json: Json = False,
    out: Out = None,
) -> None:
    """Average saved fits of several models, and show each model's answer beside the average."""
    check_plot(plot)
    given = number_list("--weights", [weights]) if weights and not weights[0].isalpha() else weights
    with collected_warnings() as warnings:
        result = bc.average_models([saved_fit(file) for file in files], given, seed=seed)
        figure = plot and bc.plots.average(result, quantity or None, prob)
    _present(result, quantity, prob, {}, warnings, json, out)
    if plot:
        save_figure(figure, plot)


def system(
    structure: Annotated[str, Argument(help=f"The block diagram, as in '{_STRUCTURE}'. Or use parallel(...).")],
    part: Annotated[
        list[str],
        Option(help="A saved fit or a known distribution, as in fan=fan.json or 'seal=weibull(2, 900)'. Repeatable."),
    ],
    at: Annotated[
        list[str] | None, Option(help="A part's conditions or group, as in fan.temp=40 or fan.group=A.")
    ] = None,
    duty: Annotated[list[str] | None, Option(help="A part's operating time per unit of time, as in fan=0.5.")] = None,
    time: Annotated[float | None, Option(help="Give the reliability and each part's importance at this age.")] = None,
    quantity: Quantities = None,
    prob: Prob = 0.95,
    plot: Plot = None,
    json: Json = False,
    out: Out = None,
) -> None:
    """Give the life of a system, from saved fits of its parts."""
    check_plot(plot)
    sources, used = pairs("--part", part, "fan=fan.json", commas=False), set[str]()
    of: list[Any] = [*([] if time is None else [bc.Reliability(time)]), *(quantity or ())]
    with collected_warnings() as warnings:
        whole = _built(structure, _parts(sources, at, duty), used)
        result = bc.Series(whole) if isinstance(whole, bc.Part) else whole
        if unused := [name for name in sources if name not in used]:
            raise InputError(f"--part gives {listed(unused)}, which the structure does not use.")
        tables = {} if time is None else {"importance": result.importance(time)}
        figure = plot and (bc.plots.survival(result, prob) if time is None else bc.plots.importance(result, time))
    _present(result, of, prob, tables, warnings, json, out)
    if plot:
        save_figure(figure, plot)


def _parts(sources: dict[str, str], at: list[str] | None, duty: list[str] | None) -> dict[str, Any]:
    """Each `Part` by name. Parts that name one file get one fit, and so share its uncertainty."""
    duties, conditions = numbers("--duty", duty, "fan=0.5"), {name: dict[str, Any]() for name in sources}
    for key, value in pairs("--at", at, "fan.temp=40").items():
        name, _, covariate = key.partition(".")
        conditions.setdefault(name, {})[covariate] = value if covariate == "group" else number_or_text(value)
    if strays := [name for name in (*conditions, *duties) if name not in sources]:
        raise InputError(unknown("part in --at or --duty", strays[0], sources))
    files = {name: Path(text).resolve() for name, text in sources.items() if not text.endswith(")")}
    fits, parts = {path: saved_fit(path) for path in dict.fromkeys(files.values())}, {}
    for name, text in sources.items():
        life: Any = fits[files[name]] if name in files else text
        group = conditions[name].pop("group", None) if name in files and life.data.groups else None
        parts[name] = bc.Part(life, at=conditions[name] or None, duty=duties.get(name, 1.0), group=group, name=name)
    return parts


def _built(text: Any, parts: dict[str, Any], used: set[str]) -> Any:
    """The system or the part that some text describes. The text is parsed, and never run."""
    kind, arguments, keywords = parse_call(text, "structure", _STRUCTURE, nested=True)
    if not arguments and not keywords:
        if kind not in parts:
            raise InputError(f"{unknown('part', kind, parts)} Give each part with --part.")
        used.add(kind)
        return parts[kind]
    if keywords or kind not in ("series", "parallel", "k_out_of_n"):
        raise InputError(f"Cannot read {kind}(...) in the structure. Write it like {_STRUCTURE}.")
    members = [_built(member, parts, used) for member in arguments[kind == "k_out_of_n" :]]
    return bc.KOutOfN({"series": len(members), "parallel": 1}.get(kind, arguments[0]), members)


def _present(
    result: Any, of: Any, prob: float, tables: dict[str, Any], warnings: list[str], json: bool, out: Path | None
) -> None:
    overview = result.overview(of or None, prob)
    card = overview.card(result.problem)
    card.warnings = tuple(dict.fromkeys((*card.warnings, *warnings)))
    if out:
        result.save(out)
    if json:
        content = {"method": result.describe(), "prob": prob, "summary": overview.table}
        print_json(content | overview.details | tables | {"warnings": card.warnings})
    else:
        card.parts += tables.values()
        print(card.text(most=None))
