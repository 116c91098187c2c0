"""How often 90% limits miss on each side, at fixed truths with few failures."""

from itertools import chain, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import bayes_cens as bc

TIGHT, LOOSE, ONE_SIDED = (0.035, 0.065), (0.025, 0.075), (0, 0.075)
# Estimators, and their replications.
POSTERIOR = ["importance(ess=1000)"], 2000
CLASSICAL = ["profile", "calibrated(resamples=399)"], 500


class Cell(NamedTuple):
    label: str
    model: Any
    truth: dict
    scheme: Any
    units: Any
    allowed: tuple
    of: list  # beside the parameters


def one_sample(label, family, shape, scheme, units, allowed):
    """`scheme` may be a function of the family's quantile function."""
    lifetime = bc.get_family(family)
    truth = {
        name: 1.0 if power else shape for name, power in zip(lifetime.parameters, lifetime.time_power, strict=True)
    }

    def quantile(p):
        return lifetime.quantile(p, **truth)

    of = [bc.Quantile(0.1), bc.Reliability(float(quantile(0.05)))]
    scheme = scheme(quantile) if callable(scheme) else scheme
    return Cell(f"{family} {shape:g}, {label}", family, truth, scheme, units, allowed, of)


def two_stresses(label, scheme, counts):
    """Judged also at a stress below both."""
    return Cell(
        f"weibull 2, two stresses, {label}",
        bc.Model("weibull", formula="log(stress)"),
        {"shape": 2, "scale": 1, "coef": -1},
        scheme,
        pd.DataFrame({"stress": [1.0, 2.0], "count": counts}),
        LOOSE,
        [bc.Quantile(0.1, at={"stress": 0.7}), bc.Reliability(0.4, at={"stress": 0.7})],
    )


CELLS = [
    one_sample("3 of 20", "weibull", 2, "TypeII(3)", 20, TIGHT),
    one_sample("5 of 1,000", "weibull", 2, "TypeII(5)", 1000, TIGHT),
    one_sample("8 of 200", "weibull", 0.4, "TypeII(8)", 200, TIGHT),
    one_sample("3 of 30", "weibull", 0.2, "TypeII(3)", 30, TIGHT),
    one_sample("15 of 15", "weibull", 40, "TypeII(15)", 15, TIGHT),
    one_sample("progressive, 5 of 30", "weibull", 8, "ProgressiveTypeII([10, 0, 5, 0, 10])", 30, TIGHT),
    one_sample("3 of 3", "lognormal", 0.05, "TypeII(3)", 3, TIGHT),
    one_sample("4 of 800", "lognormal", 4, "TypeII(4)", 800, TIGHT),
    one_sample("progressive, 6 of 40", "lognormal", 1, "ProgressiveTypeII([30, 0, 0, 0, 0, 4])", 40, TIGHT),
    one_sample("4 of 60", "loglogistic", 0.5, "TypeII(4)", 60, TIGHT),
    one_sample("progressive, 3 of 12", "loglogistic", 12, "ProgressiveTypeII([3, 3, 3])", 12, TIGHT),
    one_sample("6 of 200", "genexp", 2, "TypeII(6)", 200, LOOSE),
    one_sample("4 of 30", "genexp", 0.5, "TypeII(4)", 30, LOOSE),
    one_sample("8 of 20", "gamma", 3, "TypeII(8)", 20, LOOSE),
    one_sample("Type-I, 10 of 200 expected", "weibull", 0.4, lambda q: bc.TypeI(q(0.05)), 200, LOOSE),
    one_sample("Type-I, 12 of 20 expected", "lognormal", 1, lambda q: bc.TypeI(q(0.6)), 20, LOOSE),
    one_sample(
        "inspections, 15 of 100 expected",
        "weibull",
        3,
        lambda q: bc.Inspections(q([0.02, 0.05, 0.1, 0.15])),
        100,
        LOOSE,
    ),
    Cell(
        "weibull 2, two groups with one shape, 12 of 40",
        bc.Model("weibull", "shape"),
        {"shape": 2, "scale[A]": 1, "scale[B]": 1.2},
        "TypeII(12)",
        {"A": 20, "B": 20},
        LOOSE,
        [bc.Quantile(0.1), bc.Reliability(0.25)],
    ),
    two_stresses("14 of 30", "TypeII(14)", [20, 10]),
    one_sample("30 of 40", "lomax", 1, "TypeII(30)", 40, ONE_SIDED),
    one_sample("30 of 30", "lomax", 2, "TypeII(30)", 30, ONE_SIDED),
    one_sample("Type-I, 10 of 200 expected", "genexp", 2, lambda q: bc.TypeI(q(0.05)), 200, LOOSE),
    two_stresses("Type-I, 10 and 12 of 70 expected", "TypeI(0.6)", [50, 20]),
]

FAILURES_AT_LOW_STRESS, WORST = range(3, 9), 0.09


def sparse_low_stress(family, levels, expected):
    """A test that ends at time 1. Of 40 units at x = 0, `expected` fail on average, and of 35 at x = 1, 30 do."""
    truth = {"shape": 2, "scale": 1} if family == "weibull" else {"mu": 0, "sigma": 0.6}
    low, high = -np.log(bc.get_family(family).quantile([expected / 40, 30 / 35], **truth))
    units = pd.DataFrame({"x": [0, 0.5, 1], "count": [40, 20, 35]})[:: 2 if levels == 2 else 1]
    at_mean = low + (high - low) * np.average(units.x, weights=units["count"])
    truth |= {"coef": high - low} | ({"scale": np.exp(at_mean)} if family == "weibull" else {"mu": at_mean})
    of = [bc.Quantile(0.1, at={"x": x}) for x in (0, -0.5)]
    return Cell(f"{family}, {levels} levels", bc.Model(family, formula="x"), truth, "TypeI(1)", units, TIGHT, of)


# Where limits are known to do worst. They are measured and not judged.
HARD_CELLS = [one_sample("30 of 40", "lomax", shape, "TypeII(30)", 40, ONE_SIDED) for shape in (0.5, 10)]


def misses(cell, estimators, replications, seed):
    """For each estimator, its quantities' misses on each side. A Lomax is judged by its B10 life alone."""
    study = bc.run_study(
        cell.model,
        cell.truth,
        cell.scheme,
        cell.units,
        estimators=estimators,
        of=cell.of,
        replications=replications,
        prob=0.9,
        seed=seed,
    )
    table = study.table("miss_below", "miss_above")
    table = table[table.quantity.str.startswith("quantile")] if cell.allowed == ONE_SIDED else table
    return [table.loc[table.estimator == name, ["miss_below", "miss_above"]].to_numpy() for name in estimators]


def spans(shares):
    return " | ".join(f"{100 * misses.min():.1f} to {100 * misses.max():.1f}" for misses in shares)


def judged(estimators, replications):
    """The last estimator fails a cell if a share lies more than two Monte Carlo errors outside its range."""
    print(f"\n| Truth and test | {' | '.join(estimators)} | Target |\n|---|{'---|' * len(estimators)}---|")
    for seed, cell in enumerate(CELLS):
        shares = misses(cell, estimators, replications, seed)
        ends = np.array(cell.allowed)
        low, high = ends + 2 * np.sqrt(ends * (1 - ends) / replications) * [-1, 1]
        met = low <= shares[-1].min() and shares[-1].max() <= high
        print(
            f"| {cell.label} | {spans(shares)}{'' if met else ' (MISSED)'} | {100 * ends[0]:g} to {100 * ends[1]:g} |",
            flush=True,
        )
        yield met


def posterior_limits():
    return judged(*POSTERIOR)


def calibrated_limits():
    return judged(*CLASSICAL)


def hard_cells():
    print("\n| Truth and test | Profile | Calibrated | Default priors |\n|---|---|---|---|")
    for seed, cell in enumerate(HARD_CELLS):
        shares = [*misses(cell, *CLASSICAL, seed), *misses(cell, *POSTERIOR, seed)]
        print(f"| {cell.label} | {spans(shares)} |", flush=True)
    return []


def regressions(estimators, replications):
    """A count is discrete, so misses oscillate with the truth. Their mean and their worst are judged."""
    print(f"\n| {estimators[0]} | Mean over the truths | Worst |\n|---|---|---|")
    for family, levels in product(("weibull", "lognormal"), (2, 3)):
        cells = {expected: sparse_low_stress(family, levels, expected) for expected in FAILURES_AT_LOW_STRESS}
        shares = np.array([misses(cell, estimators, replications, seed)[0] for seed, cell in cells.items()])
        mean, error = shares.mean(axis=0), np.sqrt(0.05 * 0.95 / replications)
        room = 2 * error / np.sqrt(len(cells))
        met = TIGHT[0] - room <= mean.min() and mean.max() <= TIGHT[1] + room and shares.max() <= WORST + 2 * error
        print(
            f"| {family}, {levels} levels | {spans([mean])} | {100 * shares.max():.1f}{'' if met else ' (MISSED)'} |",
            flush=True,
        )
        yield met


def sparse_regressions():
    return chain(regressions(POSTERIOR[0], 1000), regressions(["calibrated(resamples=199)"], 200))
