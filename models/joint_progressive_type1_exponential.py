"""Abo-Kasem and Nassar: three exponential groups under joint progressive Type-I censoring.

Plain PyMC, to copy from. Run it with `python models/joint_progressive_type1_exponential.py`.
"""

import arviz as az
import numpy as np
import pymc as pm

import bayes_cens as bc

DATA = bc.load_dataset("insulating_fluid")


def build(data=DATA):
    failures = np.bincount(data.group, data.count * np.isfinite(data.upper))
    time_on_test = np.bincount(data.group, data.count * data.lower)
    with pm.Model(coords={"group": data.groups}) as model:
        rate = pm.Gamma("rate", [1.1, 1.4, 1.6], 1, dims="group")
        pm.Potential("lifetimes", failures * pm.math.log(rate) - rate * time_on_test)
    return model


if __name__ == "__main__":
    idata = pm.sample(model=build(), nuts_sampler="nutpie", chains=4, tune=400, draws=1000, random_seed=1)
    print(az.summary(idata, var_names=["rate"], ci_kind="hdi", ci_prob=0.95))
    az.diagnose(idata)  # the nutpie path runs no checks of its own
