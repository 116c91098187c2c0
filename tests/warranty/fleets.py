"""Simulated fleets, and the chance of a claim by quadrature. Nothing here uses the library."""

import numpy as np
import pandas as pd
from scipy import stats

RATE = stats.lognorm(0.5, scale=33)  # miles a day
LAG = stats.gamma(2, scale=30)
RETIREMENT = stats.weibull_min(1.5, scale=2000)
END = pd.Timestamp("2025-12-31")


def chance_of_claim(life, time, in_usage, warranty=None, usage_rate=None, sales_lag=None, retirement=None):
    """The integral of f(t) P(C >= t), for a unit that has been in the field for this time."""
    longest, most_usage = ((warranty or {}).get(limit, np.inf) for limit in ("time", "usage"))
    longest = min(longest, time)

    def in_service(age):
        sold = 1 if sales_lag is None else sales_lag.cdf(time - age)
        return sold * (1 if retirement is None else retirement.sf(age))

    def at_rate(rate):
        end = min(longest, most_usage / rate)
        share, weights = np.polynomial.legendre.leggauss(200)
        age = end * ((share + 1) / 2) ** 4  # the substitution tames a density that is infinite at 0
        speed = rate if in_usage else 1
        return weights @ (speed * life.pdf(speed * age) * in_service(age) * 2 * end * ((share + 1) / 2) ** 3)

    if usage_rate is None:
        return at_rate(1.0)
    kink = np.clip(stats.norm.ppf(usage_rate.cdf(most_usage / longest)), -6.9, 6.9)
    z, weights = np.polynomial.legendre.leggauss(40)
    total = 0.0
    for low, high in ((-7, kink), (kink, 7)):
        scores = low + (high - low) * (z + 1) / 2
        chances = [at_rate(rate) for rate in usage_rate.ppf(stats.norm.cdf(scores))]
        total += (high - low) / 2 * weights @ (stats.norm.pdf(scores) * chances)
    return total


def fleet(rng, life, n, in_usage, warranty=None, usage_rate=None, sales_lag=None, retirement=None):
    """A row for each unit, shipped in one of 12 lots. Only a claim has a date of sale, a date and a reading."""
    longest, most_usage = ((warranty or {}).get(limit, np.inf) for limit in ("time", "usage"))
    time = 90.0 * rng.integers(1, 13, n)
    rate, lag, leaves = (
        np.full(n, absent) if law is None else law.rvs(n, random_state=rng)
        for law, absent in ((usage_rate, 1.0), (sales_lag, 0.0), (retirement, np.inf))
    )
    age = life.rvs(n, random_state=rng) / (rate if in_usage else 1)
    claimed = (age <= np.minimum(time - lag, np.minimum(longest, leaves))) & (age * rate <= most_usage)

    def date(days_ago):
        return END - pd.to_timedelta(days_ago, "D").round("s")

    return pd.DataFrame(
        {
            "shipped": date(time),
            "sold": date(np.where(claimed, time - lag, np.nan)),
            "claim date": date(np.where(claimed, time - lag - age, np.nan)),
            "miles": np.where(claimed, age * rate, np.nan),
        }
    )
