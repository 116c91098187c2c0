"""The coverage and the cost of forecasts, and stress plans against simulated tests.

Name parts to run only those: coverage, cost, stress.
"""

import sys
import warnings

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

import bayes_cens as bc

from .timing import race, shown

FLEETS, FUTURES, SEEN, LEAST = 3000, 400, 10, 0.88
HORIZONS = np.array([0.2, 0.5, 1.5])  # in ages of the oldest lot
TOGETHER, STAGGERED = np.array([0.0]), np.linspace(0, 0.9, 6)
# The family, its SciPy twin, when each lot is new, and its units. The tenth failure comes at about time 1.
DESIGNS = {
    "weibull 2, one lot of 1,000": ("weibull", stats.weibull_min(2, scale=10), TOGETHER, 1000),
    "weibull 2, six lots of 200": ("weibull", stats.weibull_min(2, scale=7), STAGGERED, 200),
    "weibull 0.7, six lots of 200": ("weibull", stats.weibull_min(0.7, scale=450), STAGGERED, 200),
    "lognormal 1, six lots of 200": ("lognormal", stats.lognorm(1, scale=7), STAGGERED, 200),
    "weibull 3, one lot of 25": ("weibull", stats.weibull_min(3, scale=1.25), TOGETHER, 25),
}


def covered(name, seed):
    """For a fleet with ten failures: the share of futures within each kind of 90% limits.

    Half the fleets are looked at on their tenth failure, and half at any time before their eleventh.
    """
    (family, twin, started, size), rng = DESIGNS[name], np.random.default_rng([seed, 19])
    failing = started[:, None] + twin.rvs((len(started), size), random_state=rng)
    tenth, eleventh = np.sort(failing, axis=None)[SEEN - 1 : SEEN + 1]
    now = rng.uniform(tenth, eleventh) if seed % 2 else tenth
    lives, ages, left = (failing - started[:, None])[failing <= now], now - started, (failing > now).sum(axis=1)
    ages, left = ages[ages > 0], left[ages > 0]
    data = bc.LifeData.from_times([*lives, *ages], [1] * SEEN + [0] * len(ages), [*[1] * SEEN, *left])

    def futures(log_sf):
        chance = -np.expm1(log_sf(ages + HORIZONS[:, None]) - log_sf(ages))
        return rng.binomial(left, chance, (FUTURES, *chance.shape)).sum(axis=-1)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.FitWarning)
        fits = bc.fit_mle(family, data), bc.fit_bayes(family, data, "importance", seed=seed)
        limits = [fit.forecast(HORIZONS, 0.9, seed=seed)[["lower", "upper"]].to_numpy().T for fit in fits]
    plugged_in = futures(lambda time: fits[0].model.family.log_sf(time, **fits[0].estimates))
    limits.append(np.quantile(plugged_in, [0.05, 0.95], axis=0, method="inverted_cdf"))
    real = futures(twin.logsf)
    return [np.mean((lower <= real) & (real <= upper), axis=0) for lower, upper in limits]


def coverage():
    print(f"\n90% limits, {FLEETS:,} fleets\n\n| Fleet | MLE | Posterior | At the estimates alone |\n|---|---|---|---|")
    for name in DESIGNS:
        shares = np.mean(Parallel(-1)(delayed(covered)(name, seed) for seed in range(FLEETS)), axis=0)
        cells = (", ".join(f"{100 * share:.1f}" for share in by_horizon) for by_horizon in shares)
        print(
            f"| {name}{'' if (met := shares[:2].min() >= LEAST) else ' (MISSED)'} | {' | '.join(cells)} |", flush=True
        )
        yield met


def fleet_of(units_a_row):
    """A thousand rows, of which a tenth are failures."""
    rng = np.random.default_rng(1)
    ages, lives = rng.uniform(1, 100, 1000), 200 * rng.weibull(1.5, 1000)
    return bc.LifeData.from_times(np.minimum(ages, lives), lives < ages, np.full(1000, units_a_row))


def cost():
    print("\n| Forecast for 1,000 rows | 1,000 units | 1,000,000 units | Ratio |\n|---|---|---|---|")
    for name, fit in {"MLE": bc.fit_mle, "Posterior": lambda *both: bc.fit_bayes(*both, "importance", seed=1)}.items():
        few, many = (fit("weibull", fleet_of(size)) for size in (1, 1000))
        times = race(7, few=lambda few=few: few.forecast(30, seed=1), many=lambda many=many: many.forecast(30, seed=1))
        met = (ratio := times["many"] / times["few"]) <= 1.1  # the noise of the timing
        print(f"| {name}{'' if met else ' (MISSED)'} | {shown(times['few'])} | {shown(times['many'])} | {ratio:.2f} |")
        yield met


HEAT, AT_USE = "arrhenius(temp)", {"shape": 2, "scale": 5000, "coef": 0.7}
MODES = {"a.shape": 1.5, "a.scale": 7000, "b.shape": 3, "b.scale": 5000, "coef": 0.7}
PLANS = {
    "weibull, best": ("weibull", AT_USE, {"highest": 120}),
    "weibull, compromise": ("weibull", AT_USE, {"highest": 120, "compromise": True}),
    "weibull, two steps": ("weibull", AT_USE, {"steps": [85, 120]}),
    "lognormal, best": ("lognormal", {"mu": 8.5, "sigma": 0.6, "coef": 0.7}, {"highest": 120}),
    "lognormal, three steps": (
        "lognormal",
        {"mu": 8.5, "sigma": 0.6, "coef": 0.7},
        {"steps": [85, 100, 120], "compromise": True},
    ),
    "gamma, best": ("gamma", {"shape": 3, "rate": 6e-4, "coef": 0.7}, {"highest": 120}),
    "two competing modes, best": ("competing(a=weibull, b=weibull)", MODES, {"highest": 120}),
}


def stress():
    print("\n| Plan for 300 units | Large-sample variance | In 10,000 tests | Ratio |\n|---|---|---|---|")
    for name, (family, values, options) in PLANS.items():
        plan = bc.optimal_stress_plan(
            bc.Model(family, formula=HEAT), values, units=300, duration=200, use=50, **options
        )
        simulated = plan.simulate(10_000, seed=1).table.simulated.iloc[0]
        met = abs((ratio := simulated / plan.value) - 1) <= 0.1
        print(f"| {name}{'' if met else ' (MISSED)'} | {plan.value:.4f} | {simulated:.4f} | {ratio:.2f} |", flush=True)
        yield met


if __name__ == "__main__":
    jobs = {"coverage": coverage, "cost": cost, "stress": stress}
    sys.exit(sum(not met for name in sys.argv[1:] or jobs for met in jobs[name]()))
