"""Run tasks here, on local processes or on Dask, and yield their results in order."""

from __future__ import annotations

import os
import pickle
import threading
import time
import warnings
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import ExitStack, suppress
from functools import cache
from typing import Any

from .._util.arguments import whole
from ..errors import InputError
from ..formulas import simd
from .design import StudyDesign
from .measures import Measured
from .task import run_task

type Task = tuple[StudyDesign, int, int]
type Result = list[Measured]

_WORTH_SHARING = 4.0  # seconds of work left; starting processes takes one or two


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@cache
def _exit_with(study_id: int) -> None:
    """End this worker when the study's process is killed, since a killed process cannot stop its workers.

    `os.getppid` cannot tell: on Windows it goes on returning the id of a parent that has ended.
    """
    import psutil

    def watch(study: Any) -> None:
        with suppress(psutil.NoSuchProcess):
            while study.is_running() and study.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    # Under another joblib backend the study may be no ancestor, or may be on another machine.
    for ancestor in psutil.Process().parents():
        if ancestor.pid == study_id:
            threading.Thread(target=watch, args=(ancestor,), daemon=True).start()


def _work(task: Task, study_id: int | None = None) -> Result:
    if study_id not in (None, os.getpid()):
        _exit_with(study_id)
        with warnings.catch_warnings(action="ignore"):  # the study's own process has given any warning
            simd.can_run()
    with _thread_pools().limit(limits=1):  # threads would change the order of sums, and so the last digits
        return run_task(*task)


def usable_workers(design: StudyDesign, workers: Any, client: Any) -> int | None:
    """The checked number of local processes. It is 1 by default if a user's function cannot be sent to others."""
    import cloudpickle

    if workers is not None and client is not None:
        raise InputError("Give workers= or client=, not both.")
    workers = None if workers is None else whole("workers", workers, 1, 1000)
    try:
        if workers != 1:
            cloudpickle.dumps((design.estimators, design.loss))
    except (pickle.PicklingError, TypeError) as error:
        if workers is None and client is None:
            return 1
        raise InputError(
            f"An estimator or the loss cannot be sent to other processes: {error}. Create the object at fault inside "
            "your function, or use workers=1."
        ) from None
    return workers  # type: ignore[no-any-return]


def locally(tasks: Iterator[Task], count: int, workers: int | None) -> Generator[Result]:
    """Yield the tasks' results. With `workers=None`, start here and use all cores once the work left is long."""
    import joblib

    began = time.monotonic()
    for done, task in enumerate(tasks if workers in (None, 1) else (), 1):
        yield _work(task)
        spent = time.monotonic() - began
        is_long = spent > 0.5 and spent / done * (count - done) > _WORTH_SHARING
        if workers is None and is_long and joblib.cpu_count() > 1:
            break
    else:
        if workers in (None, 1):
            return
    simd.can_run()  # for its one warning
    results = joblib.Parallel(workers or -1, return_as="generator", batch_size=1)(
        joblib.delayed(_work)(task, os.getpid()) for task in tasks
    )
    try:
        for result in results:  # noqa: UP028 (`yield from` would close it outside the filter below)
            yield result
    finally:
        with warnings.catch_warnings(
            action="ignore", category=UserWarning
        ):  # that unfinished tasks are being cancelled
            results.close()


def on_dask(tasks: Iterator[Task], client: Any) -> Generator[Result]:
    """`client` is a Dask client or a scheduler's address. Dask reruns the tasks of a worker that is lost."""
    with ExitStack() as stack:
        if isinstance(client, str):
            try:
                from distributed import Client
            except ImportError:
                raise InputError("A Dask cluster needs an optional dependency: install bayes-cens[dask].") from None
            try:
                client = stack.enter_context(Client(client, timeout=10, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(f"Cannot reach a Dask scheduler at {client!r}: {error}") from None
        if not hasattr(client, "nthreads"):
            raise InputError(f"client must be a Dask Client or a scheduler's address, not {client!r}.")
        window, pending = 4 * max(sum(client.nthreads().values()), 2), deque[Any]()
        for task in tasks:
            pending.append(client.submit(_work_packed, _pack(task), pure=False))
            if len(pending) >= window:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def _pack(task: Task) -> bytes:
    """The task as bytes, since Dask would otherwise search the design for futures and rebuild its dataclasses."""
    import cloudpickle

    return bytes(cloudpickle.dumps(task))


def _work_packed(task: bytes) -> Result:
    import cloudpickle

    return _work(cloudpickle.loads(task))
