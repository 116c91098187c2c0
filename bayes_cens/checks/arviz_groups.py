"""ArviZ's prior and predictive groups, from simulated repetitions of the observed test."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import limits
from .._util.arguments import Array, Seed, whole
from ..bayes import idata, traces
from ..bayes.historical import earlier_sample
from ..bayes.posterior import Posterior
from ..data.records import Records
from ..distributions import Truncated
from ..errors import InputError
from ..joint_prior import JointPrior
from ..likelihood.problem import Problem
from ..model.life import Life
from ..simulation.simulator import Simulator
from .predictive import refuse_if_too_vague

if TYPE_CHECKING:
    from xarray import DataTree

_EXTRAPOLATION = 1.2  # the default `extrapolation_factor` of ArviZ's plot_ppc_censored
_LIFETIMES_AT_ONCE = 500_000
_USE_LIFETIME = "ArviZ's predictive survival curves need uncensored lifetimes. Give var_names='lifetime'."
_USE_EXIT_TIME = "This plot compares uncensored predictive lifetimes with censored times. Give var_names='exit_time'."


def predictive_idata(post: Posterior, replications: int = 500, *, seed: Seed = None) -> DataTree:
    """`post.to_idata()` with `prior`, `prior_predictive` and `posterior_predictive` groups, for ArviZ's plots.

    Each replication simulates the test with its censoring, so it can be compared with the observed data.

    Parameters
    ----------
    post
        A result of `fit_bayes`, under proper priors.
    replications
        How many tests to simulate for each predictive group.
    seed
        The same seed gives the same result. By default, the posterior's seed.

    Returns
    -------
    DataTree
        The predictive groups and `observed_data` have three variables, with one entry for each unit.

        - `exit_time` is when the unit was found failed or last seen working, and `failed` is 1 or 0. Units are in order
          of group and then of time, so an entry is an order statistic. Give these to `arviz.plot_ppc_dist`.
        - `lifetime` is for `arviz.plot_ppc_censored`. Its observed values are the exit times, with their status in
          `constant_data`. Its predictive values are uncensored lifetimes, capped at 1.2 times the last exit time,
          where that plot ends.

        `log_likelihood` has an entry for each unit too, in the data's order, so `arviz.loo` leaves out one unit. The
        dimension `group` becomes `test_group`, as ArviZ's prior-posterior plot takes that name for itself.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> data = bc.LifeData.from_times([2, 3, 5, 9], [1, 1, 1, 0])  # 3 failures in a total time of 19
    >>> model = bc.Model("exponential", priors={"rate": bc.Gamma(2, 1)})
    >>> post = bc.fit_bayes(model, data, "conjugate", seed=1)  # the rate is Gamma(5, 20)
    >>> tree = bc.predictive_idata(post, 50)
    >>> tree["observed_data"]["failed"].values.tolist(), tree["posterior_predictive"]["exit_time"].shape
    ([1, 1, 1, 0], (1, 50, 4))
    """
    import xarray as xr

    if not isinstance(post, Posterior):
        raise InputError("predictive_idata takes a result of fit_bayes.")
    post.problem.refuse_random_exposure("predictive_idata", "Use predictive_check.")
    post.problem.refuse_repairs("predictive_idata", "Use predictive_check.")
    problem, layout, rng = post.problem, post.problem.layout, post.generator(seed)
    simulator, last = Simulator.replaying(problem), problem.rows.last
    n, units = whole("replications", replications, 1, limits.DRAWS), int(last.units.sum())
    limits.check(
        "exit times to store", n * units, limits.EXPANDED, "Ask for fewer replications, or use predictive_check."
    )
    prior = _prior_group(post, n, rng)
    from_prior = traces.theta_of(layout, prior)[0]
    refuse_if_too_vague(from_prior[:, layout.supports.positive])
    from_posterior = post.uncertainty().at_random(n, rng)

    coords: dict[str, Any] = {"unit": np.arange(units)}
    if layout.groups:
        group = np.sort(np.repeat(last.group, last.units))
        coords["unit_group"] = "unit", np.array(layout.groups)[group]
    tree, observed = post.to_idata(), _by_unit(last)
    tree["prior"] = prior
    tree["observed_data"], status = (xr.Dataset(group, coords) for group in _times_and_status(last, observed))
    tree["constant_data"] = status.merge(tree["constant_data"].to_dataset()) if "constant_data" in tree else status
    draws = {"prior_predictive": from_prior, "posterior_predictive": from_posterior}
    simulated = {
        name: [_by_unit(rows.last) for _, rows in simulator.stacks(theta, n, rng)] for name, theta in draws.items()
    }
    for name, theta in draws.items():
        tests = {key: np.concatenate([stack[key] for stack in simulated[name]]) for key in observed}
        tests[idata.OBSERVED] = _capped(_lifetimes(problem, theta, rng), _EXTRAPOLATION * observed["exit_time"].max())
        tree[name] = xr.Dataset(_predictive(last, tests), coords | {"chain": [0], "draw": np.arange(n)})
    return tree.map_over_datasets(
        lambda dataset: dataset.rename(group="test_group") if "group" in dataset.dims else dataset
    )


def _prior_group(post: Posterior, n: int, rng: np.random.Generator) -> Any:
    """Draws of every variable of `to_pymc`'s model."""
    import pymc as pm
    import xarray as xr

    from ..bayes.backends.pymc.native import build

    if post.model.earlier:  # PyMC cannot draw from the potential that holds those tests
        sample = earlier_sample(post.problem, post.density, rng)
        chosen = rng.choice(len(sample.flat), (1, n), p=sample.weights)
        extras = {name: values.ravel()[chosen] for name, values in sample.extras.items()}
        return xr.Dataset(*idata.pymc_variables(post.problem.layout, post.prior, sample.flat[chosen], extras))
    if not post.prior.proper:
        post.prior.sample(rng, 1)  # raises a clear error, which PyMC would hide
    model = build(post.problem, JointPrior(post.prior.assignments))  # without Jeffreys' factor, as in `prior_draws`
    parameters = [variable.name for variable in (*model.free_RVs, *model.deterministics)]
    return pm.sample_prior_predictive(n, model=model, var_names=parameters, random_seed=rng)["prior"].to_dataset()


def _row_of_each_unit(rows: Records) -> Array:
    """Each unit's row, shape (tests, units), in order of group and exit time. Every test has the same units."""
    order = np.lexsort((~rows.failed, rows.exit_time, rows.group, rows.test))
    return np.repeat(order, rows.units[order]).reshape(rows.n_tests, -1)


def _by_unit(rows: Records) -> dict[str, Array]:
    """Each unit's exit time and whether it failed, both of shape (tests, units)."""
    row = _row_of_each_unit(rows)
    return {"exit_time": rows.exit_time[row], "failed": rows.failed[row].astype(np.int8)}


def _lifetimes(problem: Problem, theta: Array, rng: np.random.Generator) -> Array:
    """A new lifetime for each unit, in its conditions and within its truncation window, shape (draws, units)."""
    units, lifetimes = problem.rows.last.take(_row_of_each_unit(problem.rows.last)[0]), []
    life, step = Life.of(problem.layout, units.x), max(1, _LIFETIMES_AT_ONCE // len(units))
    for some in np.split(theta, range(step, len(theta), step)):
        untruncated = life.at(some, units.group)
        observable = Truncated(untruncated, *units.window) if units.is_truncated else untruncated
        with np.errstate(over="ignore"):
            lifetimes.append(np.exp(observable.random_log_times((len(some), len(units)), rng)))
    return np.concatenate(lifetimes)


def _capped(lifetimes: Array, cap: float) -> Array:
    """The lifetimes, with those past `cap` moved to distinct values just below it.

    ArviZ drops later values and merges equal ones, such as the infinite lives of cured units. It then rescales the
    curve to the rest, so that a survival probability of 0.9 can be drawn as 0.
    """
    return np.asarray(np.minimum(lifetimes, cap * (1 - 1e-14 * np.arange(1, lifetimes.shape[1] + 1))))


def _times_and_status(rows: Records, observed: dict[str, Array]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The variables of `observed_data`, and the status that ArviZ looks for under the same names in `constant_data`."""
    from ..bayes.arviz_warnings import SURVIVAL_CURVES, warning_on_read

    (time,), (failed,), fault = observed["exit_time"], observed["failed"], _kaplan_meier_fault(rows)
    advice = f"ArviZ's Kaplan-Meier curve is wrong for these data: {fault}. Use bc.survival_curve or bc.plots.survival."
    status = warning_on_read("unit", failed, {SURVIVAL_CURVES: advice} if fault else {})
    times = {"exit_time": ("unit", time), "failed": ("unit", failed), idata.OBSERVED: ("unit", time)}
    return times, {"exit_time": status, idata.OBSERVED: status}


def _kaplan_meier_fault(rows: Records) -> str | None:
    """Why a Kaplan-Meier curve of the exit times would be wrong even at those times, if it would."""
    entry, end = rows.window
    if rows.is_resumed is not None:
        return (
            "the predicted lifetimes are conditional on each unit's survival to its last row, and use that row's "
            "conditions"
        )
    if entry.any() or np.isfinite(end).any():
        return "it ignores late entry and right truncation"
    exits, failures = np.unique(rows.exit_time), rows.take(rows.failed)
    if np.any(np.searchsorted(exits, failures.upper) > np.searchsorted(exits, failures.lower, "right")):
        return "it puts each failure at the end of its interval, although other units leave within that interval"
    return None


def _predictive(rows: Records, tests: dict[str, Array]) -> dict[str, Any]:
    """The variables of a predictive group. Each warns if it is given to a plot that needs another variable."""
    from ..bayes.arviz_warnings import SURVIVAL_CURVES, UNCENSORED_CHECKS, warning_on_read

    of_lifetimes: dict[tuple[str, ...], str] = {} if rows.exact.all() else {UNCENSORED_CHECKS: _USE_EXIT_TIME}
    return {
        name: warning_on_read(
            (*idata.DRAW, "unit"),
            values[None],
            of_lifetimes if name == idata.OBSERVED else {SURVIVAL_CURVES: _USE_LIFETIME},
        )
        for name, values in tests.items()
    }
