"""`Lifetime`, the base class of every family and composed lifetime: its parameters, graphs and starting values."""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, Literal, Protocol, Self

import numpy as np

from .._util.arguments import Array
from ..data.records import Records
from ..distributions import LOG_ZERO, Parametric
from ..distributions.panels import down_to_zero
from ..errors import InputError, listed
from ..formulas import kernels, nodes
from ..formulas.kernels import Kernel, as_is
from ..formulas.nodes import Node
from ..formulas.tracing import Symbol, names, node_of
from .boundaries import Boundaries
from .clues import Clues
from .deriving import TimeSupport, derived
from .parameters import REAL, ParameterSpec, Supports, checked_specs
from .parts import Leaf, Swap

type Formula = Callable[..., Any]
type Start = list[Array]  # each parameter's unconstrained value in each test

WELL_AWAY = 1.5  # a move of a starting value, on the unconstrained scale
_GAPS = (-2.0, -0.7, 0.7, 2.0)  # between the starts of two log time scales, in units of the sample's spread
_LOG_TIMES = {"interval": ("y", "y2"), "mean": ()}  # what a graph takes beside the parameters, if not just y


class Guess(Protocol):
    def __call__(self, lifetime: Lifetime, rows: Records, optima: bool = False) -> Start:
        """Rough starting values for a lifetime without parts. With `optima`, a few Newton steps refine them."""


class Lifetime:
    """A lifetime distribution. Get one from `get_family`, write a `Family` or a `Wrapper`, or compose it of others.

    A lifetime holds no parameter values. Its methods take them by name.

    Attributes
    ----------
    name
        Its name. For a built-in or composed lifetime, this is the text that `get_family` reads.
    parameters
        Its parameters' names, in order.
    modes
        The names of its failure modes, if it has competing modes.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> life = bc.get_family("mixture(exponential, exponential)")
    >>> life.parameters
    ('1.rate', '2.rate', '1.weight')
    >>> life.mean(**{"1.rate": 1, "2.rate": 0.1, "1.weight": 0.5}).round(6).item()
    5.5
    """

    specs: tuple[ParameterSpec, ...]  # `parameters`, `supports` and `time_power` give their fields
    # Functions of the log time `y` and of the unconstrained parameters, whose names are `variables`. Four are the
    # log-likelihoods of a kind of row: "exact", "right", "left" and "interval".
    graphs: dict[str, Node]
    time_support = TimeSupport()  # the times between which a unit can fail
    nests: Mapping[str, Formula] = MappingProxyType({})  # maps each built-in special case's parameters to these
    definition: str | None = None  # its formula, as plain text
    modes: tuple[str, ...] = ()
    awaits_causes = False  # whether the data are yet to name its modes
    awaits_failures = False  # whether the data are yet to place its cuts or knots
    # The names that each cover a numbered series of parameters, as "rate" covers rate1, rate2 and so on.
    series: Mapping[str, tuple[str, ...]] = MappingProxyType({})
    repair: str | None = None  # the kind of repair after each failure; None if a unit fails once at most
    effectiveness: int | None = None  # the index of the parameter that says how much age a repair removes
    may_never_fail = False
    is_smooth = True  # whether one quadrature rule over its quantiles is accurate
    breakpoints: tuple[float, ...] = ()  # the log times at which its formula changes branch
    thresholds: tuple[int, ...] = ()  # the parameters that are times before which something cannot fail
    # For each weight that is not a parameter, the indices of the other weights. It is 1 minus their sum.
    remainders: Mapping[str, tuple[int, ...]] = MappingProxyType({})
    has_parts = False  # whether it is composed of other lifetimes; if not, it is a single leaf and a single class
    # Whether a part can degenerate (narrow onto a failure, lose its weight, or move its threshold to a failure) while
    # the rest explain the data. The likelihood may then be unbounded, with several local maxima, some on bounds.
    parts_can_degenerate = False
    # What EM takes to be missing: the lives of censored units, or only each unit's class and failure mode.
    missing_data: Literal["lives", "labels"] = "lives"

    def __init__(
        self,
        name: str,
        specs: Sequence[ParameterSpec],
        formulas: Mapping[str, Formula | None],
        boundaries: Boundaries | None = None,
        support: Any = None,
        likely_span: TimeSupport | None = None,
    ):
        self._declare(name, checked_specs(specs), boundaries)
        declared = None if support is None else TimeSupport.declared(support, self.specs)
        graphs, self.time_support, self.breakpoints = derived(
            self._traced(formulas), self.specs, declared, likely_span or TimeSupport()
        )
        self.is_smooth = not self.breakpoints
        self._adopt(graphs)

    def _declare(self, name: str, specs: Sequence[ParameterSpec], boundaries: Boundaries | None = None) -> None:
        self.name = str(name)
        self.specs = tuple(specs)
        self.parameters = tuple(spec.name for spec in self.specs)
        self.supports = Supports(spec.support for spec in self.specs)
        self.time_power = np.array([spec.time_power for spec in self.specs], float)
        self.boundaries = boundaries or Boundaries()
        self.variables = names("u", len(self.specs))

    def _adopt(self, graphs: dict[str, Node]) -> None:
        self.graphs = graphs
        identity = [self.name, self.parameters, self.time_power.tolist(), *(g.digest for g in self.graphs.values())]
        self.fingerprint = hashlib.sha256(repr(identity).encode()).hexdigest()[:24]

    def _traced(self, formulas: Mapping[str, Formula | None]) -> dict[str, Node]:
        y = nodes.var("y")
        values = [
            spec.support.natural(Symbol(nodes.var(u))) for spec, u in zip(self.specs, self.variables, strict=True)
        ]
        # A quantile is traced as a function of the log cumulative hazard, which resolves both tails.
        firsts = {"quantile": {"p": Symbol(nodes.exp(nodes.log_cdf(y)))}, "mean": {}}
        traced = {}
        for label, formula in formulas.items():
            first = firsts.get(label, {"t": Symbol(nodes.exp(y))})
            try:
                if formula is not None:
                    traced[label] = node_of(formula(*first.values(), *values))
            except (TypeError, AttributeError) as error:
                raise InputError(f"{label} must be a NumPy formula of ({self._takes(first)}): {error}") from error
        return traced

    def _takes(self, first: Iterable[str]) -> str:
        """The arguments of a formula, in words."""
        return listed([*first, *self.parameters])

    @property
    def span(self) -> TimeSupport:
        """Version 0.2's name for `time_support`."""
        return self.time_support

    @property
    def onsets(self) -> tuple[int, ...]:
        """Version 0.2's name for `thresholds`."""
        return self.thresholds

    @property
    def positive(self) -> Array:
        """Which parameters are positive, so that their unconstrained values are logs."""
        return self.supports.positive

    @cached_property
    def scales_with_time(self) -> bool:
        """Whether moving the parameters by their declared powers rescales time, and does nothing else."""
        u = [np.float64(0.3 + 0.2 * j) for j in range(len(self.parameters))]
        y = np.linspace(-2, 2, 5)
        moved = self.value("right", y + 1, self.stretched(u, 1.0))
        return bool(np.allclose(moved, self.value("right", y, u), rtol=1e-6, atol=0, equal_nan=True))

    @cached_property
    def may_be_negative(self) -> bool:
        """Whether F(0) > 0, as for a normal life: the CDF settles at a positive value as time nears 0."""
        if self.has_parts:
            return any(leaf.lifetime.may_be_negative for leaf in self.leaves)
        near, nearer = self.value("left", np.array([LOG_ZERO / 2, LOG_ZERO]), np.zeros(len(self.specs)).tolist())
        return bool(LOG_ZERO / 4 < near == nearer < 0)

    @cached_property
    def is_integrated(self) -> bool:
        """Whether its survival function comes from a quadrature rule, as when only a hazard is given."""
        return any(node.op == "total" for node in nodes.in_order([self.graphs["right"]]))

    @property
    def misdeclares_time(self) -> bool:
        """Whether it declares time powers that do not in fact rescale time."""
        return bool(self.time_power.any()) and not self.scales_with_time

    @cached_property
    def is_exponential_at_one(self) -> bool:
        """Whether it is the unit exponential where every unconstrained parameter is 0."""
        y = np.array([-1.0, 0.0, 1.5])
        return bool(np.allclose(self.value("right", y, np.zeros(len(self.parameters)).tolist()), -np.exp(y)))

    @property
    def is_exponential(self) -> bool:
        """Whether its formula is the exponential's, since a user's family may have any name, and a rate or a scale."""
        return np.abs(self.time_power).tolist() == [1] and self.scales_with_time and self.is_exponential_at_one

    @property
    def leaves(self) -> tuple[Leaf, ...]:
        """The lifetimes without parts that it is made of."""
        return (Leaf("", self, tuple(range(len(self.specs)))),)

    @property
    def multipliers(self) -> list[int]:
        """The parameters through which formulas act on the hazard or the odds. They are 1 at the covariates' mean."""
        return sorted({j for leaf in self.leaves for j in leaf.multipliers})

    @property
    def swaps(self) -> tuple[Swap, ...]:
        """The pairs of parts whose labels can be exchanged, the innermost pairs first."""
        return ()

    @property
    def scoring(self) -> dict[str, Node]:
        """The graphs of each kind of row's log-likelihood, in the form that a composed lifetime combines."""
        # Far past a narrow leaf, another may still have units. An interval there must be impossible, and not NaN.
        impossible = nodes.const(-np.inf)
        interval = nodes.select(impossible, self.graphs["right"], self.graphs["interval"], impossible)
        return {kind: self.graphs[kind] for kind in ("exact", "right", "left")} | {"interval": interval}

    @property
    def classes(self) -> dict[str, dict[str, Node]]:
        """The graphs of each latent class of units, such as those that never fail. They add up to `scoring`."""
        return {"": self.scoring}

    @property
    def tied(self) -> tuple[str, ...]:
        """The parameters that its parts share, by the names that `sharing` takes."""
        return ()

    def simpler(self) -> list[Lifetime]:
        """The lifetimes with one part fewer. They lie on parameter bounds, where chi-square theory fails."""
        return []

    def starts(self, rows: Records, guess: Guess) -> list[Start]:
        """Starting points of a search for the maximum, for tests of one group each."""
        return [guess(self, rows)]

    def named(self, name: str) -> list[str]:
        """The parameters that a name in `shared`, `fixed` or `priors` refers to."""
        return [name] if name in self.parameters else []

    def sharing(self, name: str) -> Lifetime:
        """The lifetime in which all the parts share the parameter `name`."""
        return self

    def with_causes(self, causes: Sequence[str]) -> Lifetime:
        """The lifetime with a failure mode for each cause, if it `awaits_causes`; otherwise itself."""
        return self

    def with_causes_in(self, names: Iterable[str]) -> Lifetime:
        """`with_causes` for the causes that these parameter names mention, as "wear.shape" mentions "wear"."""
        return self

    def with_failures(self, rows: Records) -> Lifetime:
        """The lifetime with cuts or knots among these rows' failures, if it `awaits_failures`; otherwise itself."""
        return self

    @property
    def has_steps(self) -> bool:
        """Whether the hazard jumps at cuts. One quadrature rule over its quantiles then misjudges the information."""
        return any(leaf.lifetime.has_steps for leaf in self.leaves if leaf.lifetime is not self)

    def check_complete(self) -> None:
        """Refuse a lifetime that still needs data to place its cuts or knots."""
        if self.awaits_failures:
            raise InputError(
                f"{self.name} takes its cuts or knots from the failure times of one data set, but this call has no "
                "single data set. Give the cuts or knots as times, as in bc.Piecewise([30, 60]) or "
                "bc.Spline([30], boundary=(1, 200)); or use the lifetime of an earlier fit, fit.model.family."
            )

    def check_fails_once(self) -> None:
        """Refuse to be a part of another lifetime, if this one is repairable."""
        if self.repair is not None:
            raise InputError(
                f"{self.name} cannot be a part of another lifetime, since a repair acts on the whole system. Put "
                "Repairable outermost, as in bc.Repairable(bc.Competing('weibull'))."
            )

    def unseen(self, rows: Records) -> dict[int, str]:
        """The indices of the parameters that these rows say nothing about, each with the reason and the remedy."""
        return {}

    def without(self, modes: Sequence[str]) -> tuple[Lifetime, list[int]]:
        """The lifetime with these failure modes removed, and the indices of its parameters among this lifetime's."""
        raise InputError(f"{self.name} has no failure modes for without= to remove. Fit bc.Competing(...).")

    def with_graphs(self, change: Callable[[str, Node], Node]) -> Self:
        """A copy with each graph replaced by `change(key, graph)`. Only the copy's graphs are valid."""
        other = copy.copy(self)
        other.graphs = {key: change(key, graph) for key, graph in self.graphs.items()}
        return other

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def stretched(self, u: Sequence[Any], log_factor: Any) -> list[Any]:
        """The parameters of lifetimes that are `exp(log_factor)` times as long."""
        return [value + power * log_factor if power else value for value, power in zip(u, self.time_power, strict=True)]

    def guesses(self, clues: Clues) -> list[list[Array]]:
        """Unconstrained starting values for maximisation. The caller then fits their time scale to the data.

        By default, each parameter with no time unit is tried at u = 0, and then at u = ±`WELL_AWAY`.
        """
        p, timed = len(self.parameters), np.flatnonzero(self.time_power)
        unit_free = np.flatnonzero(self.time_power == 0) if timed.size else np.arange(p)
        shapes = [np.zeros(p), *(WELL_AWAY * sign * np.eye(p)[j] for j in unit_free for sign in (1, -1))]
        # Two time scales that start equal tend to stay so, as in a mixture whose components never separate.
        pulled_apart: list[list[Any]] = [
            [value + gap * clues.spread if k == j else value for k, value in enumerate(shape)]
            for j in timed[1:]
            for gap in _GAPS
            for shape in [*shapes, WELL_AWAY * (self.time_power == 0)]
        ]
        return [shape.tolist() for shape in shapes] + pulled_apart

    def kernel(self, kind: str, order: int = 0) -> Kernel:
        """`(spread, *log_times, *unconstrained) -> (value, *gradient, *Hessian triangle)` for one graph."""
        return kernels.kernel(self.graphs[kind], _LOG_TIMES.get(kind, ("y",)), self.variables, order)

    def bind(self, u: Sequence[Any]) -> Parametric:
        """The distribution at these unconstrained parameters, which are arrays that broadcast together."""
        return Parametric(self, u)

    def log_never(self, u: Sequence[Any]) -> Array:
        """The log-probability of never failing."""
        return np.full(np.broadcast_shapes(*map(np.shape, u)), -np.inf)

    def log_ends(self, u: Sequence[Any]) -> tuple[Array, Array]:
        """The logs of the lower and upper ends of the support."""
        return self.time_support.log_ends(u)

    def log_survival(self, time: Array, u: Sequence[Any]) -> Array:
        """Log S at times from 0 to infinity, both included. A unit that never fails does not outlast infinity."""
        return self.bind(u).log_survival(time)

    def value(self, kind: str, log_time: Any, u: Sequence[Any]) -> Array:
        """One graph's value, at log times and unconstrained parameters that broadcast together."""
        with np.errstate(all="ignore"):
            return np.asarray(self.kernel(kind)(as_is, log_time, *u)[0])

    def values(self, kinds: Sequence[str], log_time: Any, u: Sequence[Any]) -> tuple[Any, ...]:
        """`value` for each of several kinds."""
        function = kernels.joint_kernel(tuple(self.graphs[kind] for kind in kinds), ("y", *self.variables))
        with np.errstate(all="ignore"):
            return function(as_is, log_time, *u)

    def log_between(self, first: Array, second: Array, u: Sequence[Any]) -> Array:
        """The log-probability of failing between two log times."""
        with np.errstate(all="ignore"):
            return np.asarray(self.kernel("interval")(as_is, first, second, *u)[0])

    def log_incidences(self, log_time: Any, u: Sequence[Any]) -> Array:
        """The log-probability of failing in each of its `modes` by a time, along a last axis."""
        if not self.modes:
            raise InputError(f"{self.name} has no competing modes of failure. Use bc.Competing(...).")
        return self.bind(u).log_incidences(log_time)

    def if_reached(self, log_hazard: Any, u: Sequence[Any]) -> Array:
        """`log_hazard`, or infinity where so many units never fail that the log cumulative hazard stays below it."""
        with np.errstate(all="ignore"):
            return np.where(log_hazard < np.log(-self.log_never(u)), log_hazard, np.inf)

    def log_time_at(self, log_hazard: Any, u: Sequence[Any]) -> Array:
        """Log of the time at which the cumulative hazard reaches `exp(log_hazard)`."""
        if "quantile" in self.graphs:
            return self.value("quantile", log_hazard, u)
        return self.bind(u).inverted(log_hazard)

    def landmarks(self, log_hazards: Array, u: Sequence[Any]) -> list[Array]:
        """Log times between which the distribution is smooth: the quantiles at `log_hazards`, and the breakpoints."""
        found = [self.log_time_at(log_hazards, u), *np.reshape(self.breakpoints, (-1, 1))]
        return down_to_zero(self.bind(u), found) if self.may_be_negative else found

    def log_mean(self, u: Sequence[Any]) -> Array:
        if "mean" not in self.graphs:
            return self.bind(u).log_moment()
        with np.errstate(all="ignore"):
            return np.asarray(self.kernel("mean")(as_is, *u)[0])

    def log_times_alive_and_lost(self, horizon: float, u: Sequence[Any]) -> Array | None:
        """The logs of the integrals of S and of F up to the horizon, along a last axis; None with no closed form."""
        return None

    def unconstrained(self, values: Mapping[str, Any]) -> list[Array]:
        """Named parameters as the kernels take them: in order, and on the real line."""
        self.check_complete()
        if set(values) != set(self.parameters):
            raise InputError(f"The {self.name} family takes {listed(self.parameters)}; got {listed(values) or 'none'}.")
        u = []
        for spec in self.specs:
            value = np.asarray(values[spec.name], float)
            if not np.all(spec.holds(value)):
                wanted = "finite" if spec.support == REAL else f"{spec.support} and finite"
                raise InputError(f"{spec.name} must be {wanted}, not {values[spec.name]}.")
            u.append(spec.unconstrained(value))
        self.check_together(u)
        return u

    def check_together(self, u: Sequence[Any]) -> None:
        """Refuse parameters that are each allowed, but not all at once. NaN marks an unknown value."""

    def _at(self, parameters: Mapping[str, Any]) -> Parametric:
        return self.bind(self.unconstrained(parameters))

    def log_pdf(self, t: Any, /, **parameters: Any) -> Array:
        """The log of the density at `t`.

        Parameters
        ----------
        t
            A time, or an array of them.
        **parameters
            A value for each parameter, by name. Arrays broadcast.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> bc.get_family("exponential").log_pdf([1, 2], rate=1).round(6).tolist()
        [-1.0, -2.0]
        """
        return self._at(parameters).logpdf(t)

    def log_sf(self, t: Any, /, **parameters: Any) -> Array:
        """The log of the probability of surviving past `t`.

        Parameters
        ----------
        t
            A time, or an array of them.
        **parameters
            A value for each parameter, by name. Arrays broadcast.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> bc.get_family("weibull").log_sf(300, shape=2, scale=100).round(6).item()  # -(300 / 100) ** 2
        -9.0
        """
        return self._at(parameters).logsf(t)

    def log_cdf(self, t: Any, /, **parameters: Any) -> Array:
        """The log of the probability of failing by `t`.

        Parameters
        ----------
        t
            A time, or an array of them.
        **parameters
            A value for each parameter, by name. Arrays broadcast.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> bc.get_family("lognormal").log_cdf(1, mu=0, sigma=2).round(3).item()  # log(1 / 2)
        -0.693
        """
        return self._at(parameters).logcdf(t)

    def quantile(self, p: Any, /, **parameters: Any) -> Array:
        """The time by which a share `p` of the units has failed.

        Parameters
        ----------
        p
            A probability, or an array of them. 0 and 1 give the least and the greatest life.
        **parameters
            A value for each parameter, by name. Arrays broadcast.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> bc.get_family("weibull").quantile(0.1, shape=2, scale=1000).round().item()  # the B10 life
        325.0
        """
        p = np.asarray(p, float)
        if not np.all((p >= 0) & (p <= 1)):
            raise InputError(f"p must lie between 0 and 1, not {p}.")
        return self._at(parameters).ppf(p)

    def mean(self, /, **parameters: Any) -> Array:
        """The mean life. It is infinite if the tail is too heavy, or if some units never fail.

        Parameters
        ----------
        **parameters
            A value for each parameter, by name. Arrays broadcast.

        Examples
        --------
        >>> import bayes_cens as bc
        >>> bc.get_family("lomax").mean(shape=[3, 1], rate=0.01).round(6).tolist()
        [50.0, inf]
        """
        return self._at(parameters).mean()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Lifetime) and other.fingerprint == self.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r}, {list(self.parameters)})"
