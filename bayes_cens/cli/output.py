"""Results as JSON, and the library's advice in the command line's terms."""

from __future__ import annotations

import ast
import io
import json
import math
import os
import re
import shlex
import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import DataWarning, FitWarning

_FLAGS = (
    "resolution|scheme|decimal|delimiter|encoding|sheet|totals|status|columns|groups|end_date|time_unit|skip_lines|"
    "returns|missing|stress|warranty|usage_rate|sales_lag|retirement|fixed|formula|late_entry|effects|"
    "method|draws|tune|chains|target_accept|proposal|step|ess|max_iterations|replications|interval|covariance|"
    "criterion|units|search|p|costs|budget|compare|max_duration|inspections|highest|lowest|steps|levels|compromise|"
    "good|producer_risk|reliability|mean_life|duration|time|failures|belief|checkpoint|workers|"
    "fleet|shipments|started_unit|started|back|horizon|by|cost|replace|planned|unplanned|weights|variance|side"
)
_FUNCTION = r"(?<![\w'/\\.])(?:bc\.)?{}\b(?!\.\w)"  # a function's name, but not a part of a file's name
_REWORDINGS = (  # patterns and their replacements, applied in this order before the keywords in _FLAGS
    ("dayfirst=True", "--dayfirst"),
    ("dayfirst=False", "--monthfirst"),
    ("replace=True", "--replace"),
    (r"Model\(priors=\.\.\.\)", "--prior"),
    (r"(?:bc\.Model\(\.\.\., |Model\()fixed=\.\.\.\)", "--fixed"),
    (r", attached as \.limit,", ""),
    (r"its simulate\(\)", "--simulate 2000"),
    (r"\bfit_(?:bayes|mle) with (?=method=)", ""),
    (_FUNCTION.format("fit_bayes"), "--method nuts"),
    (_FUNCTION.format("fit_mle"), "--method newton"),
    (_FUNCTION.format("fit_mps"), "--method mps"),
    (r"bc\.Model\('([^']*)', (formula=(?:\{[^}]*\}|'[^']*'))\)", r'--family "\1" \2'),
    (r"""formula=\{['"]([^'"]+)['"]: ['"]?([^'"{}]+)['"]?\}""", r'formula="\1 ~ \2"'),
    (r"\bshared=(?!\[)", "--shared"),  # shared=[...] is part of a family's text
    (r"bc\.Repairable\('(.*?)'\)", r'--family "repairable(\1)"'),
    (r"bc\.Repairable(?!\()", '--family "repairable(...)"'),
    (r"bc\.read\(\.\.\., (.*?)\)", r"\1"),
    (r"Give bc\.read ", "Give "),
    (r"\b(warranty|started)=(?=\d)", r"--\1 "),
)
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_BRACES = rf"""\{{(?:{_QUOTED}|[^{{}}'"])*\}}|\[(?:{_QUOTED}|[^\[\]'"])*\]"""
_KEYWORD = re.compile(rf"(?:(?<=\}}),(?= status=\{{) )?(?<![^ (])({_FLAGS})=({_BRACES}|{_QUOTED}|(?=[ .,;]|$))")
# What bash or cmd.exe would not take literally between double quotes.
_SPECIAL = re.compile(r"""["`!]|\$[^\s),]|\\(?!\w)""")


def as_flags(message: str) -> str:
    """Reword advice such as `columns={'time': 'Hours'}` as `--columns time=Hours`."""

    def flag(match: re.Match[str]) -> str:
        value = match[2] and for_a_shell(_flag_value(match[2]))
        return f"{' ' if match[0][0] == ',' else ''}--{match[1].replace('_', '-')} {value}".rstrip()

    for pattern, replacement in _REWORDINGS:
        message = re.sub(pattern, replacement, message)
    message = re.sub(r"^(\w+)=(?= has no effect)", lambda match: f"--{match[1].replace('_', '-')}", message)
    return _KEYWORD.sub(flag, message)


def _flag_value(literal: str) -> str:
    try:
        value = ast.literal_eval(literal)
    except (ValueError, SyntaxError):  # an outline, such as {name: ...}
        return re.sub(r"['\"]", "", literal[1:-1].replace(": ", "=").replace(", ", ","))
    if isinstance(value, str):
        return value.replace("\t", "tab")
    if isinstance(value, dict):
        listed = {key: entry if isinstance(entry, list) else [entry] for key, entry in value.items()}
        value = [f"{key}={'' if item is None else item}" for key, items in listed.items() for item in items]
    return ",".join(map(str, value)).replace("Ellipsis", "...")


def for_a_shell(word: str) -> str:
    """Quote a word so that both bash and cmd.exe pass it on as it is. Where no form serves both, serve the user's."""
    if re.fullmatch(r"[\w@+=:,./-]*\w", word):
        return word
    if not _SPECIAL.search(word):
        return f'"{word}"'
    if sys.platform != "win32" or "SHELL" in os.environ:  # bash on Windows sets that
        return shlex.quote(word)
    # Windows programs read "" as one quote, and halve the backslashes before a quote.
    return '"' + re.sub(r'(\\+)(?="|$)', r"\1\1", word).replace('"', '""') + '"'


def plain(value: Any) -> Any:
    """Tables, series and NumPy values as strict JSON values."""
    if hasattr(value, "columns"):
        has_names = value.index.nlevels == 1 and value.index.dtype.kind not in "iu"
        if has_names and value.index.is_unique:
            return plain(value.to_dict("index"))
        return plain(value.reset_index(drop=value.index.names == [None] and not has_names).to_dict("records"))
    if hasattr(value, "items"):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if isinstance(value, str | int | float | None) else str(value)


def print_json(content: Any) -> None:
    print(json.dumps(plain(content), indent=2, allow_nan=False))


def check_plot(path: Path | None) -> None:
    """Refuse an unusable --plot path before any work is done."""
    from .._util.arguments import choice
    from .._util.files import check_writable

    if path:
        choice("ending for --plot:", path.suffix.lower(), (".png", ".pdf", ".svg"))
        check_writable(path)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yield a list that, once the block ends, holds its distinct warnings in the command line's terms."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        warnings.simplefilter("always", DataWarning)
        yield messages
    messages += dict.fromkeys(as_flags(str(found.message)) for found in caught)


def save_figure(figure: Any, path: Path) -> None:
    """Save the figure as a PNG, unless the path ends in .pdf or .svg."""
    from .._util.files import write_atomically

    kind = path.suffix.lower()[1:]
    figure.savefig(image := io.BytesIO(), format=kind if kind in ("pdf", "svg") else "png", dpi=150)
    write_atomically(path, image.getvalue())


def as_read(data: Any, covariates: Collection[str]) -> dict[str, Any]:
    """How the data were read, for an analysis that uses these covariates."""
    counts = {key: getattr(data, key) for key in ("roles", "units", "failures", "censored", "groups", "notes")}
    columns = {"unused": data.unused(covariates), "ignored": data.columns.ignored}
    return counts | columns | {"scheme": data.scheme and repr(data.scheme)}


def understood(problem: Any) -> dict[str, Any]:
    """How the data and the model were read: the first entries of every JSON result."""
    model = problem.model
    return {
        "data": as_read(problem.data, problem.in_formula) if problem.has_data else None,
        "model": {
            "family": model.family.name,
            "shared": model.shared,
            "fixed": model.fixed,
            "formula": model.plain_formula,
        },
    }
