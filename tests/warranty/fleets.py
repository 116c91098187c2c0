"""Simulated fleets, and the chance of a claim by quadrature. Nothing here uses the library."""

import numpy as np
import pandas as pd
from scipy import stats

RATE = stats.lognorm(0.5, scale=33)  # miles a day
LAG = stats.gamma(2, scale=30)
RETIREMENT = stats.weibull_min(1.5, scale=2000)
END = pd.Timestamp("2025-12-31")
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(200)
_SHARES = (_NODES + 1) / 2


def chance_of_claim(life, time, in_usage, warranty=None, usage_rate=None, sales_lag=None, retirement=None):
    """The integral of f(t) P(C >= t), for a unit that has been in the field for this time."""
    longest, most_usage = ((warranty or {}).get(limit, np.inf) for limit in ("time", "usage"))
    longest = min(longest, time)

    def in_service(age):
        sold = 1 if sales_lag is None else sales_lag.cdf(time - age)
        return sold * (1 if retirement is None else retirement.sf(age))

    def at_rate(rate):
        end = np.minimum(longest, most_usage / rate)
        age = end * _SHARES**4  # the substitution tames a density that is infinite at 0
        speed = rate if in_usage else 1
        return (speed * life.pdf(speed * age) * in_service(age) * 2 * end * _SHARES**3) @ _WEIGHTS

    if usage_rate is None:
        return at_rate(1.0)
    kink = np.clip(stats.norm.ppf(usage_rate.cdf(most_usage / longest)), -6.9, 6.9)
    z, weights = np.polynomial.legendre.leggauss(40)
    total = 0.0
    for low, high in ((-7, kink), (kink, 7)):
        scores = low + (high - low) * (z + 1) / 2
        chances = at_rate(usage_rate.ppf(stats.norm.cdf(scores))[:, None])
        total += (high - low) / 2 * weights @ (stats.norm.pdf(scores) * chances)
    return total


def fleet(rng, life, n, in_usage, warranty=None, usage_rate=None, sales_lag=None, retirement=None, later=0):
    """A row for each unit, shipped in one of 12 lots. Only a claim has a date of sale, a date and a reading.

    The record ends `later` days after END. With the same state of `rng`, the units are the same.
    """
    longest, most_usage = ((warranty or {}).get(limit, np.inf) for limit in ("time", "usage"))
    time = 90.0 * rng.integers(1, 13, n)
    rate, lag, leaves = (
        np.full(n, absent) if law is None else law.rvs(n, random_state=rng)
        for law, absent in ((usage_rate, 1.0), (sales_lag, 0.0), (retirement, np.inf))
    )
    age = life.rvs(n, random_state=rng) / (rate if in_usage else 1)
    claimed = (age <= np.minimum(time + later - lag, np.minimum(longest, leaves))) & (age * rate <= most_usage)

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


def roles(in_usage, usage_rate=None, sales_lag=None, **_):
    """The argument `columns=` that reads a `fleet`."""
    columns = {"time": "miles"} if in_usage else {"lower": "shipped", "upper": "claim date"}
    columns |= {"usage": "miles"} if usage_rate is not None and not in_usage else {}
    columns |= {} if sales_lag is None else {"sold": "sold"}
    return columns | {"ignore": [name for name in ("sold", "miles") if name not in columns.values()]}


def survivors(table):
    """The number of units without a claim, by their days in the field."""
    return (END - table.shipped[table.miles.isna()]).dt.days.value_counts()


def loglik(table, life, in_usage, **conditions):
    """The log density of each claim's life, plus the log of each survivor's chance of no claim."""
    lives = table.miles if in_usage else (table["claim date"] - table.sold) / pd.Timedelta(days=1)
    return life.logpdf(lives.dropna()).sum() + sum(
        count * np.log1p(-chance_of_claim(life, time, in_usage, **conditions))
        for time, count in survivors(table).items()
    )


def expected_claims(counts, horizon, life, in_usage, **conditions):
    """For units without a claim, counted by their days in the field. A negative time is that of a future shipment."""

    def unclaimed(time):
        return 1 - chance_of_claim(life, time, in_usage, **conditions) if time > 0 else 1

    return sum(count * (1 - unclaimed(time + horizon) / unclaimed(time)) for time, count in counts.items())
