"""ArviZ's prior and predictive groups, from tests that are run again with their censoring."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import limits
from .._util.arguments import Array, Seed, generator, whole
from ..bayes import idata, traces
from ..bayes.historical import earlier_sample
from ..bayes.posterior import Posterior
from ..data.records import Records
from ..errors import InputError
from ..simulation.simulator import Simulator
from .predictive import refuse_if_too_vague

if TYPE_CHECKING:
    from xarray import DataTree


def predictive_idata(post: Posterior, replications: int = 500, *, seed: Seed = None) -> DataTree:
    """`post.idata` with `prior`, `prior_predictive` and `posterior_predictive` groups, for ArviZ's plots.

    Each replication runs the test again, censoring included, so it compares like with like.

    Parameters
    ----------
    post
        A result of `fit_bayes`, under proper priors.
    replications
        How many tests to simulate for each predictive group.
    seed
        The same seed gives the same result. By default, the posterior's own.

    Returns
    -------
    DataTree
        The predictive groups and `observed_data` have one entry for each unit: `exit_time`, when it was found failed
        or last seen working, and `failed`, 1 or 0. Units are in order of group and then of time, so an entry is an
        order statistic, and LOO-PIT does not apply. The dimension `group` becomes `test_group`, as ArviZ's
        prior-posterior plot takes that name for itself.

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
    post.warned()
    problem, layout, rng = post.problem, post.problem.layout, generator(post.seed if seed is None else seed)
    n, units = whole("replications", replications, 1, limits.DRAWS), int(problem.rows.count.sum())
    limits.check("numbers to keep", n * units, limits.EXPANDED, "Ask for fewer replications, or use predictive_check.")
    prior = _prior_group(post, n, rng)
    from_prior = traces.theta_of(layout, prior)[0]
    refuse_if_too_vague(from_prior[:, layout.supports.positive])
    from_posterior = post.uncertainty().at_random(n, rng)

    coords: dict[str, Any] = {"unit": np.arange(units)}
    if layout.groups:
        group = np.sort(np.repeat(problem.rows.group, problem.rows.count.astype(np.int64)))
        coords["unit_group"] = "unit", np.array(layout.groups)[group]
    tree, simulator = post.idata.copy(), Simulator.replaying(problem)
    tree["prior"] = prior
    tree["observed_data"] = xr.Dataset({name: ("unit", a[0]) for name, a in _by_unit(problem.rows).items()}, coords)
    for name, theta in (("prior_predictive", from_prior), ("posterior_predictive", from_posterior)):
        stacks = [_by_unit(rows) for _, rows in simulator.stacks(theta, n, rng)]
        tests = {key: np.concatenate([stack[key] for stack in stacks])[None] for key in stacks[0]}
        variables = {key: (("chain", "draw", "unit"), values) for key, values in tests.items()}
        tree[name] = xr.Dataset(variables, coords | {"chain": [0], "draw": np.arange(n)})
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
        post.prior.sample(rng, 1)  # for its refusal, which PyMC would bury
    model = build(post.problem, post.prior)
    parameters = [variable.name for variable in (*model.free_RVs, *model.deterministics)]
    return pm.sample_prior_predictive(n, model=model, var_names=parameters, random_seed=rng)["prior"].to_dataset()


def _by_unit(rows: Records) -> dict[str, Array]:
    """Each unit's exit time and whether it failed, both of shape (tests, units). Every test has the same units."""
    failed = rows.failed
    time = np.where(failed, rows.upper, rows.lower)
    order = np.lexsort((~failed, time, rows.group, rows.test))
    row_of_unit = np.repeat(order, rows.count[order].astype(np.int64)).reshape(rows.n_tests, -1)
    return {"exit_time": time[row_of_unit], "failed": failed[row_of_unit].astype(np.int8)}
