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
