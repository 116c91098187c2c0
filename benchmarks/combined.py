"""Systems and model averages: the coverage of their limits, and the time that a large system takes.

Name parts to run only those: system, average, size.
"""

import sys
import time
import warnings

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

import bayes_cens as bc

SETS, PROB, FAILURES, UNITS = 1000, 0.9, 10, 30
# The system is a cage, a seal and two out of three fans, in series.
PARTS = {
    "cage": ("weibull", stats.weibull_min(2, scale=9000)),
    "seal": ("lognormal", stats.lognorm(1, scale=12000)),
    "fan": ("weibull", stats.weibull_min(1.2, scale=9000)),
}
MISSION = 2000
# Each has a median of 1,000 and about the same quartiles.
FAMILIES = {
    "weibull": stats.weibull_min(2, scale=1201),
    "lognormal": stats.lognorm(0.583, scale=1000),
    "loglogistic": stats.fisk(2.8, scale=1000),
    "gamma": stats.gamma(3.1, scale=360.6),
}
FITTERS = {
    "fit_mle": lambda family, data, seed: bc.fit_mle(family, data),
    "fit_bayes": lambda family, data, seed: bc.fit_bayes(family, data, "importance", seed=seed),
}


def life_test(rng, life, units, failures, stops_at_a_time):
    """A test that stops at a failure, or at the time by which so many are expected. It has two failures or more."""
    lives = np.sort(life.rvs(units, random_state=rng))
    end = life.ppf(failures / units) if stops_at_a_time else lives[failures - 1]
    if lives[1] > end:
        return life_test(rng, life, units, failures, stops_at_a_time)
    return bc.LifeData.from_times(np.minimum(lives, end), (lives <= end).astype(int))


def misses(limits, truth):
    """Whether the truth lies below the limits, and whether above."""
    return truth < limits.lower.item(), truth > limits.upper.item()


def quietly(job, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.FitWarning)
        return job(*arguments)


def shares(job, *arguments):
    return np.mean(Parallel(-1)(delayed(quietly)(job, *arguments, seed) for seed in range(SETS)), axis=0)


def of_a_system(fitter, stops_at_a_time, seed):
    rng = np.random.default_rng([seed, 35])
    cage, seal, fan = (
        FITTERS[fitter](family, life_test(rng, life, UNITS, FAILURES, stops_at_a_time), seed)
        for family, life in PARTS.values()
    )
    a, b, c = (life.sf(MISSION) for _, life in PARTS.values())
    system = bc.Series(cage, seal, bc.KOutOfN(2, [fan] * 3))
    return misses(system.intervals(bc.Reliability(MISSION), PROB), a * b * (3 * c**2 - 2 * c**3))


def system():
    print("\n| Parts from | Tests stop at | Coverage | Truth below | Truth above |\n|---|---|---|---|---|")
    for fitter in FITTERS:
        for stops_at_a_time in (False, True):
            below, above = shares(of_a_system, fitter, stops_at_a_time)
            is_met, stop = 0.87 <= 1 - below - above <= 0.93, "a time" if stops_at_a_time else "the tenth failure"
            cells = f"{1 - below - above:.1%}{'' if is_met else ' (MISSED)'} | {below:.1%} | {above:.1%}"
            print(f"| {fitter} | {stop} | {cells} |", flush=True)
            yield is_met


def of_an_average(fitter, seed):
    """The B1 life lies before the first of 20 failures in about three tests out of four."""
    rng = np.random.default_rng([seed, 36])
    truth = list(FAMILIES.values())[rng.integers(len(FAMILIES))]
    data = life_test(rng, truth, UNITS, 20, True)
    fits = {family: FITTERS[fitter](family, data, seed) for family in FAMILIES}
    scores = [fit.loglik if fitter == "fit_mle" else bc.loo(fit).elpd for fit in fits.values()]
    answers = bc.average_models(fits), list(fits.values())[np.argmax(scores)]
    return [
        miss
        for fit in answers
        for miss in misses(fit.intervals(bc.Quantile(0.01), PROB)[["lower", "upper"]], truth.ppf(0.01))
    ]


def average():
    print(
        "\n| Fits from | The average covers | Truth below | The best fit covers | Truth below |\n|---|---|---|---|---|"
    )
    for fitter in FITTERS:
        cells = [
            f"{1 - below - above:.1%} | {below:.1%}" for below, above in shares(of_an_average, fitter).reshape(2, 2)
        ]
        print(f"| {fitter} | {' | '.join(cells)} |", flush=True)
        yield True


def size():
    rng = np.random.default_rng(35)
    for fitter, fit in FITTERS.items():
        tests = [life_test(rng, PARTS["cage"][1], UNITS, FAILURES, False) for _ in range(200)]
        parts = [quietly(fit, "weibull", data, 1) for data in tests]
        start = time.perf_counter()
        whole = bc.Series(*parts[:100], *(bc.Parallel(*parts[k : k + 2]) for k in range(100, 200, 2)))
        quietly(whole.summary, [bc.Reliability(200), bc.Quantile(0.1)])
        print(f"200 parts, each from its own {fitter}: {time.perf_counter() - start:.1f} s", flush=True)
        yield True


JOBS = {"system": system, "average": average, "size": size}

if __name__ == "__main__":
    sys.exit(sum(not is_met for name in sys.argv[1:] or JOBS for is_met in JOBS[name]()))
