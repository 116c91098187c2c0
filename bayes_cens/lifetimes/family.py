"""A lifetime distribution, built from its formulas."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._util.arguments import Array, number
from ..errors import InputError, listed, unknown
from ..formulas import nodes, rewrites
from ..formulas.kernels import as_is, numpy_kernel, with_derivatives
from ..formulas.nodes import Node
from ..formulas.operations import derivative
from ..formulas.tracing import Symbol, node_of
from . import numerics

type Formula = Callable[..., Any]

LOG_ZERO = -700.0  # stands for the log of time 0 in a density
_RESERVED = {"chain", "draw", "group", "row", "term", "coef", "lifetime", "lower", "upper", "count", "entry"}


class Clues(NamedTuple):
    """Unit-free summaries of a sample, from which a family guesses its shape. Each is an array."""

    spread: Array  # roughly the sd of log lifetime
    hazard: Array  # the cumulative hazard at the typical failure time
    reach: Array  # log of the typical failure time over the earliest


class Family:
    """A lifetime distribution. One formula is enough: the rest, and all derivatives, are derived from it.

    Formulas are plain functions of NumPy and `scipy.special` calls. They take the time (or, for `quantile`,
    the probability) and then the parameters in order.

    Parameters
    ----------
    name, parameters
        The family's name, and its parameters' names.
    log_sf, log_cdf
        Log of the survival function or of the CDF. Give at least one.
    log_pdf, quantile, mean
        Optional closed forms. `mean` takes the parameters alone.
    time
        The power of the time unit in each parameter that has one: ``{"scale": 1}`` or ``{"rate": -1}``. A real
        parameter that shifts with log time has power 1. Default priors and covariates need this. By default
        a parameter named ``scale`` has power 1 and one named ``rate`` has power -1.
    real
        Parameters that may be negative. The others are positive.
    guess
        Maps `Clues` to a list of starting values for the unit-free parameters, each a dict. All are tried.
    prior_sd
        The sd of the default prior on the log of each unit-free parameter.
    spike
        The parameters that must run off for all the mass to gather at one time, if it can.
    limit
        Name of a built-in family that this one approaches as its parameters run off.

    Examples
    --------
    >>> import numpy as np
    >>> burr = Family("burr12", ["c", "k", "scale"],
    ...               log_sf=lambda t, c, k, scale: -k * np.log1p((t / scale) ** c))
    >>> round(float(burr.quantile(0.5, c=2, k=1, scale=3)), 6)
    3.0
    """

    def __init__(
        self,
        name: str,
        parameters: Sequence[str],
        *,
        log_sf: Formula | None = None,
        log_cdf: Formula | None = None,
        log_pdf: Formula | None = None,
        quantile: Formula | None = None,
        mean: Formula | None = None,
        time: Mapping[str, float] | None = None,
        real: Sequence[str] = (),
        guess: Callable[[Clues], list[dict[str, Any]]] | None = None,
        prior_sd: float = 1.5,
        spike: Sequence[str] = (),
        limit: str | None = None,
    ):
        self.name, self.parameters = str(name), tuple(parameters)
        if time is None:
            time = {p: power for p, power in (("scale", 1), ("rate", -1)) if p in self.parameters}
        self._check_names(parameters, [*time, *real, *spike])
        self.positive = np.array([p not in real for p in self.parameters])
        self.time_power = np.array([number(f"time[{p!r}]", time.get(p, 0)) for p in self.parameters])
        self.guess, self.spike, self.limit = guess, tuple(spike), limit
        self.prior_sd = number("prior_sd", prior_sd, positive=True)
        self.variables = tuple(f"u{j}" for j in range(len(self.parameters)))
        self.graphs = self._trace(log_sf, log_cdf, log_pdf, quantile, mean)
        self._kernels: dict[tuple[str, int], Callable[..., tuple[Any, ...]]] = {}
        identity = [
            self.name,
            self.parameters,
            self.time_power.tolist(),
            *(g.digest for g in self.graphs.values()),
        ]
        self.fingerprint = hashlib.sha256(repr(identity).encode()).hexdigest()[:24]

    @cached_property
    def scales_with_time(self) -> bool:
        """Whether moving the parameters by their declared powers stretches time, and does nothing else."""
        u = [np.float64(0.3 + 0.2 * j) for j in range(len(self.parameters))]
        y, moved = np.linspace(-2, 2, 5), [value + power for value, power in zip(u, self.time_power, strict=True)]
        with np.errstate(all="ignore"):
            return bool(np.allclose(self.value("right", y + 1, moved), self.value("right", y, u), 1e-6, 0, True))

    def _check_names(self, given: Sequence[str], mentioned: Sequence[str]) -> None:
        names = self.parameters
        valid = all(isinstance(p, str) and p.isidentifier() and p not in _RESERVED for p in names)
        if isinstance(given, str) or not names or not valid or len(set(names)) < len(names):
            raise InputError(
                f"parameters must be a list of distinct Python names, none of them {listed(sorted(_RESERVED), 20)}; "
                f"got {given!r}."
            )
        for name in mentioned:
            if name not in names:
                raise InputError(unknown("parameter", name, names))

    def _trace(self, *formulas: Formula | None) -> dict[str, Node]:
        """Graphs in log time and unconstrained parameters, named after the kind of row they score."""
        y = nodes.var("y")
        values = [
            Symbol(nodes.exp(nodes.var(u)) if positive else nodes.var(u))
            for u, positive in zip(self.variables, self.positive, strict=True)
        ]
        time = [Symbol(nodes.exp(y))]
        # A quantile is traced as a function of the log cumulative hazard, which resolves both tails.
        firsts = {"log_sf": time, "log_cdf": time, "log_pdf": time}
        firsts |= {"quantile": [Symbol(nodes.exp(nodes.log_cdf(y)))], "mean": []}
        traced = {}
        for (label, first), formula in zip(firsts.items(), formulas, strict=True):
            try:
                if formula is not None:
                    traced[label] = node_of(formula(*first, *values))
            except (TypeError, AttributeError) as error:
                arguments = listed(["p" if label == "quantile" else "t"] * len(first) + list(self.parameters))
                raise InputError(f"{label} must be a NumPy formula of ({arguments}): {error}") from error
        if "log_sf" not in traced and "log_cdf" not in traced:
            raise InputError("A family needs log_sf or log_cdf.")
        right = traced.get("log_sf") or rewrites.log1mexp(traced["log_cdf"])
        left = traced.get("log_cdf") or rewrites.log1mexp(right)
        if "log_pdf" not in traced:
            source = right if "log_sf" in traced else left
            slope = derivative(source, "y")
            log_slope = rewrites.log(nodes.neg(slope) if source is right else slope)
            traced["log_pdf"] = nodes.add(source, nodes.sub(log_slope, y))
        later = {"y": nodes.var("y2")}
        interval = nodes.log_interval((right, nodes.substitute(right, later)), (left, nodes.substitute(left, later)))
        graphs = {"exact": traced["log_pdf"], "right": right, "left": left, "interval": interval}
        graphs["log_cumulative_hazard"] = rewrites.log(nodes.neg(right))
        return graphs | {key: rewrites.log(traced[key]) for key in ("quantile", "mean") if key in traced}

    def kernel(self, kind: str, order: int = 0) -> Callable[..., tuple[Any, ...]]:
        """`(spread, *log_times, *unconstrained) -> (value, *gradient, *Hessian triangle)` for one graph."""
        if (kind, order) not in self._kernels:
            times = {"interval": ["y", "y2"], "mean": []}.get(kind, ["y"])
            outputs = with_derivatives(self.graphs[kind], self.variables, order)
            self._kernels[kind, order] = numpy_kernel(outputs, [*times, *self.variables])
        return self._kernels[kind, order]

    def value(self, kind: str, log_time: Any, u: Sequence[Any]) -> Array:
        """One graph's value, at log times and unconstrained parameters that broadcast together."""
        with np.errstate(all="ignore"):
            return np.asarray(self.kernel(kind)(as_is, log_time, *u)[0])

    def log_time_at(self, log_hazard: Any, u: Sequence[Any]) -> Array:
        """Log of the time at which the cumulative hazard reaches `exp(log_hazard)`."""
        if "quantile" in self.graphs:
            return self.value("quantile", log_hazard, u)
        return numerics.invert(self, log_hazard, u)

    def log_mean(self, u: Sequence[Any]) -> Array:
        if "mean" not in self.graphs:
            return numerics.log_mean(self, u)
        with np.errstate(all="ignore"):
            return np.asarray(self.kernel("mean")(as_is, *u)[0])

    def unconstrained(self, values: Mapping[str, Any]) -> list[Array]:
        """Named parameters as the kernels take them: in order, and as logs where positive."""
        if set(values) != set(self.parameters):
            raise InputError(f"The {self.name} family takes {listed(self.parameters)}; got {listed(values)}.")
        u = []
        for name, positive in zip(self.parameters, self.positive, strict=True):
            value = np.asarray(values[name], float)
            if not np.all(np.isfinite(value)) or (positive and np.any(value <= 0)):
                raise InputError(f"{name} must be {'positive and ' * bool(positive)}finite, not {values[name]}.")
            u.append(np.log(value) if positive else value)
        return u

    def _at(self, kind: str, t: Any, values: Mapping[str, Any], at_zero: float, at_infinity: float) -> Array:
        t = np.asarray(t, float)
        with np.errstate(all="ignore"):
            inside = self.value(kind, np.where(t == 0, LOG_ZERO, np.log(t)), self.unconstrained(values))
        outside = t < 0 if kind == "exact" else t <= 0
        return np.where(outside, at_zero, np.where(t == np.inf, at_infinity, inside))[()]

    def log_pdf(self, t: Any, /, **parameters: Any) -> Array:
        """Log-density at `t`."""
        return self._at("exact", t, parameters, -np.inf, -np.inf)

    def log_sf(self, t: Any, /, **parameters: Any) -> Array:
        """Log of the probability of surviving past `t`."""
        return self._at("right", t, parameters, 0.0, -np.inf)

    def log_cdf(self, t: Any, /, **parameters: Any) -> Array:
        """Log of the probability of failing by `t`."""
        return self._at("left", t, parameters, -np.inf, 0.0)

    def quantile(self, p: Any, /, **parameters: Any) -> Array:
        """The time by which a fraction `p` has failed."""
        p = np.asarray(p, float)
        if not np.all((p >= 0) & (p <= 1)):
            raise InputError(f"p must lie between 0 and 1, not {p}.")
        inner = np.where((p > 0) & (p < 1), p, 0.5)
        t = np.exp(self.log_time_at(np.log(-np.log1p(-inner)), self.unconstrained(parameters)))
        return np.where(p == 0, 0.0, np.where(p == 1, np.inf, t))[()]

    def mean(self, /, **parameters: Any) -> Array:
        """Mean life; infinite where the tail is too heavy."""
        return np.exp(self.log_mean(self.unconstrained(parameters)))

    def __reduce_ex__(self, protocol: Any) -> Any:
        from . import built_in, get_family

        return (get_family, (self.name,)) if built_in().get(self.name) is self else super().__reduce_ex__(protocol)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_kernels": {}}  # generated code is rebuilt where it is needed

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Family) and other.fingerprint == self.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        return f"Family({self.name!r}, {list(self.parameters)})"
