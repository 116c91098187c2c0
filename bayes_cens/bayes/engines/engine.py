"""What the rest of the library needs to know of an engine."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from ... import limits
from ..._util.arguments import Array, whole
from ...errors import EngineError, InputError, unknown
from ..sample import Sample


class UnservedSampleError(EngineError):
    """The engine supports the model, but not these data. A study counts such tests, as it counts those with no MLE."""


def checked_draws(draws: int, n_parameters: int) -> int:
    """The option `draws` of an engine without chains."""
    draws = whole("draws", draws, 100, limits.DRAWS)
    limits.check("values to store (draws x parameters)", draws * n_parameters, limits.CELLS, "Lower draws=.")
    return draws


def checked_chains(draws: int, tune: int, chains: int, n_parameters: int, least_tune: int) -> tuple[int, int, int]:
    draws, tune = whole("draws", draws, 4, limits.DRAWS), whole("tune", tune, least_tune, limits.DRAWS)
    total = (chains := whole("chains", chains, 1, 1000)) * (draws + tune)
    limits.check("draws", total, limits.DRAWS, "Lower draws=, tune= or chains=.")
    limits.check("values to store (draws x parameters)", total * n_parameters, limits.CELLS, "Lower draws=.")
    return draws, tune, chains


def describe_chains(sample: Sample, seed: int, title: str = "NUTS") -> str:
    (chains, draws, _), info = sample.theta.shape, sample.info
    start = f", seed {seed}, started from {info['start_note']}" if "start" in info else ""
    return f"{info.get('title', title)}: {chains} chains of {draws:,} draws{start}"


@dataclass(frozen=True)
class Engine:
    """A way to draw from any `LogPosterior`, or to refuse it with an `EngineError` that names another.

    Attributes
    ----------
    run
        `(problem, posterior, seed, progress, **options) -> Sample`, whose draws are whole points. Its keyword-only
        arguments are the options.
    compared_as
        The options that `compare_methods` runs it with, by the label of their rows.
    chosen_by
        An option that selects this engine over the plain one of its `method`.
    tests_per_task, in_studies
        How many fits make about half a second of a study's work, and the options that it adds to each.
    run_together, only_alone
        `(stack, rng, **options)`, which yields some of the stack's tests at a time, with their draws as one `Sample`.
        Tests that it leaves out are given to `run`, and so are all of them under an option's value in `only_alone`.
    """

    method: str
    run: Callable[..., Sample]
    compared_as: Mapping[str, dict[str, Any]]
    describe: Callable[[Sample, int], str] = describe_chains
    chosen_by: str | None = None
    tests_per_task: int = 4
    in_studies: dict[str, Any] = field(default_factory=dict)
    run_together: Callable[..., Iterator[tuple[Array, Sample]]] | None = None
    only_alone: dict[str, Any] = field(default_factory=dict)

    def stacks(self, options: Mapping[str, Any]) -> bool:
        is_allowed = all(options.get(name) != value for name, value in self.only_alone.items())
        return self.run_together is not None and is_allowed

    def check(self, options: Mapping[str, Any]) -> None:
        parameters = inspect.signature(self.run).parameters.values() if options else ()
        valid = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
        passes_on = any(p.kind is p.VAR_KEYWORD for p in parameters)
        if not passes_on and (stray := [name for name in options if name not in valid]):
            raise InputError(unknown(f"option of method={self.method!r}:", stray[0], valid))
