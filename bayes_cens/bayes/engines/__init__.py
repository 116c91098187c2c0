"""The Bayesian engines, a file each. Fits, comparisons, studies and the command line all read this one list.

Importing it is light: an engine imports PyMC only when it runs.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..._util.arguments import choice
from . import conjugate, importance, laplace, lindley, metropolis, nuts, pm_sample
from .engine import Engine

# The first is the default, and the reference of `compare_methods`.
ENGINES = (
    nuts.ENGINE,
    pm_sample.ENGINE,
    importance.ENGINE,
    metropolis.ENGINE,
    conjugate.ENGINE,
    laplace.ENGINE,
    lindley.ENGINE,
)
METHODS = tuple(dict.fromkeys(engine.method for engine in ENGINES))


def find_engine(method: str, options: Mapping[str, Any]) -> Engine:
    choice("method", method, METHODS)
    by_option = {engine.chosen_by: engine for engine in ENGINES if engine.method == method}
    selected = (by_option[name] for name, value in options.items() if name in by_option and value is not None)
    return next(selected, by_option[None])
