"""Two Lomax groups under joint Type-II censoring, with the paper's gamma priors.

Plain PyMC, to copy from. Run it with `python models/joint_type2_lomax.py`.
"""

import arviz as az
import numpy as np
import pymc as pm

import bayes_cens as bc

DATA = bc.load_dataset("bladder_r40")


def build(data=DATA):
    failed = np.isfinite(data.upper)
    with pm.Model(coords={"group": data.groups}) as model:
        shape = pm.Gamma("shape", [110, 40], 10, dims="group")[data.group]
        rate = pm.Gamma("rate", [2, 1], [200, 300], dims="group")[data.group]

        # Every unit adds its log-survival; a failure adds its log-hazard too.
        log_base = pm.math.log(1 + rate * data.lower)
        log_hazard = pm.math.log(shape * rate) - log_base
        pm.Potential("lifetimes", data.count * (failed * log_hazard - shape * log_base))
    return model


if __name__ == "__main__":
    idata = pm.sample(model=build(), nuts_sampler="nutpie", chains=4, tune=400, draws=1000, random_seed=1)
    print(az.summary(idata, var_names=["shape", "rate"], ci_kind="hdi", ci_prob=0.95))
    az.diagnose(idata)  # the nutpie path runs no checks of its own
