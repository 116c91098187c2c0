"""Sharing out work that releases the interpreter's lock."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor


def thread_count() -> int:
    """The cores that this process may use, or fewer if OMP_NUM_THREADS says so, as it does in a study's workers."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(asked)) if asked.isdecimal() and int(asked) else cores


def in_threads[T, R](function: Callable[[T], R], chunks: Sequence[T]) -> Iterator[R]:
    """`function` of each chunk, in order, so that a sum of the results is the same for any number of threads."""
    if len(chunks) < 2 or (threads := thread_count()) < 2:
        yield from map(function, chunks)
    else:
        with ThreadPoolExecutor(threads) as pool:
            yield from pool.map(function, chunks)
