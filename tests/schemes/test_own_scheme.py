"""A scheme that a user writes."""

import subprocess
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytest
from scipy import stats

import bayes_cens as bc
from bayes_cens.schemes import parse_scheme

UNITS, RATE, GAP = 8, 0.5, 1.0
SAMPLE = bc.LifeData.from_times([1, 2, 3, 7, 8, 9])


@dataclass(frozen=True)
class QuietSpell(bc.Scheme):
    gap: float

    def run(self, rig):
        while rig.working.any():
            before = rig.failures
            rig.run(failures=1, until=rig.now + self.gap)
            rig.stop(rig.failures == before)


class PlainTypeII(bc.Scheme):
    def __init__(self, failures=1):
        self.failures = failures

    def run(self, rig):
        rig.run(self.failures)


@dataclass(frozen=True, repr=False)
class Holding(bc.Scheme):
    setting: Any

    def run(self, rig):
        rig.run(3)


def scripted(moves):
    return type("Scripted", (bc.Scheme,), {"run": lambda self, rig: moves(rig)})()


def fit_under(scheme):
    return bc.fit_mle("exponential", bc.apply_scheme(SAMPLE, scheme))


def test_its_failures_follow_the_closed_form():
    """Exponential spacings are independent, and the test goes on while each is shorter than the gap."""
    reaches = np.cumprod([1, *(1 - np.exp(-(UNITS - np.arange(UNITS)) * RATE * GAP))])
    tests = bc.simulate("exponential", {"rate": RATE}, QuietSpell(GAP), UNITS, replications=20_000, seed=1)
    seen = np.bincount(tests.failures()["all"], minlength=UNITS + 1)
    assert stats.chisquare(seen, -np.diff([*reaches, 0]) * len(tests)).pvalue > 0.001


def test_it_censors_a_sample_and_the_fit_is_failures_over_total_time():
    fit = fit_under(QuietSpell(2))
    assert fit.data.to_frame().values.tolist() == [[1, 1, 1], [2, 2, 1], [3, 3, 1], [5, np.inf, 3]]
    assert fit.estimates["rate"] == pytest.approx(3 / (6 + 3 * 5))


def test_the_bootstrap_replays_it():
    """Under Type-II censoring, 2 r rate / estimate is chi-square."""
    fit = fit_under(PlainTypeII(3))
    estimates = fit.bootstrap(4000, seed=1).estimates["rate"]
    assert stats.kstest(6 * fit.estimates["rate"] / estimates, stats.chi2(6).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    "scheme", [QuietSpell(2), PlainTypeII(3), Holding([1, 2.5]), Holding(np.inf), Holding(True), Holding(None)], ids=str
)
def test_it_is_saved_with_its_settings(scheme, tmp_path):
    loaded = bc.load(fit_under(scheme).save(tmp_path / "fit.json")).data.scheme
    assert (type(loaded), vars(loaded)) == (type(scheme), vars(scheme))


def test_what_could_not_be_loaded_is_not_saved(tmp_path):
    with pytest.raises(bc.FileError, match="cannot be rebuilt"):
        fit_under(Holding(len)).save(tmp_path / "fit.json")
    namesake = type("TypeI", (bc.Scheme,), {"run": lambda self, rig: rig.run(3)})
    with pytest.raises(bc.FileError, match="name of a built-in"):
        fit_under(namesake()).save(tmp_path / "fit.json")
    assert type(parse_scheme("TypeI(3)")) is bc.TypeI
    assert list(tmp_path.iterdir()) == []


def test_a_subclass_of_a_built_in_scheme_is_found_again(tmp_path):
    class Renamed(bc.TypeII):
        pass

    assert type(bc.load(fit_under(Renamed(3)).save(tmp_path / "fit.json")).data.scheme) is Renamed


SCRIPT = """
from dataclasses import dataclass
import bayes_cens as bc

@dataclass(frozen=True)
class OnlyInTheScript(bc.Scheme):
    failures: int
    def run(self, rig):
        rig.run(self.failures)

study = bc.run_study("exponential", {"rate": 2}, OnlyInTheScript(5), 9, replications=50, seed=1, workers=2)
study.save("study.json")
bc.fit_mle("exponential", bc.simulate("exponential", {"rate": 2}, OnlyInTheScript(5), 9, seed=1)).save("fit.json")
"""


def test_a_scripts_scheme_reaches_the_workers_and_only_a_fit_needs_it_to_load(tmp_path):
    subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, check=True)
    built_in = bc.run_study("exponential", {"rate": 2}, bc.TypeII(5), 9, replications=50, seed=1, workers=1)
    assert bc.load(tmp_path / "study.json").table().average.tolist() == built_in.table().average.tolist()
    with pytest.raises(bc.FileError, match="'OnlyInTheScript', which is not built in"):
        bc.load(tmp_path / "fit.json")


@pytest.mark.parametrize(
    "moves",
    [
        lambda rig: rig.remove(-1),
        lambda rig: rig.remove(rig.working / 4),
        lambda rig: rig.run(2.5),
        lambda rig: rig.run(rig.failures - 1),
        lambda rig: rig.run(until=np.nan),
    ],
)
def test_the_rig_refuses_an_impossible_move(moves):
    with pytest.raises(bc.InputError, match=r"The scheme's run\(\) passed .* to the Rig"):
        bc.simulate("exponential", {"rate": 1}, scripted(moves), 6, replications=5, seed=1)


def test_an_inspection_never_turns_the_clock_back():
    data = bc.apply_scheme(SAMPLE, scripted(lambda rig: (rig.run(2), rig.inspect(1.5))))
    assert data.to_frame().values.tolist() == [[1, 1, 1], [2, 2, 1], [2, np.inf, 4]]
