"""The full calibration of each engine, as a Markdown table. Name engines to run only those."""

import sys

import numpy as np
from joblib import Parallel, delayed

from .calibration_designs import DESIGNS, coverage, replicate

# Replications and options. The chains run shorter than by default, to keep this to minutes.
ENGINES = {
    "importance": (2000, {}),
    "nuts": (300, {"draws": 500, "cores": 1}),
    "metropolis": (200, {"draws": 4000, "tune": 1000}),
}


def main(methods):
    print(
        "| Design | Engine | Replications | Symmetric | HPD | Allowed | Failed a check |\n|---|---|---|---|---|---|---|"
    )
    missed = 0
    for method in methods or ENGINES:
        count, options = ENGINES[method]
        allowed = 3 * np.sqrt(0.9 * 0.1 / count)  # 88% to 92% for 2,000 replications
        for name in DESIGNS:
            shares, failed = coverage(
                Parallel(-1)(delayed(replicate)(name, method, seed, **options) for seed in range(count))
            )
            missed += (outside := np.abs(shares - 0.9).max() > allowed)
            spans = " | ".join(f"{own.min():.1%} to {own.max():.1%}" for own in shares)
            print(
                f"| {name} | {method} | {count:,} | {spans} | ±{allowed:.1%}{' (MISSED)' * int(outside)} | {failed:.1%} |",
                flush=True,
            )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
