"""The guard that keeps a command from writing over a file that it reads, or writing two results to one file."""

import os
import sys
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any

from .._util.files import real_path
from ..errors import InputError

# The options that can name a file to read, each with the ending that tells a file's name from its other values.
INPUTS = {"source": "", "file": "", "earlier": "", "fleet": "", "prior": ".nc", "units": ".csv", "shipments": ".csv"}
INPUTS |= {"files": "", "part": ""}
OUTPUTS = ("out", "report", "plot", "checkpoint", "tables", "export")


def keeping_files_apart(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command so that, before any work, it refuses an output that is also an input or another output."""

    @wraps(command)
    def run(**given: Any) -> None:
        inputs = list(_inputs(given))
        outputs = [(option, name) for option in OUTPUTS for name in _values(given.get(option))]
        for position, (option, name) in enumerate(outputs):
            path = real_path(name)
            clashes = [description for description, status in inputs if _is_file(path, status)]
            clashes += [f"--{other} {taken}" for other, taken in outputs[:position] if _collide(path, real_path(taken))]
            if clashes:
                raise InputError(f"--{option} {name} would overwrite {clashes[0]}. Choose another name.")
        command(**given)

    return run


def _values(value: Any) -> list[str]:
    """The values of an option that may be absent, given once or repeated."""
    return [str(item) for item in (value if isinstance(value, list | tuple) else [value]) if item is not None]


def _inputs(given: dict[str, Any]) -> Iterator[tuple[str, os.stat_result]]:
    """The files that exist among the command's inputs. Standard input is one, if the shell redirects a file to it."""
    for option, ending in INPUTS.items():
        for name in _values(given.get(option)):
            with suppress(OSError, ValueError):  # the command itself reports a file that it cannot read
                name = name.partition("=")[2] if option == "part" else name
                if option == "source" and name == "-":
                    yield "the file on standard input", os.fstat(sys.stdin.fileno())
                elif name.lower().endswith(ending):
                    yield f"the input {name}", real_path(name).stat()


def _is_file(path: Path, status: os.stat_result) -> bool:
    """Whether `path` is the file with this `status`. It sees through hard links, and case where the disk ignores it."""
    try:
        return os.path.samestat(path.stat(), status)
    except OSError:
        return False


def _collide(first: Path, second: Path) -> bool:
    """Whether two outputs may be one file.

    The file system cannot compare files that do not exist yet. Their names are then compared as on macOS, which
    ignores both letter case and the way that an accent is encoded.
    """
    if os.path.exists(second):
        return _is_file(first, second.stat())
    names = {unicodedata.normalize("NFD", path.name).casefold() for path in (first, second)}
    return len(names) == 1 and os.path.exists(second.parent) and _is_file(first.parent, second.parent.stat())
