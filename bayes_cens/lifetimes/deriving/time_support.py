"""The times at which a unit can fail: all positive times, unless a formula holds only between two ends."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._util.arguments import Array, number
from ...errors import InputError, unknown
from ...formulas import nodes as n
from ...formulas import rewrites
from ...formulas.nodes import ZERO, Node, call, const
from ..parameters import POSITIVE, ParameterSpec
from .probing import Y, evaluated, ordinary

_NEAR, _NEARER = 1e-3, 1e-12  # distances from a possible end, in log time
_PLUNGE = 2.0  # the fall of a log-probability between those two that marks an end


class TimeSupport(NamedTuple):
    """The logs of the support's ends. Each is a constant, a parameter's variable, or None for 0 or infinity."""

    lower: Node | None = None
    upper: Node | None = None

    @classmethod
    def declared(cls, support: Any, specs: Sequence[ParameterSpec]) -> TimeSupport:
        if isinstance(support, str) or np.shape(support) != (2,):
            raise InputError(f"support must be a pair of times or parameters, such as (0, 1); got {support!r}.")
        positive = {spec.name: n.var(f"u{j}") for j, spec in enumerate(specs) if spec.support == POSITIVE}

        def log_of(end: Any, none: float) -> Node | None:
            if not isinstance(end, str):
                return None if end in (none, None) else const(math.log(number("support", end, positive=True)))
            if end not in positive:
                raise InputError(unknown("positive parameter in support", end, positive))
            return positive[end]

        ends = cls(log_of(support[0], 0), log_of(support[1], math.inf))
        first, last = (None if end is None else n.constant_value(end) for end in ends)
        if first is not None and last is not None and first >= last:
            raise InputError(f"The support's lower end must be less than its upper end; got {support!r}.")
        return ends

    @classmethod
    def shown_by(cls, formulas: dict[str, Node], specs: Sequence[ParameterSpec], likely: TimeSupport) -> TimeSupport:
        """The support that the formulas imply. The ends tried are t = 1, each positive parameter and `likely`'s.

        An end is where a probability falls to 0, or beyond which a density is NaN.
        """
        u = ordinary(len(specs))[0]
        candidates = {ZERO: 0.0} | {n.var(f"u{j}"): u[j] for j, spec in enumerate(specs) if spec.support == POSITIVE}
        candidates |= {bound: float(value) for bound, value in zip(likely, likely.log_ends(u), strict=True) if bound}
        at = np.array(list(candidates.values()))[:, None]

        def end(kind: str, inward: float) -> Node | None:
            graph = formulas.get(kind) or next(iter(formulas.values()))
            near, nearer, beyond = evaluated(graph, at + inward * np.array([_NEAR, _NEARER, -_NEAR]), u).T
            with np.errstate(invalid="ignore"):
                is_end = ~(nearer > near - _PLUNGE) if kind in formulas else np.isnan(beyond)
            return next(
                (bound for bound, holds in zip(candidates, is_end & np.isfinite(near), strict=True) if holds), None
            )

        return cls(end("left", 1.0), end("right", -1.0))

    @property
    def is_bounded(self) -> bool:
        return self != (None, None)

    @property
    def parameters(self) -> dict[int, float]:
        """The index of each parameter that is an end, mapped to -1 for the lower end and 1 for the upper."""
        ends = zip(self, (-1.0, 1.0), strict=True)
        return {int(end.value[1:]): side for end, side in ends if end and end.op == "var"}

    def log_ends(self, u: Sequence[Any] | Array) -> tuple[Array, Array]:
        lower, upper = (
            np.asarray(none if end is None else u[int(end.value[1:])] if end.variables else n.constant_value(end))
            for end, none in zip(self, (-np.inf, np.inf), strict=True)
        )
        return lower, upper

    def log_time(self, x: Node) -> Node:
        """An increasing map from the real line onto the log times of the support."""
        if self.upper is None:
            return x if self.lower is None else n.add(self.lower, call("softplus", x))
        if self.lower is None:
            return n.sub(self.upper, call("softplus", n.neg(x)))
        return n.sub(self.upper, n.mul(n.sub(self.upper, self.lower), call("expit", n.neg(x))))

    def place(self, y: Node) -> Node:
        """The inverse of `log_time`."""
        if self.lower and self.upper:
            return n.sub(call("log", n.sub(y, self.lower)), call("log", n.sub(self.upper, y)))
        if self.lower:
            return n.add(n.sub(y, self.lower), call("log1mexp", n.sub(self.lower, y)))
        return n.sub(n.sub(y, self.upper), call("log1mexp", n.sub(y, self.upper))) if self.upper else y

    def log_slope(self, x: Node) -> Node:
        """The log of the derivative of `log_time`."""
        of_lower = rewrites.log(call("expit", x)) if self.lower else ZERO
        of_upper = rewrites.log(call("expit", n.neg(x))) if self.upper else ZERO
        of_width = call("log", n.sub(self.upper, self.lower)) if self.lower and self.upper else ZERO
        return n.add(n.add(of_lower, of_upper), of_width)

    def guarded(self, graph: Node, before: float, after: float) -> Node:
        """The graph inside the support, the constant `before` below it, and the constant `after` above it."""
        y = n.var(Y)

        def inside(value: Node, early: Node, late: Node) -> Node:
            value = n.select(y, self.upper, value, late) if self.upper else value
            return n.select(self.lower, y, value, early) if self.lower else value

        middle = self.log_time(ZERO)  # PyTensor's gradient sees both branches
        return inside(n.substitute(graph, {Y: inside(y, middle, middle)}), const(before), const(after))
