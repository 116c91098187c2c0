"""The calibration of each engine, of the default priors and of calibrated limits. Name parts to run only those."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

import bayes_cens as bc

from .calibration_designs import DESIGNS, coverage, replicate, together
from .few_failures import calibrated_limits, hard_cells, posterior_limits, sparse_regressions

# Replications and options. The chains run shorter than by default, to keep this to minutes.
ENGINES = {
    "importance": (2000, {}),
    "nuts": (1000, {"draws": 500, "cores": 1}),
    "metropolis": (600, {"draws": 4000, "tune": 1000}),
}


def results(name, method, count, options, is_stacked):
    if not is_stacked:
        return Parallel(-1)(delayed(replicate)(name, method, seed, **options) for seed in range(count))
    halves = Parallel(-1)(delayed(together)(name, method, range(first, count, 2), **options) for first in (0, 1))
    return [*halves[0], *halves[1]]


def calibrate(method, is_stacked=False):
    count, options = ENGINES[method]
    allowed = 3 * np.sqrt(0.9 * 0.1 / count)  # 88% to 92% for 2,000 replications
    print(f"\n{method}{' in batches' * is_stacked}, {count:,} replications, 90% ± {allowed:.1%} allowed\n")
    print("| Design | Symmetric | HPD | Failed a check |\n|---|---|---|---|")
    for name in DESIGNS:
        if is_stacked and DESIGNS[name][0].formula:  # fit_many takes no list of tests with covariates
            continue
        shares, failed = coverage(results(name, method, count, options, is_stacked))
        met = np.abs(shares - 0.9).max() <= allowed
        spans = " | ".join(f"{coverages.min():.1%} to {coverages.max():.1%}" for coverages in shares)
        print(f"| {name}{'' if met else ' (MISSED)'} | {spans} | {failed:.1%} |", flush=True)
        yield met


def default_priors():
    """At the papers' fixed truths, 90% intervals should cover at least 85% in every cell."""
    print("\n| Study file | Cells | Mean coverage | Lowest (its error) | Failed a check |\n|---|---|---|---|---|")
    for path in sorted(Path("studies").glob("*.toml")):
        design = bc.read_study(path)
        table = bc.run_study(
            design, estimators="importance(ess=1000)", priors={"default": {}}, replications=1000, prob=0.9
        ).table()
        worst = table.loc[table.coverage.idxmin()]
        lowest = f"{worst.coverage:.1%} ({worst.coverage_mcse:.1%}){'' if worst.coverage >= 0.85 else ' (MISSED)'}"
        print(
            f"| `{path.stem}` | {len(design.cells)} | {table.coverage.mean():.1%} | {lowest} | "
            f"{table.failed.mean():.1%} |",
            flush=True,
        )
        yield worst.coverage >= 0.85


if __name__ == "__main__":
    jobs = {method: partial(calibrate, method) for method in ENGINES}
    jobs |= {f"batched-{method}": partial(calibrate, method, True) for method in ("importance", "metropolis")}
    jobs |= {"defaults": default_priors, "posterior": posterior_limits, "calibrated": calibrated_limits}
    jobs |= {"regression": sparse_regressions, "hard": hard_cells}
    sys.exit(sum(not met for name in sys.argv[1:] or jobs for met in jobs[name]()))
