"""The loops that a graph is put in: for each row, summed over the rows, and summed for each of many draws."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from ...errors import warn
from ..kernels import as_is, numpy_kernel
from ..nodes import Node, exp, hoist_from, in_order, var
from ..tracing import names
from . import elementary, special
from .machine import Function, compiled
from .vector import INTEGERS, REALS, TRUTHS, WIDTH, Code, Vector, text, where

Vector.FUNCTIONS |= elementary.FUNCTIONS

OFF_VARIABLE = "BAYES_CENS_NO_MACHINE_CODE"

_ARITHMETIC = {"var", "const", "neg", "add", "sub", "mul", "div", "select", "held", "seam", "across_seams"}
_ELEMENTARY = {"exp", "log", "log1p", "expm1", "softplus", "logaddexp", "expit", "log_cdf", "flip", "log1mexp"}
SERVED = {*_ARITHMETIC, *_ELEMENTARY, *special.FUNCTIONS, "gamma_slope"}
MOST_NODES = 1500  # with more nodes, compiling takes seconds
_ELEMENT_NUMBERS = f"<{', '.join(f'i64 {lane}' for lane in range(WIDTH))}>"


def serves(outputs: Sequence[Node], most_nodes: int = MOST_NODES) -> bool:
    """Whether the graphs can run as machine code. Trigonometric functions and numerical integrals cannot."""
    nodes = in_order(outputs)
    return len(nodes) <= most_nodes and all(node.op in SERVED for node in nodes) and can_run()


@cache
def can_run() -> bool:
    """Whether this process uses machine code. It decides once, by a trial, and warns if the trial fails."""
    if os.environ.get(OFF_VARIABLE, "") not in ("", "0"):
        return False
    try:
        result = np.zeros(1)
        each_row((exp(var("x")),), ("x",))(1, 1, np.ones(1), result)
        if not np.isclose(result[0], np.exp(1)):
            raise ArithmeticError(f"it gave {result[0]} for exp(1)")
    except Exception as error:  # llvmlite may be missing or changed, or the system may forbid executable memory
        warn(
            f"Machine code cannot run here ({type(error).__name__}: {error}), so bayes_cens uses NumPy instead. The "
            f"results are as accurate, but large fits are slower. Set {OFF_VARIABLE}=1 to silence this warning.",
            UserWarning,
        )
        return False
    return True


@cache  # a function's code lasts only as long as the function
def each_row(outputs: tuple[Node, ...], variables: tuple[str, ...]) -> Function:
    """`(n_rows, stride, given, results)`: results[j, row] is output j at given[:, row]. Lines are `stride` apart."""
    code = Code()
    with _counting(code, "0", "%n_rows", WIDTH) as row:
        within = _within(code, row, "%n_rows")
        given = [_load(code, _place(code, "%given", k, "%stride", row), within) for k in range(len(variables))]
        for j, result in enumerate(_run(outputs, variables, given)):
            _store(code, result, _place(code, "%results", j, "%stride", row), within)
    return compiled(code, ("n_rows", "stride"), ("given", "results"))


@cache
def totals(outputs: tuple[Node, ...], of_rows: tuple[str, ...], of_strata: tuple[str, ...]) -> Function:
    """`(n_strata, n_rows, ranges, numbers, by_row, sums)`: sums[s, j] is output j's sum over the rows of stratum s.

    Those run from ranges[s, 0] to ranges[s, 1], as floats. The variables are by_row[k, row] and numbers[s, k].
    """
    code = Code()
    rest, common = hoist_from(outputs, of_strata, "common")
    sums = [_Sum(code) for _ in outputs]
    with _counting(code, "0", "%n_strata") as stratum:
        ends = [code.value(f"load double, ptr {_place(code, '%ranges', stratum, 2, k)}") for k in (0, 1)]
        start, stop = (code.value(f"fptosi double {end} to i64") for end in ends)
        numbers = [_spread(code, _place(code, "%numbers", stratum, len(of_strata), k)) for k in range(len(of_strata))]
        shared = _run(common, of_strata, numbers)
        for running in sums:
            running.set(0.0)
        n_masked = code.value(f"and i64 {code.value(f'sub i64 {stop}, {start}')}, {WIDTH - 1}")
        whole = code.value(f"sub i64 {stop}, {n_masked}")  # only the rows past these need a mask
        for first, last in ((start, whole), (whole, stop)):
            with _counting(code, first, last, WIDTH) as row:
                within = None if last == whole else _within(code, row, last)
                given = [_load(code, _place(code, "%by_row", k, "%n_rows", row), within) for k in range(len(of_rows))]
                terms = _run(rest, [*of_rows, *names("common", len(common))], [*given, *shared])
                for running, term in zip(sums, terms, strict=True):
                    running.add(term, within)
        for j, running in enumerate(sums):
            code.lines.append(f"store double {running.total}, ptr {_place(code, '%sums', stratum, len(sums), j)}")
    return compiled(code, ("n_strata", "n_rows"), ("ranges", "numbers", "by_row", "sums"))


@cache
def summed_over_rows(graph: Node, of_rows: tuple[str, ...], of_draws: tuple[str, ...]) -> Function:
    """`(n_strata, n_draws, edges, by_row, by_draw, sums)`: sums[s, draw] is the graph's sum over stratum s.

    Its rows run from edges[s] to edges[s + 1]. The variables are by_row[row, k] and by_draw[k, s, draw].
    """
    code = Code()
    total, size = _Sum(code), code.value("mul i64 %n_strata, %n_draws")
    with _counting(code, "0", "%n_strata") as stratum:
        first, last = (code.value(f"load i64, ptr {_place(code, '%edges', k, 1, stratum)}") for k in (0, 1))
        with _counting(code, "0", "%n_draws", WIDTH) as draw:
            within, at = _within(code, draw, "%n_draws"), _index(code, stratum, "%n_draws", draw)
            drawn = [_load(code, _place(code, "%by_draw", k, size, at), within) for k in range(len(of_draws))]
            total.set(0.0)
            with _counting(code, first, last) as row:
                places = (_place(code, "%by_row", row, len(of_rows), k) for k in range(len(of_rows)))
                row_values = [_spread(code, place) for place in places]
                total.add(*_run([graph], [*of_rows, *of_draws], [*row_values, *drawn]))
            _store(code, total.value, _place(code, "%sums", 0, 0, at), within)
    return compiled(code, ("n_strata", "n_draws"), ("edges", "by_row", "by_draw", "sums"))


class _Sum:
    """A running sum in each element of a vector. It must be made before any loop."""

    def __init__(self, code: Code):
        self.code, self.place = code, code.value(f"alloca {REALS}")
        self.set(0.0)

    @property
    def value(self) -> Vector:
        return self.code.vector(f"load {REALS}, ptr {self.place}")

    def set(self, value: Any) -> None:
        self.code.lines.append(f"store {REALS} {text(value, REALS)}, ptr {self.place}")

    def add(self, term: Any, within: Vector | None = None) -> None:
        before = self.value
        self.set(before + term if within is None else where(within, before + term, before))

    @property
    def total(self) -> str:
        """The sum of the elements, taken in pairs, which is quicker than in a row and as reproducible."""
        value, width = self.value.name, WIDTH
        while width > 1:
            kind, width = f"<{width} x double>", width // 2
            masks = (", ".join(f"i32 {first + k}" for k in range(width)) for first in (0, width))
            low, high = (
                self.code.value(f"shufflevector {kind} {value}, {kind} poison, <{width} x i32> <{mask}>")
                for mask in masks
            )
            value = self.code.value(f"fadd <{width} x double> {low}, {high}")
        return self.code.value(f"extractelement <1 x double> {value}, i64 0")


def _run(outputs: Sequence[Node], variables: Sequence[str], values: Sequence[Vector]) -> tuple[Any, ...]:
    with np.errstate(all="ignore"):  # for the constant terms
        return numpy_kernel(outputs, variables, (), log_cdf=elementary.log_cdf, **special.FUNCTIONS)(as_is, *values)


@contextmanager
def _counting(code: Code, start: str, stop: str, step: int = 1) -> Iterator[str]:
    """What is written inside runs for each number in `range(start, stop, step)`."""
    loop = f"loop{len(code.lines)}"
    code.lines += [f"br label %{loop}.before", f"{loop}.before:", f"br label %{loop}", f"{loop}:"]
    count = code.value(f"phi i64 [{start}, %{loop}.before], [%{loop}.next, %{loop}.again]")
    goes_on = code.value(f"icmp slt i64 {count}, {stop}")
    code.lines += [f"br i1 {goes_on}, label %{loop}.body, label %{loop}.after", f"{loop}.body:"]
    yield count
    code.lines += [f"br label %{loop}.again", f"{loop}.again:", f"%{loop}.next = add i64 {count}, {step}"]
    code.lines += [f"br label %{loop}", f"{loop}.after:"]


def _index(code: Code, line: Any, stride: Any, column: Any) -> str:
    return code.value(f"add i64 {code.value(f'mul i64 {line}, {stride}')}, {column}")


def _place(code: Code, table: str, line: Any, stride: Any, column: Any) -> str:
    """The address of table[line x stride + column], for numbers of eight bytes."""
    return code.value(f"getelementptr i64, ptr {table}, i64 {_index(code, line, stride, column)}")


def _within(code: Code, start: str, stop: str) -> Vector:
    """A mask of the vector elements that are before `stop`. The others are neither read nor written."""
    left = code.spread(code.value(f"sub i64 {stop}, {start}"), INTEGERS)
    return code.vector(f"icmp slt {INTEGERS} {_ELEMENT_NUMBERS}, {left.name}", TRUTHS)


def _spread(code: Code, place: str) -> Vector:
    return code.spread(code.value(f"load double, ptr {place}"))


def _load(code: Code, place: str, within: Vector | None) -> Vector:
    if within is None:
        return code.vector(f"load {REALS}, ptr {place}, align 8")
    arguments = ("ptr", place), ("i32", "8"), (TRUTHS, within), (REALS, 1.0)
    return code.vector(code.built_in(f"masked.load.v{WIDTH}f64.p0", REALS, *arguments))


def _store(code: Code, value: Any, place: str, within: Vector) -> None:
    arguments = (REALS, text(value, REALS)), ("ptr", place), ("i32", "8"), (TRUTHS, within)
    code.lines.append(code.built_in(f"masked.store.v{WIDTH}f64.p0", "void", *arguments))
