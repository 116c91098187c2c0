"""Start-stop rows and weighted samples for the tests, made with none of the library's simulation."""

import numpy as np
import pandas as pd

import bayes_cens as bc


def spread(n, root):
    """Evenly spread values in (0, 1) that need no generator, so that R can be given the same ones."""
    return np.arange(1, n + 1) * np.sqrt(root) % 1


def switching(levels, switch, end, shape=1.5, scale=10.0, coef=0.8):
    """Weibull units whose hazard is multiplied by exp(coef) from the age `switch`, and which are followed to `end`."""
    at_switch, hazard = (switch / scale) ** shape, -np.log(levels)
    life = scale * np.where(hazard < at_switch, hazard, at_switch + (hazard - at_switch) / np.exp(coef)) ** (1 / shape)
    stop, unit = np.minimum(life, end), np.arange(len(life))
    first = {"unit": unit, "start": 0.0, "stop": np.minimum(stop, switch), "event": life <= np.minimum(end, switch)}
    second = pd.DataFrame({"unit": unit, "start": switch, "stop": stop, "event": life <= end, "on": 1.0})
    return pd.concat([pd.DataFrame(first).assign(on=0.0), second[switch < stop]], ignore_index=True)


def life_data(table, **more):
    covariates = table.drop(columns=["unit", "start", "stop", "event"])
    return bc.LifeData.from_times(
        table.stop, table.event, entry=table.start, unit=table.unit, covariates=covariates, **more
    )


def fixed_table(n=60):
    return switching(spread(n, 2), 12 * spread(n, 3), 6 + 10 * spread(n, 5))


def random_table(rng, n, **truth):
    return switching(rng.random(n), rng.uniform(0, 12, n), rng.uniform(6, 16, n), **truth)


def split(data, rng, times=2):
    """The same units, with each row cut at random ages. A unit's last row keeps its place."""
    for _ in range(times):
        entry = np.zeros(len(data)) if data.entry is None else data.entry
        given = data.replace(unit=np.arange(len(data))) if data.unit is None else data
        rows = np.flatnonzero((rng.random(len(data)) < 0.7) & (data.lower > entry))
        cut = entry[rows] + rng.uniform(0.1, 0.9, len(rows)) * (data.lower - entry)[rows]
        later = entry.copy()
        later[rows] = cut
        changes = {"lower": np.append(cut, data.lower), "upper": np.append(cut + np.inf, data.upper)}
        changes |= {} if data.cause is None else {"cause": [*[None] * len(rows), *data.cause]}
        data = given.take(np.append(rows, np.arange(len(data))), entry=np.append(entry[rows], later), **changes)
    return data


def case_cohort(rng, n, kept=0.1):
    """A population's failures, and a share of its survivors that depends on x. The scale is 10 at x = 0."""
    x = rng.normal(size=n)
    life, end = 10 * np.exp(0.4 * x) * rng.weibull(1.5, n), rng.uniform(1, 4, n)
    chance = np.where(life <= end, 0.8, kept * (1 + (x > 0)))
    seen = rng.random(n) < chance
    return bc.LifeData.from_times(
        np.minimum(life, end)[seen], (life <= end)[seen], weight=1 / chance[seen], covariates={"x": x[seen]}
    )
