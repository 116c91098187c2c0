"""A digest of a user's function, by which a checkpoint tells whether the function has changed.

The digest covers the function's code and the values that it refers to: defaults, closures, globals and the user's other
functions. It leaves out file names, line numbers and caches, so that it survives a restart of a notebook. A pickle does
not. Installed libraries count only by name.
"""

from __future__ import annotations

import dis
import hashlib
import inspect
import random
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ..lifetimes import Lifetime
from ..model.model import Model, as_model
from ..saving import specs

_DEEPEST = 200  # references followed, which keeps a long chain of objects within Python's limit on recursion
_LIBRARIES = (
    sysconfig.get_path("stdlib"),
    *site.getsitepackages(),
    site.getusersitepackages(),
    str(Path(__file__).parent.parent),
)


def fingerprints(function: Any) -> list[str]:
    """A digest for the function's code and for each value that it refers to; just one for any other callable."""
    if not isinstance(function, FunctionType):
        return [fingerprint(function)]
    return [fingerprint([part]) for part in _parts(function, is_root=True)]


def fingerprint(function: Any) -> str:
    known: dict[int, tuple[Any, str]] = {}  # each value is kept, so that its id is not reused

    def digest(value: Any, depth: int = 0) -> str:
        if isinstance(value, str | bytes | int | float | complex | None):
            return repr(value)
        if depth > _DEEPEST:
            return type(value).__name__
        if id(value) not in known:
            known[id(value)] = value, "a reference to itself"
            is_set = isinstance(value, set | frozenset)
            parts = [digest(part, depth + 1) for part in (value if is_set else _parts(value, value is function))]
            parts = sorted(parts) if is_set else parts
            known[id(value)] = value, hashlib.sha256(repr([type(value).__name__, parts]).encode()).hexdigest()
        return known[id(value)][1]

    return digest(function)


def _is_users(module: str) -> bool:
    file = getattr(sys.modules.get(module), "__file__", None)
    is_installed = module in sys.builtin_module_names or (file is not None and file.startswith(_LIBRARIES))
    return module == "__main__" or not is_installed


def _parts(value: Any, is_root: bool) -> list[Any]:
    """What defines a value."""
    match value:
        case list() | tuple():
            return list(value)
        case Mapping():
            return list(value.items())
        case np.ndarray():
            return [value.shape, str(value.dtype), value.tolist() if value.dtype.hasobject else value.tobytes()]
        case pd.DataFrame() | pd.Series():
            return [value.to_csv()]
        case Model() | Lifetime():
            return [specs.model_spec(as_model(value), to_rebuild=False)]
        case np.random.Generator() | np.random.RandomState() | random.Random():
            return []  # its state changes with every call
        case ModuleType():
            return [value.__name__]
        case CodeType():
            return [value.co_code, value.co_consts, value.co_names]
        case FunctionType() if is_root or _is_users(value.__module__):
            return [value.__code__, value.__defaults__, value.__kwdefaults__, *_closure(value), *_globals(value)]
        case FunctionType():  # a library's function may wrap one of the user's
            wrapped = _closure(value) if "<locals>" in value.__qualname__ else [getattr(value, "__wrapped__", None)]
            return [value.__module__, value.__qualname__, *wrapped]
        case type() if _is_users(value.__module__):
            members = vars(value).items()
            return [value.__bases__, {k: v for k, v in members if not k.startswith("__") or inspect.isfunction(v)}]
        case type():
            return [value.__module__, value.__qualname__]
        case property():
            return [value.fget]
        case cached_property():
            return [value.func]
    return [type(value), *([value.__wrapped__] if hasattr(value, "__wrapped__") else _pickled_parts(value))]


def _closure(function: FunctionType) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # the variable has no value yet
            yield cell.cell_contents


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    yield from (step for inner in code.co_consts if isinstance(inner, CodeType) for step in _instructions(inner))


def _globals(function: FunctionType) -> list[Any]:
    """The global variables that the function reads, and the attributes that it may read of the user's modules."""
    steps = list(_instructions(function.__code__))
    found = [function.__globals__.get(step.argval) for step in steps if step.opname == "LOAD_GLOBAL"]
    modules = [vars(value) for value in found if isinstance(value, ModuleType) and _is_users(value.__name__)]
    return found + [module.get(step.argval) for module in modules for step in steps if step.opname == "LOAD_ATTR"]


def _pickled_parts(value: Any) -> list[Any]:
    """What pickle would rebuild an object from, without cached properties. Nothing, if it cannot be pickled."""

    def without_caches(part: Any) -> Any:
        if not isinstance(part, dict):
            return list(part) if isinstance(part, Iterator) else part
        kept = {k: v for k, v in part.items() if not isinstance(getattr(type(value), str(k), None), cached_property)}
        return kept or None  # as for an object with no attributes

    try:
        reduced = value.__reduce_ex__(4)
    except Exception:
        return [getattr(value, "__name__", None)]
    return [reduced] if isinstance(reduced, str) else list(map(without_caches, reduced))
