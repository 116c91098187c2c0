import json
import math
import re
import shlex
from pathlib import Path

import pytest

import bayes_cens as bc
from bayes_cens.cli import main
from tests.support import ROOT


def test_the_main_job(run):
    line = (
        "fit jute_scheme2 --family genexp --shared rate --prior rate=Gamma(2,1) "
        "--prior shape=BetaGamma(3.5,1,1,1.3) --seed 1"
    )
    result = run(f"{line} --method nuts --json")
    assert result["summary"]["rate"]["mean"] == pytest.approx(3.7081966, abs=4 * result["summary"]["rate"]["mcse"])
    assert result["start"]["rate"] == pytest.approx(4.07203782)
    text = run(f"{line} --of quantile(0.1) --out post.nc")
    assert text.startswith("Data (jute_scheme2): 60 units, 30 failures, 30 censored, 2 groups")
    assert "quantile(0.1)[10mm]" in text
    assert run("show post.nc --of quantile(0.1)") == text


def test_a_prior_may_be_the_reference_or_a_saved_posterior(run):
    line, bearings = "fit ball_bearings --family exponential --method conjugate", bc.load_dataset("ball_bearings")
    run(f"{line} --prior reference --out first.nc")
    run(f"{line} --prior first.nc --out second.nc")
    run(f"{line} --prior first.nc --prior rate=Gamma(4,100) --out third.nc")
    time = bearings.count @ bearings.lower
    means = [bc.load(f"{name}.nc").summary()["mean"].item() for name in ("first", "second", "third")]
    assert means == pytest.approx([23 / time, 23 / time, 50 / (2 * time + 100)])
    assert bc.load("second.nc").summary().sd.item() == pytest.approx(46**0.5 / (2 * time))


def test_a_list_of_times_gives_a_named_row_for_each(run):
    result = run("fit ball_bearings --family exponential --method newton --of reliability([10,20,10]) --json")
    rate = result["summary"]["rate"]["estimate"]
    assert list(result["summary"]) == ["rate", "reliability(10)", "reliability(20)"]
    assert result["summary"]["reliability(20)"]["estimate"] == pytest.approx(math.exp(-20 * rate))


def test_likelihood_methods_and_intervals(run):
    result = run("fit myeloma --family genexp --method em --json")
    assert result["summary"]["shape"]["lower"] == pytest.approx(1.0327759)
    assert run("fit bladder --family lomax --method newton --json")["summary"]["shape[X]"]["upper"] == "inf"
    assert "300 resamples by simulating" in run(
        "fit myeloma --family genexp --method newton --interval boot-t --replications 300 --seed 1"
    )
    assert "Warning: The effective sample size (ESS) of the" in run(
        "fit jute_scheme2 --family genexp --shared rate --prior rate=Gamma(2,1) --prior shape=Gamma(1,1) --method "
        "importance --proposal factored"
    )


def test_a_plan_takes_its_family_from_the_earlier_fit(run):
    run("fit - --family weibull --method newton --skip-lines 2,3 --out f.json", stdin="time\nh\n?\n1\n2\n5\n")
    line = "plan --earlier f.json --units 10 --failures 4 --json"
    assert run(line) == run(f"{line} --family weibull")
    assert "--family" in run("plan --units 10 --failures 4", status=2)


def test_simulate_pipes_into_fit(run):
    table = run(
        "simulate --family weibull --shared shape --params shape=2,scale[A]=1,scale[B]=3 --scheme "
        "ProgressiveTypeII(9*0,20) --units A=15,B=15 --seed 1"
    )
    result = run("fit - --family exponential --shared rate --method conjugate --scheme TypeII(10) --json", stdin=table)
    assert (result["data"]["units"], result["data"]["failures"], result["data"]["groups"]) == (30, 10, ["A", "B"])


def test_advice_is_given_in_flags_that_work(run, tmp_path):
    (tmp_path / "t.csv").write_text("hours;cycles;status\n1,234;5;2\n7;9;1\n", encoding="utf-8")
    line = "fit t.csv --family exponential --method newton --json"
    for flag in ("--columns time=hours", '--decimal ","', "--status 1=censored,2=failed"):
        assert flag in run(line, status=2)
        line += " " + flag.replace('"', "")
    assert run(line)["estimates"]["rate"] == pytest.approx(1 / 8.234)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit jute_schem2 --family genexp", "Did you mean 'jute_scheme2'"),
        ("fit absent.csv --family genexp", "No such file"),
        ("fit jute --family gen", "Unknown family"),
        ("fit jute --family genexp --prior rate=__import__('os')", "Unknown prior"),
        ("fit jute --family genexp --prior Gamma(2,1)", "Write it like"),
        ("fit jute --family genexp --fixed shape=two", "must be a number"),
        ("fit jute --family genexp --method gibbs", "Choose from"),
        ("fit jute --family genexp --interval wald", "does not apply"),
        ("fit jute --family genexp --prob 95", "write 0.95"),
        ("fit jute --family genexp --out missing/folder.nc", "folder is missing"),
        ("fit jute --family genexp --method importance --draws 99999999999", "limit"),
        ("fit bladder_r40 --family lomax --method newton", "exponential limit"),
        ("fit insulating_fluid --family weibull", "--resolution"),
        ("simulate --family weibull --params shape=1 --scheme TypeI(1) --units 5", "no value for scale"),
        ("plan --family genexp --params shape=2,rate=1 --units 5 --failures 9", "--failures must be at most --units"),
        ("study absent.toml", "Cannot read"),
        ("show absent.nc", "Cannot read"),
    ],
)
def test_a_users_error_is_one_message(run, line, message):
    said = run(line, status=2)
    assert message in said
    assert said.count("\n") == 1


@pytest.mark.slow
def test_datasets_plan_compare_and_study(run, tmp_path):
    assert "Xia et al." in run("datasets")
    assert run("datasets --json")["myeloma"]["units"] == 112
    plan = run(
        "plan --family genexp --params shape=2,rate=1 --units 15 --failures 5 --criterion quantile -p 0.5 "
        "--compare 10,4*0 --plot plan.png --json"
    )
    assert (plan["removals"], plan["proven"]) == ([7, 0, 0, 0, 3], True)
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")
    assert run("plan --family exponential --params rate=1 --units 9 --inspections 1 --json")["times"] == [
        pytest.approx(1.5936, abs=1e-4)
    ]
    assert {row["method"] for row in run("compare ball_bearings --family genexp --seed 1 --json")["table"]} >= {
        "nuts",
        "mle (em)",
    }
    rows = run(
        "study --cell 0 --replications 4 --out s.json --export s.tex --checkpoint s.checkpoint --json",
        str(ROOT / "studies" / "progressive_type2_genexp.toml"),
    )
    assert [row["average"] for row in rows] == bc.load(tmp_path / "s.json").table().average.tolist()
    assert (tmp_path / "s.tex").read_text(encoding="utf-8").startswith(r"\begin{tabular}")


@pytest.mark.parametrize(
    ("table", "units", "failures"),
    [
        ('"Life, h",Note,"It\'s off"\n12,a,1\n40,b,0\n3,c,1\n9,d,1', 4, 3),
        ("Hours,Suspended\n12,\n40,x\n3,\n50,x", 4, 2),
        ("Control,Treated\n12,5\n3,8\n7,", 5, 5),
        ("Month,Shipped,Jan,Feb\nJan,100,1,5\nFeb,50,,2", 150, 8),
        ("Arsenic,Detect code\n5,0\n12,1\n7,1", 3, 3),
    ],
)
def test_advice_works_as_typed_in_a_shell(run, capsys, table, units, failures):
    def results(flags, steps):
        Path("test.csv").write_text(table, encoding="utf-8")
        with pytest.raises(SystemExit) as stopped:
            main(["fit", "test.csv", "--family", "exponential", "--method", "newton", "--json", *flags])
        out, err = capsys.readouterr()
        if not stopped.value.code:
            yield json.loads(out)["data"]
        for offer in re.split(r"; (?:or )?(?=--)", err.partition(" Give ")[2]) if steps and stopped.value.code else ():
            if offer:
                yield from results(shlex.split(re.split(" (?:if|for|to) ", offer)[0]), steps - 1)

    assert (units, failures) in [(data["units"], data["failures"]) for data in results([], 2)]


def test_roles_and_doubts_on_the_command_line(run):
    Path("test.csv").write_text("Hours,Supplier,Serial\n12,A,x\n40,B,y\n3,A,z", encoding="utf-8")
    line = "fit test.csv --family exponential --method newton"
    result = run(f"{line} --json")
    assert (result["data"]["roles"], result["data"]["unused"]) == ({"time": "Hours"}, ["Supplier", "Serial"])
    assert "--columns ignore=Supplier" in result["warnings"][0]
    assert run(line).count("Warning: The column 'Supplier'") == 1
    settled = run(f"{line} --columns ignore=Supplier,ignore=Serial --json")
    assert (settled["data"]["ignored"], settled["warnings"]) == (["Supplier", "Serial"], [])


def test_choose_ranks_the_families_and_draws_them(run):
    line = "choose ball_bearings --family weibull --family exponential --family lomax --of quantile(0.1)"
    table = run(f"{line} --json --plot families.png")["table"]
    fit = bc.fit_mle("weibull", bc.load_dataset("ball_bearings"))
    assert list(table) == ["weibull", "exponential", "lomax"]
    assert table["weibull"]["aicc"] == pytest.approx(fit.aicc)
    assert Path("families.png").stat().st_size
    assert "lomax: no maximum" in run(line)
