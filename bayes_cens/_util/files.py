"""Writing a file so that a crash or a full disk leaves the old one whole."""

from __future__ import annotations

import os
import secrets
import shutil
import time
from pathlib import Path

from ..errors import FileError

type PathLike = str | os.PathLike[str]

_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.6, 1.0)  # seconds between attempts to replace a locked file


def real_path(path: PathLike) -> Path:
    """The file that a name leads to, through `~` and symbolic links."""
    return Path(os.path.realpath(os.path.expanduser(Path(path))))


def write_atomically(path: PathLike, content: bytes | str) -> Path:
    """Write beside the target, flush to disk, then rename over it."""
    target = real_path(path)
    content = content.encode() if isinstance(content, str) else content
    temporary = target.parent / f".{target.name[:100]}.{secrets.token_hex(4)}.part"
    try:
        if target.exists() and not target.is_file():
            raise OSError(0, "it is not a regular file")
        try:
            with open(temporary, "xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            _replace_with_retries(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror or error}. Any earlier file is unchanged.") from None
    return Path(path)


def _replace_with_retries(source: Path, target: Path) -> None:
    """Windows refuses while another program, such as a virus scanner or a sync client, has either file open."""
    for pause in _PAUSES:
        try:
            return os.replace(source, target)
        except PermissionError:
            time.sleep(pause)
    os.replace(source, target)


def check_writable(path: PathLike) -> None:
    """Refuse, before long work, a path that the result could not be written to."""
    target = real_path(path)
    if target.is_dir() or not target.parent.is_dir() or not os.access(target.parent, os.W_OK):
        cause = "it is a folder" if target.is_dir() else "its folder is missing or read-only"
        raise FileError(f"Cannot write {path}: {cause}.")
