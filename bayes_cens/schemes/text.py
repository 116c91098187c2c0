"""Schemes typed as text."""

from __future__ import annotations

from .._util.calls import build, parse_call
from .base import Scheme, scheme_classes


def parse_scheme(text: str) -> Scheme:
    """Read a scheme written as in Python. The text is parsed, never evaluated.

    >>> parse_scheme("ProgressiveTypeII([15, 5, 4, 9*0])")
    ProgressiveTypeII(removals="15,5,4,9*0")
    >>> parse_scheme("ProgressiveTypeII(19*0, 25)").units
    45
    """
    name, args, keywords = parse_call(text, "scheme", 'TypeII(20) or ProgressiveTypeII("19*0,25")')
    if name.lower() == "progressivetypeii" and args and all(not isinstance(arg, str) for arg in args):
        args = [[value for arg in args for value in (arg if isinstance(arg, list) else [arg])]]
    return build("scheme", name, scheme_classes(), args, keywords)
