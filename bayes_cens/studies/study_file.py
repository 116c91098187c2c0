"""Studies described in TOML."""

from __future__ import annotations

import tomllib
from typing import Any

import pandas as pd

from .._util.arguments import choice
from .._util.files import PathLike
from .._util.former import renamed
from ..errors import InputError
from ..model.model import Model
from ..saving.envelope import read_bytes
from .design import SETTINGS, StudyDesign, grid

_MODEL = ("family", "shared", "fixed", "priors", "formula", "late_entry", "effects")
_CELL = ("params", "scheme", "units", "priors", "of", "masking", "stress")


def read_study(path: PathLike) -> StudyDesign:
    """Read a study file, for `run_study`.

    Its keys are `run_study`'s arguments, except `workers`, `client`, `checkpoint` and `progress`. `[model]` is a table.
    Each `[[design]]` table adds a grid of cells, and takes any key that it does not set from the top level.

    Parameters
    ----------
    path
        A TOML file.

    Returns
    -------
    StudyDesign
        The study, checked but not yet run.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> from pathlib import Path
    >>> _ = Path("study.toml").write_text('''
    ... params = { rate = 2 }
    ... scheme = ["TypeII(5)", "TypeII(10)"]
    ... units = 20
    ... model = { family = "exponential" }
    ... ''')
    >>> bc.run_study(bc.read_study("study.toml"), replications=100, seed=1).table().used.tolist()
    [100, 100]
    """
    raw = read_bytes(path)
    try:
        content = tomllib.loads(raw.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML in UTF-8: {error}") from None
    content = _keys("the study file", content, ("model", "design", *SETTINGS, *_CELL), required=("model",))
    model = Model(**_keys("[model]", content["model"], _MODEL, required=("family",)))
    designs, cells = content.get("design", [{}]), []
    for number, design in enumerate(designs if isinstance(designs, list) and designs else [designs], 1):
        where = f"[[design]] {number}" if "design" in content else "the study file"
        merged = {key: content[key] for key in _CELL if key in content} | _keys(where, design, _CELL)
        _keys(where, merged, _CELL, required=("params", "scheme"))
        try:
            cells += grid(
                model,
                merged["params"],
                merged["scheme"],
                _units(merged.get("units"), model, "stress" in merged),
                merged.get("priors"),
                merged.get("of") or None,
                merged.get("masking"),
                merged.get("stress"),
            )
        except InputError as error:
            raise type(error)(f"In {where}: {error}") from None
    return StudyDesign.of(cells, **{key: content[key] for key in SETTINGS if key in content})


def _units(units: Any, model: Model, has_stress: bool) -> Any:
    """With covariates or truncation, `units` is a table of equally long columns."""
    has_columns = isinstance(units, dict) and any(isinstance(column, list) for column in units.values())
    if not has_columns and (has_stress or not model.formula):
        return units
    if (
        not isinstance(units, dict)
        or not all(isinstance(column, list) for column in units.values())
        or len(set(map(len, units.values()))) != 1
    ):
        raise InputError(
            "With a formula or truncation, units must be a table of equally long lists, "
            "as in {temp = [80, 120], count = [20, 10]}."
        )
    return pd.DataFrame(units)


def _keys(where: str, table: Any, valid: tuple[str, ...], required: tuple[str, ...] = ()) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table with some of the keys {', '.join(valid)}.")
    table = renamed(table, truth="params", quantities="of")
    for key in table:
        choice(f"key in {where}:", key, valid)
    if missing := [key for key in required if key not in table]:
        raise InputError(f"{where[0].upper()}{where[1:]} needs the key {missing[0]!r}.")
    return table
