"""The coverage of predicted order statistics, and simulation-based calibration of the further families and schemes.

Name parts to run only those: coverage, importance, nuts.
"""

import sys
import warnings
from functools import partial

import numpy as np
from joblib import Parallel, delayed

import bayes_cens as bc
from bayes_cens.model.layout import Layout
from benchmarks.composed import tabulate

TESTS, LOWEST, HIGHEST = 2500, 0.88, 0.92
REMOVALS = [6, 0, 0, 4, 0, 0, 0, 0, 0, 10]
# The priors, which also give the truths; and the time at a cumulative hazard, written out apart from the library.
LIVES = {
    "weibull": ({"shape": bc.LogNormal(0.5, 0.4), "scale": bc.LogNormal(0, 1)}, lambda h, k, s: s * h ** (1 / k)),
    "chen": ({"shape": bc.Gamma(6, 8), "level": bc.Gamma(2, 2)}, lambda h, k, a: np.log1p(h / a) ** (1 / k)),
    "weibull, default priors": ({}, lambda h: 500 * h ** (1 / 2)),
}


def progressive(lives, removals):
    """Rows of a test, and the lives of the units that left at each failure. The lives are in random order."""
    working, rows, left = list(lives), [], []
    for count in removals:
        working.remove(time := min(working))
        left.append(np.sort(working[:count]))
        working = working[count:]
        rows += [(time, time, 1), (time, np.inf, count)]
    return bc.LifeData(*zip(*rows, strict=True)), left


def covered(name, seed):
    (priors, time_at), rng = LIVES[name], np.random.default_rng([seed, 17])
    truth = [prior.quantile(rng.random()) for prior in priors.values()]
    data, left = progressive(time_at(rng.standard_exponential(30), *truth), REMOVALS)
    future = np.unique(progressive(time_at(rng.standard_exponential(15), *truth), [5, 0, 0, 0, 5])[0].lower)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.FitWarning)
        post = bc.fit_bayes(bc.Model(name.split(",")[0], priors=priors), data, "importance", seed=seed, ess=2000)
    pooled, stages = post.predict_next([1, 8], 0.9), post.predict_next(3, 0.9, among="stage")
    ahead = post.predict_test("ProgressiveTypeII(5,3*0,5)", prob=0.9, k=[1, 5])
    cases = {
        "next failure of all removed units": (pooled.loc[1], np.concatenate(left).min()),
        "their eighth": (pooled.loc[8], np.sort(np.concatenate(left))[7]),
        "third of the first stage": (stages.iloc[0], left[0][2]),
        "end, after four more failures": (post.predict_end("TypeII(4)", 0.9), left[-1][3]),
        "end, at the last failure": (post.predict_end(prob=0.9), left[-1][-1]),
        "first failure of a future test": (ahead.loc[1], future[0]),
        "its last": (ahead.loc[5], future[4]),
    }
    return {case: limits["lower"] <= time <= limits["upper"] for case, (limits, time) in cases.items()}


def coverage():
    found = {name: Parallel(-1)(delayed(covered)(name, seed) for seed in range(TESTS)) for name in LIVES}
    print(f"\n90% intervals, {TESTS:,} tests\n\n| Predicted | {' | '.join(LIVES)} |\n|---{'|---' * len(LIVES)}|")
    for case in found["weibull"][0]:
        shares = [np.mean([test[case] for test in tests]) for tests in found.values()]
        met = min(shares) >= LOWEST and max(shares) <= HIGHEST
        print(f"| {case}{'' if met else ' (MISSED)'} | {' | '.join(f'{share:.1%}' for share in shares)} |")
        yield met


PLAN, TWO = "8,18*0,12", {"A": 20, "B": 20}
DESIGNS = {
    "rayleigh, unified hybrid": ("UnifiedHybrid(8, 20, 0.6, 1.2)", 40),
    "frechet, generalized hybrid I": ("GeneralizedHybridTypeI(10, 25, 1)", 40),
    "gompertz, generalized hybrid II": ("GeneralizedHybridTypeII(25, 0.3, 1)", 40),
    "chen, generalized progressive hybrid I": (f"GeneralizedProgressiveHybridTypeI('{PLAN}', 10, 0.5)", 40),
    "burr12, generalized progressive hybrid II": (f"GeneralizedProgressiveHybridTypeII('{PLAN}', 0.5, 2)", 40),
    "burr10, improved adaptive": (f"ImprovedAdaptiveProgressive('{PLAN}', 0.3, 1.5)", 40),
    "lindley, general progressive": ("GeneralProgressive(4, '8,14*0,12')", 40),
    "nadarajah_haghighi, random censoring": ("RandomCensoring('exponential', rate=0.5)", 40),
    "expweibull, Type-II": ("TypeII(30)", 40),
    "gengamma, Type-II": ("TypeII(30)", 40),
    "birnbaum_saunders, balanced joint": ("BalancedJointProgressive(14, '2,12*0')", TWO),
    "invgauss, inspections": ("Inspections([0.3, 0.6, 1, 2])", 40),
    "kumaraswamy, Type-I": ("TypeI(0.7)", 40),
    "weibull, ordered scales": ("TypeII(20)", TWO),
}
ENGINES = {"importance": (400, {"ess": 500}), "nuts": (100, {"draws": 300, "tune": 200, "chains": 2, "cores": 1})}


def ranks(name, method, seed, **options):
    """The posterior probability below each true value, for a truth drawn from the prior."""
    (scheme, units), family, rng = DESIGNS[name], bc.get_family(name.split(",")[0]), np.random.default_rng([seed, 17])
    priors = {spec.name: (bc.LogNormal if spec.support.lower == 0 else bc.Normal)(0.1, 0.5) for spec in family.specs}
    names = Layout(bc.Model(family), list(units) if units is TWO else ()).names
    truth = {key: float(priors[key.partition("[")[0]].quantile(rng.random())) for key in names}
    if "ordered" in name:
        priors["scale"] = bc.Ordered(priors["scale"])
        truth["scale[A]"], truth["scale[B]"] = sorted([truth["scale[A]"], truth["scale[B]"]])
    data = bc.simulate(family, truth, scheme, units, seed=rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.FitWarning)
        post = bc.fit_bayes(bc.Model(family, priors=priors), data, method, seed=seed, **options)
        return post.weights @ (post.draws()[names] < list(truth.values()))


if __name__ == "__main__":
    jobs = {"coverage": coverage} | {
        engine: partial(tabulate, ranks, DESIGNS, engine, *ENGINES[engine]) for engine in ENGINES
    }
    sys.exit(sum(not met for name in sys.argv[1:] or jobs for met in jobs[name]()))
