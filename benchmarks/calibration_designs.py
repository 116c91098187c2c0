"""Simulation-based calibration: with the truth drawn from the prior, 90% intervals must cover 90% of the time."""

import warnings

import numpy as np
import pandas as pd

import bayes_cens as bc
from bayes_cens.quantities.negative_life import ABOUT_THE_FIT

G = bc.Gamma
_STRESSES = pd.DataFrame({"temp": [150, 180, 220], "count": [15, 10, 10]})


def planned(scheme, units=None):
    return lambda model, truth, rng: bc.simulate(model, truth, scheme, units, seed=rng)


def entering_late(model, truth, rng):
    """30 units, each seen from its own age, given that it reached it, and then for 2 more."""
    entry = rng.uniform(0, 1, 30)
    life = truth["scale"] * ((entry / truth["scale"]) ** truth["shape"] + rng.standard_exponential(30)) ** (
        1 / truth["shape"]
    )
    return bc.LifeData.from_times(np.minimum(life, entry + 2), life <= entry + 2, entry=entry)


DESIGNS = {
    "joint progressive Type-II, genexp": (
        bc.Model("genexp", "rate", priors={"shape": bc.BetaGamma(14, 4, 5, 6.5), "rate": G(2, 1)}),
        planned(bc.ProgressiveTypeII("19*0,25"), {"A": 25, "B": 20}),
    ),
    "joint Type-II, lomax": (
        bc.Model("lomax", priors={"shape[X]": G(4, 2), "rate[X]": G(3, 1), "shape[Y]": G(6, 2), "rate[Y]": G(15, 3)}),
        planned(bc.TypeII(20), {"X": 20, "Y": 20}),
    ),
    "progressive Type-II, genexp": (
        bc.Model("genexp", priors={"shape": G(3, 2), "rate": G(2, 2)}),
        planned(bc.ProgressiveTypeII("5,5,5,7*0")),
    ),
    "joint progressive Type-I, exponential": (
        bc.Model("exponential", priors={"rate[1]": G(1.5, 1.1), "rate[2]": G(1.5, 1.2), "rate[3]": G(6, 1)}),
        planned(bc.ProgressiveTypeI([0.1, 0.2, 0.4], [7, 7]), dict.fromkeys("123", 15)),
    ),
    "inspections, genexp": (
        bc.Model("genexp", priors={"shape": G(4, 2), "rate": G(4, 2)}),
        planned(bc.Inspections(np.arange(1, 9) / 5, probabilities=0.2), 30),
    ),
    "Arrhenius regression, weibull": (
        bc.Model(
            "weibull",
            formula="arrhenius(temp)",
            priors={"shape": G(6, 3), "scale": bc.LogNormal(8, 0.5), "coef": bc.Normal(0.7, 0.2)},
        ),
        planned(bc.TypeI(5000), _STRESSES),
    ),
    "late entry, weibull": (
        bc.Model("weibull", priors={"shape": G(6, 3), "scale": bc.LogNormal(0.3, 0.4)}),
        entering_late,
    ),
    "Type-I, normal with negative lives": (
        bc.Model("normal", priors={"mu": G(8, 0.8), "sigma": G(6, 1)}),
        planned(bc.TypeI(12), 20),
    ),
    "Type-II, sev": (bc.Model("sev", priors={"mu": G(20, 0.2), "sigma": G(4, 0.2)}), planned(bc.TypeII(10), 20)),
    "inspections, logistic": (
        bc.Model("logistic", priors={"mu": G(20, 4), "sigma": G(5, 4)}),
        planned(bc.Inspections([2, 4, 5, 7]), 30),
    ),
}


def drawn(name, seed):
    """A truth from the priors, and a test run at it."""
    (model, run), rng, truth = DESIGNS[name], np.random.default_rng([seed, list(DESIGNS).index(name)]), {}
    for key, prior in model.priors.items():
        value = prior.draw(1, rng)[0]
        truth |= {f"{key}[A]": value[0], f"{key}[B]": value[1]} if prior.joint else {key: value}
    return truth, run(model, truth, rng)


def together(name, method, seeds, **options):
    """What `replicate` gives for each seed, by `fit_many`."""
    truths, tests = zip(*(drawn(name, seed) for seed in seeds), strict=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.FitWarning)  # counted below
        fits = [
            bc.fit_many(DESIGNS[name][0], tests, method, prob=0.9, interval=kind, seed=seeds[0], **options)
            for kind in ("eti", "hpd")
        ]
    true = pd.DataFrame(truths)[fits[0].lower.columns]
    hits = np.stack([(limits.lower <= true) & (true <= limits.upper) for limits in fits], axis=1)
    return list(zip(hits, fits[0].status != "ok", strict=True))


def replicate(name, method, seed, **options):
    """For each parameter, whether the symmetric and the HPD interval hold the truth; and whether a check failed."""
    truth, data = drawn(name, seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.FitWarning)  # counted below
        post = bc.fit_bayes(DESIGNS[name][0], data, method, seed=seed, progress=False, **options)
        table = post.summary(prob=0.9)
    true = [truth.get(name, truth.get("coef")) for name in table.index]
    hits = [table[f"{kind}_lower"].le(true) & table[f"{kind}_upper"].ge(true) for kind in ("eti", "hpd")]
    # A warning of negative lives is about the model, which these designs choose on purpose, and not about the engine.
    return hits, any(ABOUT_THE_FIT not in warning for warning in post.warnings)


def coverage(results):
    """Coverage as (kinds of interval, parameters), and the share of replications with a failed check."""
    hits, failed = zip(*results, strict=True)
    return np.mean(np.array(hits, float), axis=0), np.mean(failed)
