"""Kaushik: one generalized exponential group seen only at inspections, with the paper's vague priors.

Plain PyMC, to copy from. Run it with `python models/progressive_interval_genexp.py`.
"""

import arviz as az
import numpy as np
import pymc as pm

import bayes_cens as bc

DATA = bc.load_dataset("myeloma")


def build(data=DATA):
    removed = np.isinf(data.upper)
    first = (data.lower == 0) & ~removed
    later = ~first & ~removed
    with pm.Model() as model:
        shape, rate = pm.Gamma("shape", 1e-5, 1e-5), pm.Gamma("rate", 1e-5, 1e-5)

        def log_cdf(time):
            return shape * pm.math.log1mexp(-rate * time)

        # Each kind of row gets its own term: a `where` over kinds would give NaN gradients.
        between = pm.math.logdiffexp(log_cdf(data.upper[later]), log_cdf(data.lower[later]))
        pm.Potential("first_interval", data.count[first] * log_cdf(data.upper[first]))
        pm.Potential("later_intervals", data.count[later] * between)
        pm.Potential("removals", data.count[removed] * pm.math.log1mexp(log_cdf(data.lower[removed])))
    return model


if __name__ == "__main__":
    idata = pm.sample(model=build(), nuts_sampler="nutpie", chains=4, tune=400, draws=1000, random_seed=1)
    print(az.summary(idata, var_names=["shape", "rate"], ci_kind="hdi", ci_prob=0.95))
    az.diagnose(idata)  # the nutpie path runs no checks of its own
