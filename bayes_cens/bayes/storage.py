"""A posterior as netCDF: ArviZ's groups, and one more with the raw draws and a JSON description."""

from __future__ import annotations

import io
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._util.files import PathLike, write_atomically
from .._util.progress import clocked
from ..joint_prior import JointPrior
from ..joint_prior.assignment import Assignment
from ..joint_prior.defaults.pseudo_failures import left_censored
from ..lifetimes import Lifetime
from ..saving import envelope, specs
from .sample import Check, Sample

_GROUP = "bayes_cens"
_PSEUDO_FAILURES = "PseudoFailures"


@clocked("Saving")
def save(post: Any, tree: Any, path: PathLike) -> Path:
    """Write a `Posterior`, with ArviZ's groups in `tree`."""
    import xarray as xr

    sample = post.sample
    # The priors are stored as they were used, so a change to the defaults cannot alter a saved result.
    priors = [[a.name, specs.prior_spec(a.prior), a.positions, a.positive, a.default] for a in post.prior.assignments]
    if (rows := post.prior.pseudo_failures) is not None:
        # They are listed among the priors, so that an older reader asks for an upgrade.
        columns = {name: getattr(rows, name).tolist() for name in ("group", "upper", "count", "x")}
        priors.append([_PSEUDO_FAILURES, {"class": _PSEUDO_FAILURES, "arguments": columns}, [], False, True])
    content = specs.problem_spec(post.problem) | {"priors": priors, "names": post.names}
    content |= {"method": post.method, "seed": post.seed, "options": post.options, "markov": sample.markov}
    content["run"] = json.dumps([sample.info, sample.checks], default=lambda value: value.item())  # may hold infinities
    arrays = {"theta": sample.theta, "log_weights": sample.log_weights, "ess": sample.ess}
    arrays |= {f"extras.{name}": values for name, values in sample.extras.items()}
    arrays |= {f"stats.{name}": values for name, values in sample.stats.items()}
    variables = {name: ([f"{name}_{axis}" for axis in range(a.ndim)], a) for name, a in arrays.items() if a is not None}
    tree[_GROUP] = xr.Dataset(variables, attrs={"description": envelope.wrap("posterior", content, post.versions)})
    tree.attrs["bayes_cens_format"] = envelope.FORMAT
    return write_atomically(path, envelope.with_trailer(bytes(tree.to_netcdf(engine="h5netcdf"))))


def restore(netcdf: bytes, path: PathLike, families: Sequence[Lifetime]) -> dict[str, Any]:
    """The fields of the saved `Posterior`."""
    import xarray as xr

    envelope.check_self_contained(netcdf, path)
    with xr.open_dataset(io.BytesIO(netcdf), engine="h5netcdf", group=_GROUP) as dataset:
        arrays = {str(name): values.to_numpy() for name, values in dataset.items()}
        sealed = envelope.unwrap(dataset.attrs["description"], path)
    content = sealed["content"]
    problem = specs.problem_from(content, families).with_effects
    assignments, pseudo_failures = [], None
    for name, spec, positions, _, default in content["priors"]:
        if spec.get("class") == _PSEUDO_FAILURES:
            pseudo_failures = left_censored(**spec["arguments"])
        else:
            assignments.append(Assignment.of(name, specs.prior_from(spec), positions, problem.layout, default))
    prior = JointPrior(assignments, pseudo_failures)
    extras, stats = (
        {name.removeprefix(kind): a for name, a in arrays.items() if name.startswith(kind)}
        for kind in ("extras.", "stats.")
    )
    info, checks = json.loads(content["run"])
    sample = Sample(
        arrays["theta"],
        content["markov"],
        arrays.get("log_weights"),
        arrays.get("ess"),
        extras,
        stats,
        info,
        tuple(Check(*c) for c in checks),
    )
    fields = {key: content[key] for key in ("method", "seed", "options")}
    return {"problem": problem, "prior": prior, "sample": sample, "versions": sealed["versions"], **fields}
