"""Options that several commands share, and their translation into the library's arguments."""

import inspect
import io
import os
import re
from collections.abc import Callable, Iterable
from functools import partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import bayes_cens as bc

from ..errors import DataError, InputError, unknown

if TYPE_CHECKING:
    from ..data import LifeData
    from ..model.model import Model

_FAMILY_FILES = Path(bc.__file__).parent.glob("lifetimes/families/[a-z]*.py")  # listed, since importing them is slow
FAMILIES = f"One of {', '.join(sorted(file.stem for file in _FAMILY_FILES))}."
Fixed = Annotated[list[str] | None, Option(help="A known value, such as shape=2. Repeatable.")]
Shared = Annotated[list[str] | None, Option(help="A parameter that all groups have in common. Repeatable.")]
Priors = Annotated[
    list[str] | None,
    Option(help='A prior, such as "rate=Gamma(2,1)", "reference" or an earlier posterior\'s .nc file. Repeatable.'),
]
Prob = Annotated[float, Option(help="The confidence or credible level of the intervals.")]
Seed = Annotated[int | None, Option(help="The seed of the random numbers, for a reproducible result.")]
Json = Annotated[bool, Option("--json", help="Print JSON. Infinity is written as the text 'inf', and NaN as null.")]
Plot = Annotated[Path | None, Option(help="Draw the result to this .png, .pdf or .svg file.")]
Stress = Annotated[
    list[str] | None,
    Option(help='A stress that changes, as in "Steps(times=[250], volts=[2, 3])"; or "A=Ramp(...)" for each group.'),
]
Quantities = Annotated[
    list[str] | None,
    Option(
        "--of",
        "--quantity",
        help='A further quantity to estimate, such as "quantile(0.1)" or "reliability(100)". Repeatable.',
    ),
]


def pairs(flag: str, items: Iterable[str] | None, example: str, commas: bool = True) -> dict[str, str]:
    """NAME=VALUE items. With `commas`, one item may hold several. A name's [label] may hold any character."""
    found: dict[str, str] = {}
    for item in items or ():
        for part in re.split(r",(?![^\[]*\])(?=[^,]*=)", item) if commas else [item]:
            if not (match := re.fullmatch(r"\s*([^=\[(]+(?:\(.*?\))?(?:\[.*?\])?)\s*=(.*)", part, re.DOTALL)):
                raise InputError(f"Cannot read {flag} {part!r}. Write it like {flag} {example}.")
            if match[1].strip() in found:
                raise InputError(f"{flag} sets {match[1].strip()} twice.")
            found[match[1].strip()] = match[2].strip()
    return found


def numbers(flag: str, items: Iterable[str] | None, example: str) -> dict[str, float]:
    return {name: number(f"{flag} {name}", value) for name, value in pairs(flag, items, example).items()}


def number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag} must be a number, not {text!r}.") from None


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def number_list(flag: str, items: Iterable[str] | None) -> list[float]:
    return [number(flag, text) for item in items or () for text in item.split(",")]


def number_or_numbers(flag: str, items: list[str] | None, example: str) -> Any:
    """One number, a dict of them from NAME=VALUE items, or None."""
    if items and len(items) == 1 and "=" not in items[0]:
        return number(flag, items[0])
    return numbers(flag, items, example) or None


def saved_fit(path: Path | str) -> Any:
    if not isinstance(fit := bc.load(path), bc.Fit):
        kind = type(fit).__name__.lower()
        raise InputError(f"{path} does not hold a fit: it holds a {kind}. Save a fit with bayes-cens fit --out.")
    return fit


def table_in(flag: str, path: str) -> Any:
    """A small CSV file as a data frame."""
    import pandas as pd

    from ..saving.envelope import read_bytes

    content = read_bytes(path)
    try:
        return pd.read_csv(io.BytesIO(content), encoding="utf-8-sig", keep_default_na=False, na_values=[""])
    except ValueError as error:
        raise InputError(f"Cannot read {flag} {path} as a CSV file in UTF-8: {error}") from None


def _roles(items: Iterable[str]) -> dict[str, Any]:
    """ROLE=NAME items. A name may hold commas, and a role that is repeated gets a list of columns."""
    from ..reading.options import ROLES

    names: dict[str, list[str]] = {}
    for item in items:
        for part in re.split(rf",(?=\s*(?:{'|'.join(ROLES)}|removed_[^,=]+)\s*=)", item):
            role, equals, name = part.partition("=")
            if not equals:
                raise InputError(f"Cannot read --columns {part!r}. Write it like --columns time=Hours.")
            names.setdefault(role.strip(), []).append(name.strip())
    return {role: columns if len(columns) > 1 else columns[0] or None for role, columns in names.items()}


def _status(items: Iterable[str] | None) -> dict[str, str]:
    """CODE=MEANING items. The code may be blank, or a sign such as = itself."""
    found = {}
    for part in (part for item in items or () for part in re.split(r"(?<=[a-z]),(?=[^,]*=)", item)):
        code, equals, meaning = part.rpartition("=")
        if not equals or code.strip() in found:
            raise InputError(f"Cannot read --status {part!r}. Give each code once, as in --status 2=failed,1=censored.")
        found[code.strip()] = meaning.strip()
    return found


def _lines(items: Iterable[str] | None) -> list[int]:
    lines = [line.strip() for item in items or () for line in item.split(",")]
    if not all(re.fullmatch("[0-9]{1,12}", line) for line in lines):
        raise InputError(f"--skip-lines takes line numbers, as in 2,3; got {','.join(lines)!r}.")
    return list(map(int, lines))


def _formulas(items: Iterable[str] | None) -> dict[str, str] | None:
    """TARGET ~ TERMS items. Terms alone are for time."""
    found: dict[str, str] = {}
    for item in items or ():
        match = re.fullmatch(r"([^~`]*)~(.*)", item, re.DOTALL)
        target, terms = (match[1].strip() or "time", match[2]) if match else ("time", item)
        if found.setdefault(target, terms) != terms:
            raise InputError(f"--formula is given twice for {target}. Join the terms with +.")
    return found or None


def conditions_from(items: list[str] | None) -> dict[str, Any] | None:
    return {name: number_or_text(text) for name, text in pairs("--at", items, "temp=50").items()} or None


def stress_from(items: list[str] | None) -> Any:
    """One profile, or GROUP=PROFILE items."""
    if items and len(items) == 1 and re.match(r"\s*\w+\s*\(", items[0]) and not re.search(r"=\s*\w+\s*\(", items[0]):
        return items[0]
    found = {}
    for item in items or ():
        if not (match := re.fullmatch(r"(.+?)=\s*(\w+\s*\(.*)", item, re.DOTALL)) or match[1].strip() in found:
            raise InputError(f'Cannot read --stress {item!r}. Give one profile, or one for each group: "A=Steps(...)".')
        found[match[1].strip()] = match[2]
    return found or None


def warranty_from(items: list[str] | None) -> Any:
    return number_or_numbers("--warranty", items, "time=365,usage=36000")


def model_from(
    family: Annotated[
        str,
        Option(
            help=f'{FAMILIES} Or a composed family, as in "cure(weibull)" or "competing(weibull)". '
            'Or a flexible hazard: "piecewise([30, 60])", "spline(knots=2)". For a repair log: "repairable(weibull)", '
            'or "repairable(weibull, repair=kijima1)" with minimal, renewal, kijima1 or kijima2.'
        ),
    ],
    shared: Shared = None,
    fixed: Fixed = None,
    prior: Priors = None,
    formula: Annotated[
        list[str] | None,
        Option(help='Covariates, such as "arrhenius(temp) + (1 | batch)" or "shape ~ log(load)". Repeatable.'),
    ] = None,
    late_entry: Annotated[
        str | None,
        Option(
            help="With a random effect and late entry: whether a whole batch or each unit had to survive to be in the "
            "data. Give batch or unit."
        ),
    ] = None,
    effects: Annotated[
        str, Option(help="The random effects' distribution: normal, or gamma for a frailty on the hazard.")
    ] = "normal",
) -> "Model":
    names = [name.strip() for item in shared or () for name in item.split(",")]
    wholes = [item for item in prior or () if item == "reference" or item.endswith(".nc")]
    if len(wholes) > 1:
        raise InputError(f"--prior {wholes[0]} and --prior {wholes[1]} each give priors for all parameters. Drop one.")
    whole = next((item if item == "reference" else bc.load(item) for item in wholes), None)
    stated = pairs("--prior", [item for item in prior or () if item not in wholes], '"rate=Gamma(2,1)"', commas=False)
    model = bc.Model(
        family,
        names,
        fixed=numbers("--fixed", fixed, "shape=2"),
        priors=whole,
        formula=_formulas(formula),
        late_entry=late_entry,
        effects=effects,
    )
    return model.with_priors(stated)


def data_from(
    source: Annotated[
        str,
        Argument(
            metavar="FILE_OR_DATASET",
            help="A text file, a workbook, - for standard input, or a bundled data set.",
        ),
    ],
    scheme: Annotated[
        str | None,
        Option(
            help='The censoring scheme of the test, such as "TypeII(20)" or "ByGroup({A: TypeII(5), B: TypeI(90)})".'
        ),
    ] = None,
    resolution: Annotated[float | None, Option(help="Treat the failure times as rounded to this step.")] = None,
    columns: Annotated[
        list[str] | None,
        Option(
            help="What each column holds: by name, as in time=Hours,group=Lot, or in order, as in time,status. count= "
            "says that no column holds counts, and ignore=A,ignore=B leaves columns out. unit=ID labels the units of a "
            "repair log or of start-stop rows, and weight=W gives case weights."
        ),
    ] = None,
    status: Annotated[list[str] | None, Option(help="What the status codes mean, as in 2=failed,1=censored.")] = None,
    groups: Annotated[str | None, Option(help="The groups' order, separated by commas.")] = None,
    stress: Stress = None,
    decimal: Annotated[str | None, Option(help="The decimal mark: . or ,")] = None,
    delimiter: Annotated[str | None, Option(help='The character between cells, or "tab".')] = None,
    encoding: Annotated[str | None, Option(help="The text encoding, such as cp1251.")] = None,
    sheet: Annotated[str | None, Option(help="A workbook's sheet, by name or number.")] = None,
    dayfirst: Annotated[
        bool | None,
        Option("--dayfirst/--monthfirst", help="Whether the day or the month comes first in dates such as 01/02/2024."),
    ] = None,
    time_unit: Annotated[str | None, Option(help="The unit of durations between dates; days by default.")] = None,
    end_date: Annotated[str | None, Option(help="When units without an end date were last known to work.")] = None,
    totals: Annotated[str | None, Option(help="What to do with a row that looks like totals: drop or keep.")] = None,
    skip_lines: Annotated[list[str] | None, Option(help="Lines of the file that are not data, as in 2,3.")] = None,
    returns: Annotated[
        str | None,
        Option(
            help="How to read a warranty chart's returns: exact (at a whole number of periods) or interval (within "
            "the period)."
        ),
    ] = None,
    missing: Annotated[str | None, Option(help="Give drop to leave out the rows whose time is blank.")] = None,
    warranty: Annotated[
        list[str] | None,
        Option(
            help="The age up to which claims are recorded and counted; or limits on time and usage, as in "
            "time=365,usage=36000."
        ),
    ] = None,
    usage_rate: Annotated[
        str | None,
        Option(help='Usage per unit of time, such as "lognormal(mu=9.38, sigma=0.085)"; or claims, to estimate it.'),
    ] = None,
    sales_lag: Annotated[
        str | None, Option(help='The time from shipment to sale: a number, or such as "gamma(shape=2, rate=0.05)".')
    ] = None,
    retirement: Annotated[
        str | None,
        Option(help='The time in service at which units are retired, such as "weibull(shape=3, scale=3650)".'),
    ] = None,
) -> "LifeData":
    from ..reading.bundled import dataset_names

    common: dict[str, Any] = {
        "scheme": scheme,
        "resolution": resolution,
        "stress": stress_from(stress),
        "groups": groups and [label.strip() for label in groups.split(",")],
        "warranty": warranty_from(warranty),
    }
    distributions = {"usage_rate": usage_rate, "sales_lag": sales_lag, "retirement": retirement}
    common |= {name: number_or_text(text) for name, text in distributions.items() if text is not None}
    roles: Any = None
    if columns and any("=" in item for item in columns):
        roles = _roles(columns)
    elif columns:
        roles = [role.strip() or None for role in ",".join(columns).split(",")]
    of_a_file: dict[str, Any] = {
        "columns": roles,
        "status": _status(status) or None,
        "decimal": decimal,
        "delimiter": "\t" if delimiter in ("tab", r"\t") else delimiter,
        "encoding": encoding,
        "sheet": sheet,
        "dayfirst": dayfirst,
        "time_unit": time_unit,
        "end_date": end_date,
        "totals": totals,
        "skip_lines": _lines(skip_lines),
        "returns": returns,
        "missing": missing,
    }
    if source in dataset_names() and not os.path.isfile(source):
        return bc.read(bc.load_dataset(source), **common, **of_a_file)
    if source.isidentifier() and not os.path.exists(source):
        raise DataError(f"There is no file {source}. {unknown('data set', source, dataset_names())}")
    return bc.read(source, **common, **of_a_file)


def deferred(builder: Callable[..., Any]) -> Callable[..., Any]:
    """A builder with the same options that leaves the building to the command, which may then do without --family."""

    @wraps(builder)
    def collect(**given: Any) -> partial[Any]:
        return partial(builder, **given)

    parameters = [
        parameter.replace(default=None) if parameter.name == "family" else parameter
        for parameter in inspect.signature(builder).parameters.values()
    ]
    collect.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return collect


def flags_given(builder: partial[Any]) -> list[str]:
    """The flags of a `deferred` builder that the user gave."""
    parameters = inspect.signature(builder.func).parameters
    given = [name for name, value in builder.keywords.items() if value not in (None, [], parameters[name].default)]
    return [f"--{name.replace('_', '-')}" for name in given if name != "source"]


def taking(**builders: Callable[..., Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command each builder's options, and pass it what the builder returns under that name."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        signatures = {name: inspect.signature(builder) for name, builder in builders.items()}

        @wraps(command)
        def run(**given: Any) -> None:
            built = {
                name: builders[name](**{key: given.pop(key) for key in signature.parameters})
                for name, signature in signatures.items()
            }
            command(**built, **given)

        parameters = []
        for function in (*list(builders.values())[:1], command, *list(builders.values())[1:]):
            for name, parameter in inspect.signature(function).parameters.items():
                if name not in builders:
                    parameters.append(parameter.replace(kind=parameter.KEYWORD_ONLY))
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate
