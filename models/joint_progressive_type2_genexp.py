"""Mondal and Kundu: two generalized exponential groups with one rate, under joint progressive Type-II censoring.

Plain PyMC, to copy from. Run it with `python models/joint_progressive_type2_genexp.py`.
"""

import arviz as az
import numpy as np
import pymc as pm

import bayes_cens as bc

DATA = bc.load_dataset("jute_scheme2")


def build(data=DATA):
    failed, removed = np.isfinite(data.upper), np.isinf(data.upper)
    with pm.Model(coords={"group": data.groups}) as model:
        # The beta-gamma prior: a gamma total, split between the groups by a beta share.
        total, share = pm.Gamma("shape_total", 3.5, 1), pm.Beta("shape_share", 1, 1.3)
        shape = pm.Deterministic("shape", total * pm.math.stack([share, 1 - share]), dims="group")
        rate = pm.Gamma("rate", 2, 1)

        time, own = data.lower[failed], shape[data.group[failed]]
        log_pdf = pm.math.log(own * rate) - rate * time + (own - 1) * pm.math.log1mexp(-rate * time)
        log_cdf = shape[data.group[removed]] * pm.math.log1mexp(-rate * data.lower[removed])
        pm.Potential("failures", data.count[failed] * log_pdf)
        pm.Potential("removals", data.count[removed] * pm.math.log1mexp(log_cdf))
    return model


if __name__ == "__main__":
    idata = pm.sample(model=build(), nuts_sampler="nutpie", chains=4, tune=400, draws=1000, random_seed=1)
    print(az.summary(idata, var_names=["shape", "rate"], ci_kind="hdi", ci_prob=0.95))
    az.diagnose(idata)  # the nutpie path runs no checks of its own
