"""A study's progress on disk."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from .._util.arguments import Array
from .._util.files import PathLike, check_writable, write_atomically
from ..errors import FileError
from ..saving import envelope, specs
from .design import StudyDesign
from .measures import MEASURES

# The oldest version whose tallies can be continued. It is part of every identity, so raising it strands checkpoints.
_SINCE = "0.1.0"


def identity(design: StudyDesign) -> str:
    """A digest of the design, which changes with anything that changes what the table measures."""
    return envelope.digest([_SINCE, design.batch, design.spec()])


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


def resume(saved: specs.Spec, name: str, path: PathLike) -> tuple[int, list[Array]]:
    """The number of tasks done, and each cell's moments."""
    if saved["study"] != name:
        raise FileError(
            f"{path} is the checkpoint of a different study: the design, estimators, replications or seed "
            "differ. Delete it, or choose another path."
        )
    by_cell = list(map(specs.array, saved["tallies"]))
    # Measures that were added since it was written have no replications yet.
    return saved["done"], [np.pad(tally, [(0, 0)] * 3 + [(0, len(MEASURES) - tally.shape[-1])]) for tally in by_cell]


def write(path: PathLike, name: str, seed: int | None, done: int, tallies: list[Array]) -> None:
    write_atomically(
        path,
        envelope.wrap(
            "checkpoint",
            {"study": name, "seed": seed, "done": done, "tallies": list(map(specs.numbers, tallies))},
        ),
    )
