"""Simulation-based calibration of changing stress, formulas on any target, random effects and truncation.

Name engines to run only those: importance, nuts.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import bayes_cens as bc
from bayes_cens.simulation.cohorts import Cohorts
from benchmarks.composed import tabulate

PRIORS = {"shape": bc.LogNormal(0.6, 0.4), "scale": bc.LogNormal(0, 0.5), "coef": bc.Normal(0.5, 0.6)}
SD = {"effect_sd": bc.LogNormal(-1, 0.5)}
FRAILTY = {"effect_sd": bc.LogNormal(-0.4, 0.4)}
POWER = "inverse_power(volts)"
VOLTS = pd.DataFrame({"volts": [1, 2, 4], "count": [14, 13, 13]})
BATCHES = pd.DataFrame({"batch": np.arange(8), "lot": np.arange(8) % 4, "volts": [1, 2, 4, 2, 4, 1, 1, 2], "count": 4})
CROSSED = pd.DataFrame({"batch": np.arange(12) // 3, "oven": np.arange(12) % 3, "count": 3})
AT_EACH_STRESS = pd.DataFrame({"batch": np.arange(12) // 2, "volts": [1, 4] * 6, "count": 3})
LATE_PAIRS = pd.DataFrame({"batch": np.arange(8), "entry": [0.3, 0.6] * 4, "count": 2})
WINDOWS = pd.DataFrame({"entry": [0, 0, 0.3, 0.5], "truncated_at": [0.8, 2, 1.5, np.inf], "count": 10})
STEPS = bc.Steps(times=[0.1, 0.25], volts=[1, 2, 4])
RAMPS = {"slow": bc.Ramp([0, 3], volts=[0.5, 2]), "fast": bc.Ramp([0, 3], volts=[0.5, 8])}


def design(family, formula, scheme, units, stress=None, more=(), shared=(), **options):
    priors = {key: prior for key, prior in (PRIORS | dict(more)).items() if POWER in str(formula) or key != "coef"}
    return bc.Model(family, shared, formula=formula, priors=priors, **options), scheme, units, stress


DESIGNS = {
    "steps": design("weibull", POWER, "TypeII(30)", 40, STEPS),
    "steps at failures": design("weibull", POWER, "TypeII(30)", 40, bc.Steps(failures=[8, 18], volts=[1, 2, 4])),
    "ramps by group": design("weibull", POWER, "TypeI(3)", {"slow": 8, "fast": 8}, RAMPS, shared=["shape", "scale"]),
    "steps, a clock for each mode": design(
        "competing(a=weibull, b=weibull)", {"scale": POWER}, "TypeII(30)", 40, STEPS
    ),
    "covariate on the shape": design("weibull", {"time": POWER, "shape": POWER}, "TypeI(2)", VOLTS),
    "covariate on a fraction": design(
        "cure(weibull)", {"fraction": POWER}, "TypeI(3)", VOLTS, more={"fraction": bc.Beta(3, 2)}
    ),
    "proportional hazards": design("loglogistic", {"hazard": POWER}, "TypeI(2)", VOLTS),
    "proportional odds": design("weibull", {"odds": POWER}, "TypeI(2)", VOLTS),
    "one mode's hazard": design("competing(a=weibull, b=weibull)", {"a.hazard": POWER}, "TypeII(30)", VOLTS),
    "batches": design("weibull", f"{POWER} + (1 | batch)", "TypeI(2)", BATCHES, more=SD),
    "nested batches": design("weibull", "(1 | lot / batch)", "TypeI(2)", BATCHES, more=SD),
    "crossed, one on the shape": design(
        "weibull", {"time": "(1 | batch)", "shape": "(1 | oven)"}, "TypeI(2)", CROSSED, more=SD
    ),
    "gamma frailty": design(
        "weibull", {"hazard": f"{POWER} + (1 | batch)"}, "TypeI(2)", BATCHES, more=FRAILTY, effects="gamma"
    ),
    "gamma frailty, late entry": design(
        "weibull", {"hazard": "(1 | batch)"}, "TypeI(2)", LATE_PAIRS, more=FRAILTY, effects="gamma"
    ),
    "random slopes": design(
        "weibull", f"{POWER} + (1 + {POWER} | batch)", "TypeI(2)", AT_EACH_STRESS, more=SD | {"effect_corr": bc.LKJ(2)}
    ),
    "truncation": design("weibull", None, "TypeII(40)", WINDOWS),
}
ENGINES = {"importance": (300, {"ess": 500}), "nuts": (100, {"draws": 300, "tune": 200, "chains": 2, "cores": 1})}


def ranks(name, method, seed, **options):
    """The posterior probability below each true value, for a truth drawn from the prior."""
    (model, scheme, units, stress), rng = DESIGNS[name], np.random.default_rng([seed, 16])
    names = Cohorts.of(units, model, stress).layout(model).names
    truth = {key: float(model.priors[key.partition("[")[0]].quantile(rng.random())) for key in names}
    data = bc.simulate(model, truth, scheme, units, seed=rng, stress=stress)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.FitWarning)
        post = bc.fit_bayes(model, data, method, seed=seed, **options)
        return post.weights @ (post.draws()[names] < list(truth.values()))


if __name__ == "__main__":
    results = [
        passed for method in sys.argv[1:] or ENGINES for passed in tabulate(ranks, DESIGNS, method, *ENGINES[method])
    ]
    sys.exit(not all(results))
