"""Replays of a test whose scheme is unknown."""

import numpy as np
import pytest

import bayes_cens as bc
from bayes_cens.likelihood.problem import Problem
from bayes_cens.simulation.simulator import Simulator
from tests.support import INF, rows

TRUTH = {"shape": 1.5, "scale": 1.0}


def replay(data, n=200):
    problem = Problem.of("weibull", data)
    new = Simulator.replaying(problem)(problem.layout.pack(TRUTH), n, np.random.default_rng(0))
    assert np.all(np.bincount(new.test, new.count) == data.units)
    return new


def test_a_type_one_record_replays_as_type_one():
    new = replay(bc.simulate("weibull", TRUTH, bc.TypeI(0.8), 50, seed=1).replace(scheme=None), 2000)
    survived, share = np.isinf(new.upper), np.exp(-(0.8**1.5))
    assert set(new.lower[survived]) == {0.8}
    assert new.count[survived].sum() / 1e5 == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / 1e5))


def test_inspections_keep_their_grid_and_current_status_its_times():
    new = replay(bc.simulate("weibull", TRUTH, bc.Inspections([0.3, 0.5, 1.4]), 80, seed=1).replace(scheme=None))
    assert set(zip(new.lower, new.upper, strict=True)) == {(0, 0.3), (0.3, 0.5), (0.5, 1.4), (1.4, INF)}
    new = replay(rows((0, 1, 3), (1, INF, 4), (0, 2, 6), (2, INF, 1)))
    assert new.count[(new.upper == 1) | (new.lower == 1)].sum() == 7 * 200


@pytest.mark.parametrize("kind", ["random censoring", "own inspections", "rounded", "late entry"])
def test_bootstrap_spread_matches_the_information(kind):
    rng = np.random.default_rng(2)
    t, stop, width = rng.weibull(1.5, 600), rng.uniform(0.2, 2.5, 600), rng.uniform(0.3, 0.9, 600)
    entry = rng.uniform(0, 0.8, 600)
    data = {
        "random censoring": lambda: bc.LifeData.from_times(np.minimum(t, stop), t < stop),
        "own inspections": lambda: bc.LifeData(np.floor(t / width) * width, np.ceil(t / width) * width),
        "rounded": lambda: bc.LifeData.from_times(np.round(t * 2) / 2, resolution=0.5),
        "late entry": lambda: bc.LifeData.from_times(
            np.minimum(t, entry + 1)[t > entry], (t < entry + 1)[t > entry], entry=entry[t > entry]
        ),
    }[kind]()
    fit = bc.fit_mle("weibull", data)
    with pytest.warns(bc.FitWarning, match="conditions on the observed censoring"):
        refits = fit.bootstrap(500, seed=1).estimates
    # The sd of 500 resamples has a relative error of 1 / sqrt(1000).
    np.testing.assert_allclose(refits.std(), fit.se, rtol=4 / np.sqrt(1000))
    assert np.all(np.abs(refits.mean() - fit.estimates) < 0.3 * fit.se)
