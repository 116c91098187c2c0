"""The estimators that use no prior. Fits, the bootstrap, studies and the command line all read this one list."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from ..._util.arguments import choice
from .method import EM, Method, Newton
from .ordered import OrderRestricted
from .ranks import RankRegression
from .spacings import Spacings

__all__ = ["BY_LIKELIHOOD", "METHODS", "Method", "Newton", "find_method", "options_of"]

METHODS: dict[str, type[Method]] = {
    method.name: method for method in (Newton, EM, Spacings, RankRegression, OrderRestricted)
}
BY_LIKELIHOOD = (Newton.name, EM.name)


def options_of(name: str) -> list[str]:
    return [field.name for field in fields(METHODS[choice("method", name, METHODS)])]


def find_method(name: str, options: Mapping[str, Any]) -> Method:
    return METHODS[choice("method", name, METHODS)](**options)
