"""Earlier spellings of arguments. They keep working, but signatures and the manual show only today's."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError, warn

type Rewrite = Callable[[tuple[Any, ...], dict[str, Any]], tuple[tuple[Any, ...], dict[str, Any]]]


def rewriting[**P, R](rewrite: Rewrite) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Pass each call's arguments and keywords through `rewrite` first."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        @wraps(function)
        def call(*args: Any, **keywords: Any) -> R:
            args, keywords = rewrite(args, keywords)
            return function(*args, **keywords)

        return call

    return decorate


def renamed(keywords: dict[str, Any], **new_names: str) -> dict[str, Any]:
    """The keywords with each former name replaced by its new one, as `truth="params"` renames `truth`."""
    for former, new in new_names.items():
        if former in keywords and new in keywords:
            raise InputError(f"{former}= is a former name of {new}=. Give only {new}=.")
    return {new_names.get(name, name): value for name, value in keywords.items()}


def formerly[**P, R](**new_names: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """A decorator that also accepts former keywords, each given as `former="new"`."""
    return rewriting(lambda args, keywords: (args, renamed(keywords, **new_names)))


def formerly_in_order[**P, R](
    *names: str, known_by: Callable[[Any], bool]
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """A decorator that accepts a method's former positional order, `names`, if `known_by(first argument)`."""

    def rewrite(args: tuple[Any, ...], keywords: dict[str, Any]) -> tuple[tuple[Any, ...], dict[str, Any]]:
        if not 1 < len(args) <= 1 + len(names) or not known_by(args[1]):
            return args, keywords
        by_name = dict(zip(names, args[1:], strict=False))
        if twice := sorted(by_name.keys() & keywords.keys()):
            raise InputError(f"The argument {twice[0]} is given twice: by position and by name.")
        return args[:1], by_name | keywords

    return rewriting(rewrite)


def is_level(value: Any) -> bool:
    """Whether the value is a number, and so a probability level and not a quantity."""
    return isinstance(value, Real) or (isinstance(value, np.ndarray) and value.ndim == 0)


def has_no_effect(name: str, where: str) -> None:
    """Warn of an ignored argument. The first release accepted it, so an error would break programs."""
    warn(f"{name}= has no effect {where}.", UserWarning)
