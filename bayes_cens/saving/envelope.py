"""What surrounds a saved result: its kind, the format number, library versions and a checksum.

A fit or a study is a JSON file. A posterior is a netCDF file followed by a short text trailer, which netCDF
readers ignore; it lets damage be found before any parser sees the bytes.
"""

from __future__ import annotations

import hashlib
import io
import json
import platform
import re
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from .._util.files import PathLike
from .._version import __version__
from ..errors import FileError
from .migrations import upgraded

FORMAT = 2
NETCDF = b"\x89HDF"
_TRAILER = re.compile(rb"\nbayes_cens format ([0-9]{1,9}) sha256 ([0-9a-f]{64})\n\Z")


@cache
def versions() -> dict[str, str]:
    """The versions that results depend on."""
    found = {"bayes_cens": __version__, "python": platform.python_version()}
    return found | {name: metadata.version(name) for name in ("numpy", "scipy", "pandas", "pymc", "nutpie", "arviz")}


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, allow_nan=False).encode()).hexdigest()


def wrap(kind: str, content: dict[str, Any], made_with: dict[str, str] | None = None) -> str:
    sealed = {"kind": kind, "versions": made_with or versions(), "content": content}
    return json.dumps({"bayes_cens_format": FORMAT, "sha256": digest(sealed), **sealed}, allow_nan=False)


def unwrap(text: str | bytes, path: PathLike) -> dict[str, Any]:
    """The checked envelope, with `kind`, `versions`, and `content` in the current format."""
    try:
        envelope = json.loads(text)
        _check_format(envelope["bayes_cens_format"], path)
        sealed = {key: envelope[key] for key in ("kind", "versions", "content")}
        if digest(sealed) == envelope["sha256"]:
            return sealed | {"content": upgraded(sealed["content"], sealed["kind"], envelope["bayes_cens_format"])}
    except FileError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        pass
    raise damaged(path)


def with_trailer(netcdf: bytes) -> bytes:
    return netcdf + f"\nbayes_cens format {FORMAT} sha256 {hashlib.sha256(netcdf).hexdigest()}\n".encode()


def without_trailer(raw: bytes, path: PathLike) -> bytes:
    if match := _TRAILER.search(raw[-200:]):
        _check_format(int(match[1]), path)
        if hashlib.sha256(netcdf := raw[: -len(match[0])]).hexdigest() == match[2].decode():
            return netcdf
    raise damaged(path)


def check_self_contained(netcdf: bytes, path: PathLike) -> None:
    """Refuse netCDF data that refer to anything outside themselves, or that are larger in memory than on disk.

    HDF5 can link to other files, take an array's values from them, and load plugins to decompress an array. `save`
    does none of that, and the checksum is no defence, since anyone can recompute it.
    """
    import h5py

    with h5py.File(io.BytesIO(netcdf)) as file:
        links: dict[str, Any] = {}
        file.visititems_links(links.__setitem__)
        if not all(isinstance(link, h5py.HardLink) for link in links.values()):
            raise damaged(path)
        arrays = [file[name] for name in links if isinstance(file[name], h5py.Dataset)]
        if any(array.external or array.is_virtual or array.id.get_create_plist().get_nfilters() for array in arrays):
            raise damaged(path)
        if any(array.nbytes > len(netcdf) for array in arrays):
            raise damaged(path)


def read_bytes(path: PathLike) -> bytes:
    try:
        return Path(path).expanduser().read_bytes()
    except (OSError, ValueError, TypeError) as error:
        raise FileError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.") from None


def damaged(path: PathLike) -> FileError:
    return FileError(f"{path} is damaged, was changed by another program, or is not a file that bayes_cens saved.")


def _check_format(number: int, path: PathLike) -> None:
    if number > FORMAT:
        raise FileError(
            f"{path} has the newer format {number}; this bayes_cens ({__version__}) reads up to format {FORMAT}. "
            "Upgrade bayes_cens."
        )
    if number < 1:
        raise damaged(path)
