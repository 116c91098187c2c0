"""Repair logs for tests, made without the package's simulator."""

import numpy as np

import bayes_cens as bc


def log_of(histories, ends=None, entries=None, **of_systems):
    """A log from each system's repair ages. An end of None stops the system's observation at its last repair."""
    ends = np.broadcast_to(np.array(ends, object), len(histories))
    entries = np.broadcast_to(0.0 if entries is None else entries, len(histories))
    stops = [np.append(ages, [] if end is None else end) for ages, end in zip(histories, ends, strict=True)]
    starts = [np.append(entry, own[:-1]) for entry, own in zip(entries, stops, strict=True)]
    status = [np.arange(len(own)) < len(ages) for own, ages in zip(stops, histories, strict=True)]
    unit = np.repeat(np.arange(len(stops)), list(map(len, stops)))
    columns = {name: np.asarray(values)[unit] for name, values in of_systems.items()}
    return bc.LifeData.from_times(
        np.concatenate(stops), np.concatenate(status).astype(int), entry=np.concatenate(starts), unit=unit, **columns
    )


def power_law_ages(rng, shape, scale, end, entry=0.0):
    """One system's repair ages under a power-law process."""
    low, high = (entry / scale) ** shape, (end / scale) ** shape
    return scale * np.sort(rng.uniform(low, high, rng.poisson(high - low))) ** (1 / shape)


def within_monte_carlo_error(hits, chance):
    """Whether the share of hits is within 3.5 standard errors of `chance`."""
    return abs(np.mean(hits) - chance) < 3.5 * np.sqrt(chance * (1 - chance) / len(hits))


def _after(repair, q, virtual_age, gap):
    """The virtual age that a repair leaves, from the one after the repair before and the time since."""
    return {"minimal": virtual_age + gap, "renewal": 0.0, "kijima1": virtual_age + q * gap}.get(
        repair, q * (virtual_age + gap)
    )


def repair_ages(rng, repair, shape, scale, end, effectiveness=0.0, so_far=(), now=0.0):
    """One Weibull system's repair ages up to `end`. It has had the repairs `so_far`, and no other by the age `now`."""
    ages, last, virtual_age = [], 0.0, 0.0
    for age in so_far:
        last, virtual_age = age, _after(repair, 1 - effectiveness, virtual_age, age - last)
    survived = max(now - last, 0)
    while True:
        gap = scale * (((virtual_age + survived) / scale) ** shape + rng.exponential()) ** (1 / shape) - virtual_age
        if last + gap > end:
            return np.array(ages)
        last, virtual_age, survived = last + gap, _after(repair, 1 - effectiveness, virtual_age, gap), 0
        ages.append(last)


def direct_loglik(histories, ends, repair, life, effectiveness=0.0):
    """The log-likelihood, one repair at a time. `life` is a frozen SciPy distribution."""
    total = 0.0
    for ages, end in zip(histories, np.broadcast_to(ends, len(histories)), strict=True):
        gaps, starts = np.diff([0, *ages, end]), [0.0]
        for gap in gaps[:-1]:
            starts.append(_after(repair, 1 - effectiveness, starts[-1], gap))
        stops = starts + gaps
        total += life.logpdf(stops[:-1]).sum() + life.logsf(stops[-1]) - life.logsf(starts).sum()
    return total
