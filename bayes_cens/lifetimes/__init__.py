"""Lifetime distributions. A module here that defines `FAMILY` is a built-in family; there is no list to keep."""

from __future__ import annotations

import importlib
import pkgutil
from functools import cache

from ..errors import InputError, unknown
from . import families
from .family import Clues, Family

__all__ = ["Clues", "Family", "built_in", "get_family"]


@cache
def built_in() -> dict[str, Family]:
    """The built-in families by name."""
    modules = (
        importlib.import_module(f"{families.__name__}.{found.name}")
        for found in pkgutil.iter_modules(families.__path__)
    )
    return {module.FAMILY.name: module.FAMILY for module in modules if hasattr(module, "FAMILY")}


def get_family(family: str | Family) -> Family:
    """The built-in family of that name; a `Family` passes through."""
    if isinstance(family, Family):
        return family
    if not isinstance(family, str) or family.lower() not in built_in():
        raise InputError(unknown("family", family, built_in()))
    return built_in()[family.lower()]
