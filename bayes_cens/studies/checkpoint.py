"""A study's progress on disk."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._util.arguments import Array
from .._util.files import PathLike, check_writable, write_atomically
from ..bayes.summaries.function_loss import FunctionLoss
from ..errors import FileError
from ..saving import envelope, specs
from . import fingerprint
from .design import StudyDesign
from .measures import MEANS, Tally
from .medians import Central

# The oldest version whose tallies can be continued. It is in every identity: raising it invalidates checkpoints.
_SINCE = "0.1.0"


def identity(design: StudyDesign) -> str:
    """A digest of the design, which changes with anything that changes what the table measures."""
    return envelope.digest([_SINCE, design.batch, design.spec()])


type Fingerprints = dict[str, list[str]]


def fingerprints(design: StudyDesign) -> Fingerprints:
    """Digests of each of the user's functions, which `identity` knows only by name."""
    functions = {f"estimator {e.label}": e.source for e in design.estimators if e.own is not None}
    if isinstance(design.loss, FunctionLoss):
        functions[f"loss {design.loss}"] = design.loss.function
    return {name: fingerprint.fingerprints(function) for name, function in functions.items()}


def unchanged(before: Fingerprints, design: StudyDesign) -> Fingerprints:
    """The digests, with an empty one for any value that the functions have changed themselves, such as a counter."""
    now = fingerprints(design)
    return {
        name: [old if old == new else "" for old, new in zip(digests, now[name], strict=False)]
        for name, digests in before.items()
    }


def _agree(saved: list[str], now: list[str]) -> bool:
    return len(saved) == len(now) and all(old in ("", new) for old, new in zip(saved, now, strict=True))


def as_begun(design: StudyDesign, saved: specs.Spec) -> StudyDesign:
    """The design with the task size that the checkpoint used, which is smaller if it predates stacked sampling."""
    alone = replace(design, batch=min(estimator.tests_per_task(can_stack=False) for estimator in design.estimators))
    return alone if identity(alone) == saved["study"] else design


def read(path: PathLike) -> specs.Spec | None:
    if not Path(path).expanduser().exists():
        check_writable(path)
        return None
    sealed = envelope.unwrap(envelope.read_bytes(path), path)
    if sealed["kind"] != "checkpoint":
        raise FileError(f"{path} is a saved {sealed['kind']}, not a checkpoint. Choose another path.")
    return dict(sealed["content"])


def resume(saved: specs.Spec, name: str, functions: Fingerprints, path: PathLike) -> tuple[int, list[Tally]]:
    """The number of tasks done, and each cell's totals."""
    if saved["study"] != name:
        raise FileError(
            f"{path} is the checkpoint of a different study: the design, estimators, replications or seed "
            "differ. Delete it, or choose another path."
        )
    if changed := [what for what, digests in functions.items() if not _agree(saved["functions"][what], digests)]:
        raise FileError(
            f"{path} is the checkpoint of a different study: the {changed[0]} has changed, in its code or in a "
            "variable or function that it uses. Restore the function, delete the file, or choose another path."
        )
    details = saved.get("details") or [{}] * len(saved["tallies"])
    return saved["done"], list(map(_tally_from, map(specs.array, saved["tallies"]), details))


def _tally_from(moments: Array, details: specs.Spec) -> Tally:
    """Measures that were added since the checkpoint was written have no replications yet."""
    errors = [Central(specs.array(values), below, above) for values, below, above in details.get("errors", ())]
    return Tally(
        np.pad(moments, [(0, 0)] * 3 + [(0, len(MEANS) - moments.shape[-1])]),
        errors or [Central()] * (moments.shape[1] * moments.shape[2]),
        {tuple(key): tuple(value) for key, value in details.get("messages", ())},
    )


def details_of(tally: Tally) -> specs.Spec:
    """A tally's absolute errors and messages, for saving."""
    errors = [[specs.numbers(values), below, above] for values, below, above in tally.absolute_errors]
    return {"errors": errors, "messages": list(tally.messages.items())}


def write(path: PathLike, name: str, seed: int | None, done: int, moments: Sequence[Array], **further: Any) -> None:
    content = {"study": name, "seed": seed, "done": done, "tallies": list(map(specs.numbers, moments)), **further}
    write_atomically(path, envelope.wrap("checkpoint", content))
