"""Pradhan and Kundu: one generalized exponential group under progressive Type-II censoring.

The paper has no priors. These are weak ones for lives of a few thousand cycles.

Plain PyMC, to copy from. Run it with `python models/progressive_type2_genexp.py`.
"""

import arviz as az
import numpy as np
import pymc as pm

import bayes_cens as bc

DATA = bc.load_dataset("appliances_scheme1")


def build(data=DATA):
    failed, removed = np.isfinite(data.upper), np.isinf(data.upper)
    with pm.Model() as model:
        shape, rate = pm.LogNormal("shape", 0, 2), pm.LogNormal("rate", -7, 2.5)

        time = data.lower[failed]
        log_pdf = pm.math.log(shape * rate) - rate * time + (shape - 1) * pm.math.log1mexp(-rate * time)
        log_cdf = shape * pm.math.log1mexp(-rate * data.lower[removed])
        pm.Potential("failures", data.count[failed] * log_pdf)
        pm.Potential("removals", data.count[removed] * pm.math.log1mexp(log_cdf))
    return model


if __name__ == "__main__":
    idata = pm.sample(model=build(), nuts_sampler="nutpie", chains=4, tune=400, draws=1000, random_seed=1)
    print(az.summary(idata, var_names=["shape", "rate"], ci_kind="hdi", ci_prob=0.95))
    az.diagnose(idata)  # the nutpie path runs no checks of its own
