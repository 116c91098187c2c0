"""Side-by-side timing."""

import os
import statistics
import subprocess
import sys
import time
import tracemalloc
from dataclasses import dataclass


@dataclass
class Row:
    """One target. `ratio` must be at least `target`, or at most it if `at_most`."""

    job: str
    ours: str
    against: str
    ratio: float | None
    target: float | None
    at_most: bool = False

    @classmethod
    def skipped(cls, job, peer, target, at_most=False):
        return cls(job, "skipped", f"{peer}, not installed", None, target, at_most)

    @property
    def met(self):
        if self.target is None or self.ratio is None:
            return True
        return self.ratio <= self.target if self.at_most else self.ratio >= self.target


def race(rounds, **jobs):
    """The median seconds of each job. They take turns, after one untimed run, so that drift hits them alike."""
    times = {name: [] for name in jobs}
    for turn in range(rounds + 1):
        for name, job in jobs.items():
            began = time.perf_counter()
            job()
            if turn:
                times[name].append(time.perf_counter() - began)
    return {name: statistics.median(seconds) for name, seconds in times.items()}


def in_new_process(code, **environment):
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, env=os.environ | environment)


def peak_bytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def shown(seconds):
    factor, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{seconds * factor:.3g} {unit}"
