"""Maximum likelihood, studies and planning, against surpyval, lifelines and SciPy."""

from functools import cache

import lifelines
import numpy as np
import pandas as pd
import surpyval
from scipy import stats

import bayes_cens as bc

from .timing import Row, in_new_process, peak_bytes, race, shown

PLAN = bc.ProgressiveTypeII("19*0,25")
WEIBULL, GENEXP = {"shape": 1.5, "scale": 100.0}, {"shape": 1.5, "rate": 2.0}


def unit_rows(data):
    return pd.DataFrame(
        {
            "time": np.repeat(data.lower, data.count),
            "status": np.repeat(np.isfinite(data.upper), data.count).astype(int),
        }
    )


@cache
def small_frame():
    return unit_rows(bc.simulate("weibull", WEIBULL, PLAN, seed=1))


def large_frame(rows):
    rng = np.random.default_rng(1)
    life, stop = 100 * rng.weibull(1.5, rows), 130 * rng.weibull(1.5, rows)
    return pd.DataFrame({"time": np.minimum(life, stop), "status": (life <= stop).astype(int)})


def ours(frame):
    fit = bc.fit_mle("weibull", bc.read(frame))
    return fit.estimates.to_numpy(), fit.se


def by_surpyval(frame):
    return surpyval.Weibull.fit(frame.time.to_numpy(), 1 - frame.status.to_numpy()).params[::-1]


def by_lifelines(frame):
    fit = lifelines.WeibullFitter().fit(frame.time, frame.status)
    return fit.rho_, fit.lambda_


def by_scipy(frame):  # it gives no standard errors, which favours it
    return stats.weibull_min.fit(stats.CensoredData.right_censored(frame.time, frame.status == 0), floc=0)[::2]


def against_peers(job, frame, rounds):
    peers = {"surpyval": by_surpyval, "lifelines": by_lifelines, "SciPy": by_scipy}
    for peer in peers.values():
        np.testing.assert_allclose(peer(frame), ours(frame)[0], rtol=1e-3)
    times = race(
        rounds,
        ours=lambda: ours(frame),
        **{name: lambda peer=peer: peer(frame) for name, peer in peers.items()},
    )
    fastest = min(peers, key=times.get)
    return Row(job, shown(times["ours"]), f"{fastest}, {shown(times[fastest])}", times[fastest] / times["ours"], 5)


def small_fit():
    yield against_peers("Weibull MLE with standard errors, 45 units", small_frame(), 40)


def large_fit():
    tenth, whole = large_frame(100_000), large_frame(1_000_000)
    yield against_peers("The same, 1,000,000 distinct rows", whole, 2)
    times = race(7, tenth=lambda: ours(tenth), whole=lambda: ours(whole))
    small, large = peak_bytes(lambda: ours(tenth)), peak_bytes(lambda: ours(whole))
    # Linear growth is a ratio of 10; the allowance is for a table that no longer fits in cache.
    yield Row(
        "Its time",
        shown(times["whole"]),
        f"100,000 rows, {shown(times['tenth'])}",
        times["whole"] / times["tenth"],
        13,
        True,
    )
    yield Row(
        "Its peak memory",
        f"{large / 1e6:.0f} MB",
        f"100,000 rows, {small / 1e6:.1f} MB",
        large / small,
        11,
        True,
    )


def in_surpyval_fits(job, rounds=3):
    """The seconds of a job, and of one surpyval fit of 45 units timed in turn with it."""
    frames = [unit_rows(data) for data in bc.simulate("weibull", WEIBULL, PLAN, replications=40, seed=2)]
    times = race(rounds, ours=job, peer=lambda: [by_surpyval(frame) for frame in frames])
    return times["ours"], times["peer"] / len(frames)


def stacks():
    tests = bc.simulate("weibull", WEIBULL, PLAN, replications=20, seed=1)
    np.testing.assert_allclose(
        bc.fit_many("weibull", tests).estimates, [by_surpyval(unit_rows(data)) for data in tests], rtol=1e-3
    )
    for family, truth in (("genexp", GENEXP), ("weibull", WEIBULL)):

        def job(family=family, truth=truth):
            fits = bc.fit_many(family, bc.simulate(family, truth, PLAN, replications=100_000, seed=1), progress=False)
            assert (fits.status == "maximum").all()

        seconds, one = in_surpyval_fits(job, 5)
        yield Row(
            f"100,000 {family} tests, simulated and fitted, per test",
            shown(seconds / 1e5),
            f"surpyval, {shown(one)}",
            one / seconds * 1e5,
            1000,
        )


def bootstrap_study():
    model, truth = bc.Model("genexp", "rate"), {"shape[A]": 1.5, "shape[B]": 2, "rate": 2}

    def job():
        table = bc.run_study(
            model,
            truth,
            PLAN,
            {"A": 25, "B": 20},
            estimators="boot-p",
            prob=0.9,
            seed=1,
            workers=1,
            progress=False,
        ).table()
        assert np.all(np.abs(table.average - [1.86, 2.57, 2.39]) < 4 * table.average_mcse)

    seconds, one = in_surpyval_fits(job, 1)
    yield Row(
        "Bootstrap study, 1,000 x 1,000, one core",
        shown(seconds),
        f"one surpyval fit, {shown(one)}",
        seconds / one,
        3000,
        True,
    )


def planning():
    def search(n, m, **options):
        return bc.optimal_plan("genexp", {"shape": 2, "rate": 1}, units=n, failures=m, progress=False, **options)

    assert search(25, 12).removals == [0, 0, 0, 13, *[0] * 8]
    seconds, one = in_surpyval_fits(lambda: search(25, 12))
    yield Row(
        "All 2,496,144 plans for n = 25, m = 12",
        shown(seconds),
        f"one surpyval fit, {shown(one)}",
        seconds / one,
        100,
        True,
    )
    small, large = peak_bytes(lambda: search(25, 12)), peak_bytes(lambda: search(30, 15))
    yield Row(
        "Peak memory for 31 times as many plans",
        f"{large / 1e6:.0f} MB",
        f"n = 25, m = 12, {small / 1e6:.0f} MB",
        large / small,
        3,
        True,
    )
    seconds = race(3, ours=lambda: search(200, 50))["ours"]
    yield Row("Local search for n = 200, m = 50", shown(seconds), "one second", seconds, 5, True)


def importing():
    # Names load lazily, so the second job also pays for what a first fit needs.
    codes = {
        "bare": "import bayes_cens",
        "used": "import bayes_cens as bc; bc.read, bc.fit_mle, bc.Model('weibull')",
        "peer": "import surpyval",
    }
    times = race(5, **{name: lambda code=code: in_new_process(code) for name, code in codes.items()})
    for name, job in (
        ("bare", "`import bayes_cens`"),
        ("used", "The same, and loading `read` and `fit_mle`"),
    ):
        yield Row(
            job,
            shown(times[name]),
            f"`import surpyval`, {shown(times['peer'])}",
            times["peer"] / times[name],
            1 if name == "bare" else None,
        )
