"""The coverage of forecast claims under a warranty by time and usage, with retirement.

Name parts to run only those: miles, days, claims.
"""

import sys
import warnings

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

import bayes_cens as bc
from tests.warranty.fleets import END, LAG, RATE, RETIREMENT, fleet, roles

FLEETS = {"miles": 1000, "days": 1000, "claims": 250}  # estimating the usage rates takes five times as long
UNITS, HORIZONS, DRAWS, LEAST = 600, [90, 365], 500, 0.88
FIELD = {"warranty": {"time": 730, "usage": 24000}, "usage_rate": RATE, "retirement": RETIREMENT}
MILES, DAYS = stats.weibull_min(2, scale=50000), stats.weibull_min(1.5, scale=2000)
# The true life; whether it is measured in usage; the true conditions; and any that `read` is given in their place.
DESIGNS = {
    "miles": (MILES, True, FIELD, {}),
    "days": (DAYS, False, FIELD | {"sales_lag": LAG}, {}),
    "claims": (MILES, True, FIELD, {"usage_rate": "claims"}),
}


def covered(name, seed):
    """Whether the 90% limits hold the claims that the fleet's own units go on to make, at each horizon."""
    life, in_usage, conditions, stated = DESIGNS[name]
    now, *futures = (
        fleet(np.random.default_rng([seed, 34]), life, UNITS, in_usage, **conditions, later=days)
        for days in (0, *HORIZONS)
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.FitWarning)
        data = bc.read(now, end_date=END, columns=roles(in_usage, **conditions), **(conditions | stated))
        limits = bc.fit_mle("weibull", data).forecast(HORIZONS, 0.9, draws=DRAWS, seed=seed)
    claims = np.array([future.miles.count() for future in futures]) - data.failures
    return data.failures, *((limits["lower"] <= claims) & (claims <= limits["upper"]))


def coverage(names):
    print(f"\n90% limits\n\n| Design | Fleets | Claims on record | {' | '.join(f'{days} days' for days in HORIZONS)} |")
    print("|---" * (3 + len(HORIZONS)) + "|")
    for name in names:
        claims, *shares = np.mean(Parallel(-1)(delayed(covered)(name, seed) for seed in range(FLEETS[name])), axis=0)
        cells, met = " | ".join(f"{share:.1%}" for share in shares), min(shares) >= LEAST
        print(f"| {name}{'' if met else ' (MISSED)'} | {FLEETS[name]:,} | {claims:.0f} | {cells} |", flush=True)
        yield met


if __name__ == "__main__":
    sys.exit(sum(not met for met in coverage(sys.argv[1:] or DESIGNS)))
