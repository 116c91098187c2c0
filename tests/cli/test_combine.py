"""Averages and systems of saved fits on the command line."""

from pathlib import Path

import numpy as np
import pytest

import bayes_cens as bc

STRUCTURE = "series(seal,k_out_of_n(2,fan,fan,spare))"


@pytest.fixture
def saved(run):
    """Exponential fits: a fan with the rate 0.01, and a motor with the rate 0.01 at 10 volts."""
    bc.fit_mle("exponential", bc.LifeData.from_times([50, 100, 150])).save("fan.json")
    table = {"time": [50, 150, 5, 15], "status": [1] * 4, "volts": [10, 10, 20, 20]}
    bc.fit_mle(bc.Model("exponential", formula="volts"), bc.read(table)).save("motor.json")


def test_a_system_is_saved_and_then_forecast(run, saved):
    parts = (
        "--part fan=fan.json --part spare=motor.json --at spare.volts=10 --part seal=exponential(0.004) --duty seal=0.5"
    )
    found = run(f"system {STRUCTURE} {parts} --time 30 --plot parts.svg --out system.json --json")

    def reliability(t):
        return np.exp(-0.002 * t) * (3 * np.exp(-0.02 * t) - 2 * np.exp(-0.03 * t))

    assert found["summary"]["reliability(30)"]["estimate"] == pytest.approx(reliability(30))
    assert found["importance"]["fan"]["copies"] == 2
    assert Path("parts.svg").stat().st_size > 1000
    assert "series(seal, 2 out of 3(fan, fan, spare))" in run("show system.json")
    forecast = run("forecast system.json --horizon 30 --shipments 0=100 --json")
    assert forecast["table"][0]["mean"] == pytest.approx(100 * (1 - reliability(30)))


def test_parts_that_name_one_file_share_its_fit(run, saved):
    assert "from 1 fit:" in run("system series(a,b) --part a=fan.json --part b=./fan.json")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("system series(a,b) --part a=fan.json", "Unknown part 'b'"),
        ("system a --part a=fan.json --part b=fan.json", "the structure does not use"),
        ("system a --part a=fan.json --duty b=2", "Unknown part in --at or --duty"),
        ("system __import__('os').getcwd() --part a=fan.json", "Cannot read"),
        ("system a --part a=fan.json --out fan.json", "would overwrite"),
        ("average fan.json motor.json", "different data"),
    ],
)
def test_bad_input(run, saved, line, message):
    assert message in run(line, status=2)


def test_an_average(run):
    fits = [bc.fit_mle(family, bc.load_dataset("ball_bearings")) for family in ("weibull", "lognormal")]
    files = " ".join(str(fit.save(f"{k}.json")) for k, fit in enumerate(fits))
    found = run(f"average {files} --weights 1,3 --of reliability(50) --plot models.svg --out average.json --json")
    expected = np.average([fit.distribution().sf(50) for fit in fits], weights=[1, 3])
    assert found["summary"]["reliability(50)"]["estimate"] == pytest.approx(expected)
    assert found["models"]["lognormal"]["weight"] == 0.75
    assert Path("models.svg").stat().st_size > 1000
    assert "Each model's own answer" in run("show average.json --report average.html")
