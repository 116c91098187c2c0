"""Runs a tape in numba. Only the graphs' own straight-line code is generated; their slopes come from `formulas`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numba.extending import register_jitable

from ..._util.arguments import Array
from ...formulas import compiled
from ...formulas.kernels import with_derivatives
from ...formulas.nodes import Node
from .tape import (
    ARGUMENT,
    BACKWARD,
    BOTH,
    COEFFICIENT,
    ENTRY_WIDTH,
    FORWARD,
    GRAPH,
    MODE,
    N_ARGUMENTS,
    N_ENTRIES,
    ROW_HEAD,
    SOURCE,
    START,
    STEP_WIDTH,
    STOP,
    TARGET,
    WEIGHT,
    arguments,
)


def source_of(graphs: Sequence[Node]) -> str:
    """`evaluate(which, arguments, results)`, which gives a graph's value and then its slope in each parameter."""
    lines = ["def evaluate(which, arguments, results):"]
    for which, graph in enumerate(graphs):
        parameters, inputs = arguments(graph)
        statements, outputs = compiled.scalar_statements(with_derivatives(graph, parameters, 1), f"g{which}_")
        reads = [f"{name} = arguments[{k}]" for k, name in enumerate([*parameters, *inputs])]
        writes = [f"results[{k}] = {output}" for k, output in enumerate(outputs)]
        lines += [
            f"    if which == {which}:",
            *(f"        {line}" for line in [*reads, *statements, *writes, "return"]),
        ]
    return "\n".join(lines)


def sweeper(graphs: Sequence[Node]) -> Callable[[Array, Array, Array], Array]:
    """The function for numba to compile."""
    scope: dict[str, Any] = compiled.SCOPE | {"__name__": __name__}
    exec(source_of(graphs), scope)  # generated names and numbers only
    evaluate = register_jitable(error_model="numpy", forceinline=True)(scope["evaluate"])
    most_arguments = max(len(graph.variables) for graph in graphs)

    def sweep(z: Array, seeds: Array, tape: Array) -> Array:
        """The values, and then the slope of seeds @ values in each. The total is left out if its seed is 0."""
        n = len(seeds)
        state = np.zeros(2 * n)  # the slope of value i is at n + i
        for i in range(len(z)):
            state[i] = z[i]
        for i in range(n):
            state[n + i] = seeds[i]
        given, results = np.zeros(most_arguments), np.zeros(1 + most_arguments)

        for step in range(1, 1 + STEP_WIDTH * int(tape[0]), STEP_WIDTH):
            graph, mode, n_arguments = int(tape[step + GRAPH]), int(tape[step + MODE]), int(tape[step + N_ARGUMENTS])
            row, stop = int(tape[step + START]), int(tape[step + STOP])
            if mode == BOTH and seeds[n - 1] == 0:
                continue
            while row < stop:
                target, weight = int(tape[row + TARGET]), tape[row + WEIGHT]
                first_entry = row + ROW_HEAD + n_arguments
                next_row = first_entry + ENTRY_WIDTH * int(tape[row + N_ENTRIES])
                for k in range(n_arguments):
                    given[k] = tape[row + ROW_HEAD + k]
                entry = first_entry
                while entry < next_row:
                    given[int(tape[entry + ARGUMENT])] += tape[entry + COEFFICIENT] * state[int(tape[entry + SOURCE])]
                    entry += ENTRY_WIDTH

                evaluate(graph, given, results)

                if mode != BACKWARD:
                    state[target] += weight * results[0]
                if mode != FORWARD:
                    passed_back, entry = weight * state[n + target], first_entry
                    while entry < next_row:
                        slope = tape[entry + COEFFICIENT] * results[1 + int(tape[entry + ARGUMENT])]
                        state[n + int(tape[entry + SOURCE])] += passed_back * slope
                        entry += ENTRY_WIDTH
                row = next_row
        return state

    return sweep
