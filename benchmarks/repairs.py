"""Repairable systems: the coverage of forecast repairs, and the time and memory that a long log takes.

Name parts to run only those: coverage, size.
"""

import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import bayes_cens as bc
from tests.repair_logs import log_of, repair_ages

KINDS = ["minimal", "renewal", "kijima1", "kijima2"]
FLEETS, SYSTEMS, HORIZON, DRAWS, LEAST = 1000, 20, 150, 300, 0.88
TRUTH = {"shape": 2.0, "scale": 100.0, "effectiveness": 0.6}
SIZES, MOST_GROWTH = (100_000, 1_000_000), 15  # ten times the repairs may take this many times the time and memory


def covered(repair, seed):
    """The repairs on record, and whether the 90% limits hold those that the same systems go on to have."""
    rng = np.random.default_rng([seed, 34])
    ends = rng.uniform(100, 300, SYSTEMS)
    ages = [repair_ages(rng, repair, end=end + HORIZON, **TRUTH) for end in ends]
    log = log_of([each[each <= end] for each, end in zip(ages, ends, strict=True)], ends)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.FitWarning)
        limits = bc.fit_mle(bc.Repairable("weibull", repair), log).forecast(HORIZON, 0.9, draws=DRAWS, seed=seed)
    return log.failures, limits.lower.item() <= sum(map(len, ages)) - log.failures <= limits.upper.item()


def coverage():
    print(f"\n90% limits in {FLEETS:,} fleets\n\n| Repair | Repairs on record | Coverage |\n|---|---|---|")
    for repair in KINDS:
        repairs, share = np.mean(Parallel(-1)(delayed(covered)(repair, seed) for seed in range(FLEETS)), axis=0)
        print(f"| {repair} | {repairs:.0f} | {share:.1%}{'' if share >= LEAST else ' (MISSED)'} |", flush=True)
        yield share >= LEAST


def _cost(path, repair):
    """The seconds and the peak megabytes of reading and fitting. Tracing memory is slow, so it has a run of its own."""

    def job():
        bc.fit_mle(bc.Repairable("weibull", repair), bc.read(path, columns={"unit": "system"}))

    start = time.perf_counter()
    job()
    seconds = time.perf_counter() - start
    tracemalloc.start()
    job()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return seconds, peak / 1e6


def _written(repair, repairs, path):
    """A file of about so many repairs, ten to a system."""
    model = bc.Repairable("weibull", repair)
    truth = {name: TRUTH[name] for name in model.parameters}
    log = bc.simulate(model, truth, bc.TypeII(11), units=repairs // 10, seed=1)
    is_last = np.diff(log.unit, append=-1) != 0
    pd.DataFrame({"system": log.unit, "hours": log.lower, "event": 1 - is_last}).to_csv(path, index=False)
    return path


def size():
    print(f"\n| Repair | {' | '.join(f'{n:,} repairs' for n in SIZES)} |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for repair in KINDS:
            small, large = (_cost(_written(repair, n, Path(folder) / "log.csv"), repair) for n in SIZES)
            is_met = np.all(np.divide(large, small) <= MOST_GROWTH)
            cells = " | ".join(f"{seconds:.1f} s, {megabytes:.0f} MB" for seconds, megabytes in (small, large))
            print(f"| {repair}{'' if is_met else ' (MISSED)'} | {cells} |", flush=True)
            yield is_met


PARTS = {"coverage": coverage, "size": size}

if __name__ == "__main__":
    sys.exit(sum(not is_met for name in sys.argv[1:] or PARTS for is_met in PARTS[name]()))
