"""Progress displays for long work: a bar where its length is known, and otherwise a timer of the seconds so far.

They appear once the work has lasted a while, in a terminal or a notebook, unless `show` decides.
"""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import wraps

DELAY = 2.0  # seconds
_REDRAWN_EVERY = 0.25


class _Line:
    """The one line of output that displays share. A bar takes priority over a timer, and an outer timer over inner."""

    lock = threading.Lock()
    width = 0
    bars = 0
    has_clock = False

    @classmethod
    def write(cls, text: str) -> None:
        if text or cls.width:
            print(f"\r{text:{cls.width}}", end="" if text else "\r", file=sys.stderr, flush=True)
        cls.width = len(text)


def _is_wanted(show: bool | None) -> bool:
    return show if show is not None else "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


@contextmanager
def progress_bar(label: str, total: int, show: bool | None, delay: float = DELAY) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the amount done so far."""
    wanted, due, is_shown = _is_wanted(show), time.monotonic() + (0 if show else delay), False

    def update(done: float) -> None:
        nonlocal due, is_shown
        if wanted and time.monotonic() >= due:
            due, share = time.monotonic() + _REDRAWN_EVERY, min(done / max(total, 1), 1)
            with _Line.lock:
                _Line.bars, is_shown = _Line.bars + (not is_shown), True
                _Line.write(f"{label} [{'#' * int(24 * share):-<24}] {share:4.0%}")

    try:
        update(0)
        yield update
    finally:
        if is_shown:
            with _Line.lock:
                _Line.bars -= 1
                _Line.write("")


@contextmanager
def clock(label: str, show: bool | None = None) -> Iterator[None]:
    if _Line.has_clock:
        yield
        return
    _Line.has_clock = True  # even if it is not shown, so that progress=False silences those within
    try:
        with _ticking(label) if _is_wanted(show) else nullcontext():
            yield
    finally:
        _Line.has_clock = False


@contextmanager
def _ticking(label: str) -> Iterator[None]:
    began, is_over = time.monotonic(), threading.Event()

    def tick() -> None:
        wait = DELAY
        while not is_over.wait(wait):
            wait = _REDRAWN_EVERY
            with _Line.lock:
                if not _Line.bars:
                    _Line.write(f"{label}: {time.monotonic() - began:.0f} s")

    thread = threading.Thread(target=tick, daemon=True)
    thread.start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()
        with _Line.lock:
            _Line.write("")


def clocked[**P, R](label: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """`clock` as a decorator. With contextlib's own, warnings would point there and not at the user's line."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        @wraps(function)
        def run(*args: P.args, **kwargs: P.kwargs) -> R:
            with clock(label):
                return function(*args, **kwargs)

        return run

    return decorate
