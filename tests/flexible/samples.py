"""Samples with no random numbers in them, so that the values frozen from R hold for any version of NumPy."""

import numpy as np
import pandas as pd

import bayes_cens as bc


def evenly(n, step):
    """Numbers spread over (0, 1), by an irrational step."""
    return np.arange(1, n + 1) * np.sqrt(step) % 1


def trial(n=240):
    """A hazard that rises and then falls, with two covariates, censoring and tied times."""
    treated, age = np.arange(n) % 2, (40 + 30 * evenly(n, 3)).round()
    odds = np.expm1(-np.log(evenly(n, 2)) / np.exp(-0.6 * treated + 0.03 * (age - 55)))
    life, end = np.ceil(300 * odds**0.5), np.ceil(200 + 900 * evenly(n, 5))
    return pd.DataFrame({"time": np.minimum(life, end), "event": 1 * (life <= end), "treated": treated, "age": age})


def start_stop():
    """The trial's units, each with a `dose` that changes from 0 to 1 at a time of its own."""
    units = trial().assign(entry=0.0, dose=0)
    change = np.ceil(600 * evenly(len(units), 7))
    later = change < units.time
    before = units.assign(time=np.minimum(units.time, change), event=units.event * ~later)
    return pd.concat([before, units.assign(entry=change, dose=1)[later]], ignore_index=True)


def as_data(frame, unit=1.0, **more):
    entry = {"entry": frame.entry * unit} if "entry" in frame else {}
    covariates = frame.drop(columns=["time", "event", "entry"], errors="ignore")
    return bc.LifeData.from_times(frame.time * unit, frame.event, covariates=covariates, **entry, **more)


def two_waves(gap):
    """Two clusters of failures, `gap` apart in log time. Between them the cumulative hazard is almost level."""
    within = np.log(-np.log(evenly(60, 2))) / 3
    return np.exp(within + gap * (np.arange(60) % 2)).round(4)
