"""What large tables of answers cost, in surpyval fits of 45 units. Fifty of those take about a second."""

import numpy as np
import pandas as pd

import bayes_cens as bc

from .classical import in_surpyval_fits
from .timing import Row, shown


def many_subjects():
    rng, times = np.random.default_rng(1), np.linspace(0.1, 5, 50)
    subjects = pd.DataFrame({"age": rng.normal(60, 10, 1000), "dose": rng.uniform(0, 1, 1000)})
    model, truth = bc.Model("weibull", formula="age + dose"), {"shape": 1.5, "scale": 6, "coef[age]": -0.02}
    data = bc.simulate(model, truth | {"coef[dose]": 0.5}, bc.TypeI(8), subjects, seed=1)
    post = bc.fit_bayes(model, data, "importance", seed=1)
    jobs = {
        "Posterior summary of 1,000 subjects at 50 times": lambda: post.summary(bc.Reliability(times, at=subjects)),
        "The same, standardised": lambda: post.summary(bc.Reliability(times, at=subjects, average=True)),
        "Their predictive survival": lambda: post.distribution(at=subjects).sf(times[:, None]),
    }
    for name, job in jobs.items():
        seconds, one = in_surpyval_fits(job)
        yield Row(name, shown(seconds), f"one surpyval fit, {shown(one)}", seconds / one, 50, True)
