"""Every graph of a lifetime, from any one formula: its survival function, its CDF, its hazard or its density."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...errors import InputError
from ...formulas import integrals, rewrites
from ...formulas import nodes as n
from ...formulas.nodes import ZERO, Node
from ..parameters import ParameterSpec
from .breakpoints import breakpoints_in
from .probing import Y, evaluated, ordinary
from .tails import log_density_from, mended, mended_quantile
from .time_support import TimeSupport

_KINDS = {"sf": "right", "cdf": "left", "pdf": "exact", "hazard": "hazard"}
# Each graph's value below the support, and above it.
_OUTSIDE = {
    "exact": (-math.inf, -math.inf),
    "right": (0.0, -math.inf),
    "left": (-math.inf, 0.0),
    "log_cumulative_hazard": (-math.inf, math.inf),
}
_WHOLE = 1e-5  # how far the log of a density's integral may be from 0


def derived(
    traced: Mapping[str, Node], specs: Sequence[ParameterSpec], support: TimeSupport | None, likely: TimeSupport
) -> tuple[dict[str, Node], TimeSupport, tuple[float, ...]]:
    """The graphs, support and breakpoints. A support of None is read from the formulas, trying the `likely` ends."""
    given = _logs(traced)
    if is_closed := "right" in given or "left" in given:
        given["right"] = given.get("right") or rewrites.log1mexp(given["left"])
        given["left"] = given.get("left") or rewrites.log1mexp(given["right"])
    support = TimeSupport.shown_by(given, specs, likely) if support is None else support
    breakpoints = breakpoints_in(given.values(), support)
    if not is_closed:
        level = _integrated(given, support, () if support.parameters else breakpoints, len(specs))
        given |= {"right": n.neg(n.exp(level)), "left": n.log_cdf(level)}
    source = "left" if {"cdf", "log_cdf"} & set(traced) and not {"sf", "log_sf"} & set(traced) else "right"
    exact = n.add(given["hazard"], given["right"]) if "hazard" in given else log_density_from(given[source], source)
    graphs = {"exact": given.get("exact", exact), "right": given["right"], "left": given["left"]}
    graphs["log_cumulative_hazard"] = rewrites.log(n.neg(given["right"]))
    graphs = {key: support.guarded(graph, *_OUTSIDE[key]) for key, graph in mended(graphs, support, len(specs)).items()}
    right, left = ((graphs[key], n.substitute(graphs[key], {Y: n.var("y2")})) for key in ("right", "left"))
    graphs |= {"interval": n.log_interval(right, left), "log_cumulative_hazard": graphs.pop("log_cumulative_hazard")}
    if "quantile" in traced:
        graphs["quantile"] = mended_quantile(rewrites.log(traced["quantile"]), support, len(specs))
    return graphs | ({"mean": rewrites.log(traced["mean"])} if "mean" in traced else {}), support, breakpoints


def _logs(traced: Mapping[str, Node]) -> dict[str, Node]:
    if twice := [name for name in _KINDS if name in traced and f"log_{name}" in traced]:
        raise InputError(f"Give {twice[0]} or log_{twice[0]}, not both.")
    given = {kind: traced[f"log_{name}"] for name, kind in _KINDS.items() if f"log_{name}" in traced}
    given |= {kind: rewrites.log(traced[name]) for name, kind in _KINDS.items() if name in traced}
    if not given:
        raise InputError("A lifetime needs one of sf, cdf, hazard and pdf, or of log_sf, log_cdf and the like.")
    if {"hazard", "exact"} <= given.keys() and not given.keys().isdisjoint(["right", "left"]):
        raise InputError("The hazard is not used if a density and a survival function or CDF are given. Leave it out.")
    return given


def _integrated(
    given: Mapping[str, Node], support: TimeSupport, breakpoints: Sequence[float], n_parameters: int
) -> Node:
    """The log cumulative hazard, from the hazard or else from the density."""
    graph, x = given.get("hazard") or given["exact"], support.place(n.var(Y))
    if any(node.op == "total" and Y in node.variables for node in n.in_order([graph])):
        raise InputError("A hazard or density that contains betainc or stdtr cannot be integrated. Give the CDF too.")

    def integrand(place: Node) -> Node:
        y = support.log_time(place)
        return n.add(n.add(n.substitute(graph, {Y: y}), y), support.log_slope(place))

    cuts = [float(evaluated(x, y, [])) for y in breakpoints]

    def below(end: Node) -> Node:
        return integrals.log_integral_in_pieces(integrand, cuts, end)

    def above(end: Node) -> Node:
        mirrored = [-cut for cut in reversed(cuts)]
        return integrals.log_integral_in_pieces(lambda place: integrand(n.neg(place)), mirrored, n.neg(end))

    if "hazard" in given:
        return below(x)
    _check_integrates_to_one(n.logaddexp(below(ZERO), above(ZERO)), n_parameters)
    if not cuts:
        return integrals.log_hazard_of(integrand, x)
    lower, upper = below(x), above(x)
    side = n.call("held", n.sub(lower, upper))
    return integrals.log_hazard_from_tail(n.select(side, ZERO, lower, upper), side)


def _check_integrates_to_one(whole: Node, n_parameters: int) -> None:
    """`whole` is the log of the integral. The tails are integrated separately, so no later step checks it."""
    log_masses = [float(evaluated(whole, 0.0, u)) for u in ordinary(n_parameters)]
    if not np.any(np.abs(log_masses) < _WHOLE):
        raise InputError(
            f"The density integrates to {math.exp(log_masses[0]):.6g} at trial parameter values, and not to 1. "
            "Include its normalising constant. If it holds only between two times, give support=(lower, upper)."
        )
