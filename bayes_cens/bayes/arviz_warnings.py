"""Arrays that warn when they are read by an ArviZ function that would misinterpret them.

ArviZ knows nothing of counts, intervals or truncation, and a DataTree has no way to say which functions suit it. The
same array is right for one function and wrong for another, so the warning waits until the reader is known.
"""

from __future__ import annotations

import inspect
import traceback
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

# The beginnings of the names of ArviZ's modules.
LOO = ("arviz_stats.loo",)
LOO_PIT = ("arviz_stats.loo.loo_pit",)
SURVIVAL_CURVES = ("arviz_stats.survival",)
UNCENSORED_CHECKS = tuple(f"arviz_plots.plots.ppc_{plot}" for plot in ("dist", "interval", "pit", "tstat"))

type Messages = Mapping[tuple[str, ...], str]  # the warning for each kind of reader


def warning_on_read(dims: Any, values: Any, messages: Messages) -> tuple[Any, Any]:
    """The dimensions and values of an xarray variable that issues each of `messages` when its modules read it."""
    if not messages:
        return dims, values
    lazy: Any = indexing.LazilyIndexedArray(_Watched(xr.Variable(dims, values), messages))
    return dims, indexing.CopyOnWriteArray(lazy)


@dataclass
class _Watched(BackendArray):  # type: ignore[misc]
    variable: Any
    messages: Messages

    def __post_init__(self) -> None:
        self.shape, self.dtype = self.variable.shape, self.variable.dtype

    def __getitem__(self, key: Any) -> Any:
        callers = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(inspect.currentframe())]
        for modules, message in self.messages.items():
            if any(caller.startswith(modules) for caller in callers):
                outermost = max(depth for depth, caller in enumerate(callers, 1) if caller.startswith("arviz_"))
                warnings.warn(message, UserWarning, stacklevel=outermost + 1)  # at the user's call of ArviZ
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._values)

    def _values(self, key: tuple[Any, ...]) -> Any:
        is_whole = all(part in (slice(None), slice(0, size, 1)) for part, size in zip(key, self.shape, strict=True))
        return (self.variable if is_whole else self.variable[key]).to_numpy()  # a lazy variable keeps a whole read
