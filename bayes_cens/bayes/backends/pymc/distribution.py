"""A lifetime family as a PyMC distribution."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions import transforms
from pymc.distributions.dist_math import check_icdf_value, check_parameters
from pymc.logprob.abstract import _icdf, _logccdf

from ....distributions import LOG_ZERO
from ....errors import InputError, listed
from ....formulas.tensors import apply, evaluate
from ....lifetimes import REAL, Lifetime, get_family
from ....lifetimes.composed.graphs import NEVER

_HALVINGS = 50  # narrow the range of all log times to about 1e-12
# For each graph of a family: its value at times below 0, and at infinity.
_OUTSIDE = {"exact": (-np.inf, -np.inf), "left": (-np.inf, 0.0), "right": (0.0, -np.inf)}


def pymc_dist(family: Lifetime | str, parameters: Mapping[str, Any], /, **kwargs: Any) -> pt.TensorVariable:
    """The family as an unnamed PyMC distribution, with `logp`, `logcdf`, `logccdf`, `icdf` and draws.

    Use it inside `pm.Mixture`, `pm.Truncated` or `pm.Censored`, or name it with `model.register_rv`.

    Parameters
    ----------
    family
        A lifetime, or its name.
    parameters
        A dict with a number, an array or a PyMC variable for each of the family's parameters.
    **kwargs
        `shape` or `size`, as for any PyMC distribution.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> import pymc as pm
    >>> life = bc.pymc_dist("weibull", {"shape": 2, "scale": 10})
    >>> round(float(pm.logccdf(life, 20.0).eval(mode="FAST_COMPILE")), 3)  # -(20 / 10) ** 2
    -4.0
    """
    family = get_family(family).with_causes_in(parameters if isinstance(parameters, Mapping) else ())
    values = as_tensors(family, parameters)

    def draw(*inputs: Any) -> Any:
        *params, size = inputs
        shape = pt.broadcast_shape(*params) if isinstance(size.type, pytensor.tensor.type_other.NoneTypeT) else size
        return pt.exp(_log_time_at(family, pt.log(pm.Exponential.dist(1.0, size=shape)), params))

    def median(rv: Any, size: Any, *params: Any) -> Any:
        return pt.full_like(rv, _quantile(family, -pt.expm1(_log_never(family, params)) / 2, *params))

    dist = pm.CustomDist.dist(
        *values,
        dist=draw,
        logp=partial(_at, family, "exact"),
        logcdf=partial(_at, family, "left"),
        support_point=median,
        class_name=family.name,
        **kwargs,
    )
    # CustomDist has no arguments for these. Without a logccdf, pm.Censored loses the far tail.
    kind, n = type(dist.owner.op), len(values)
    _logccdf.register(kind, lambda op, time, size, *inputs, **_: _at(family, "right", time, *inputs[:n]))
    _icdf.register(kind, lambda op, p, size, *inputs, **_: _quantile(family, p, *inputs[:n]))
    transforms._default_transform.register(kind, lambda op, rv: transforms.log)
    return dist


def as_tensors(family: Lifetime, parameters: Mapping[str, Any]) -> list[Any]:
    """The family's parameters, in order."""
    if not isinstance(parameters, Mapping) or set(parameters) != set(family.parameters):
        given = listed(parameters) if isinstance(parameters, Mapping) else f"{parameters!r}, which is not a dict"
        raise InputError(f"The {family.name} family takes {listed(family.parameters)}; got {given}.")
    return [pt.as_tensor(parameters[name]).astype("float64") for name in family.parameters]


def unconstrained(family: Lifetime, values: Sequence[Any]) -> list[Any]:
    return [apply(support.unconstrained, value) for support, value in zip(family.supports, values, strict=True)]


def where_valid(family: Lifetime, values: Sequence[Any], result: Any) -> Any:
    """`result`, with PyMC's usual check of the parameters."""
    valid = [
        pt.all(reduce(pt.or_, (pt.eq(value, end) for end in spec.closed_ends), spec.support.holds(value)))
        for spec, value in zip(family.specs, values, strict=True)
        if spec.support != REAL
    ]
    return check_parameters(result, *valid, msg="parameters within their supports") if valid else result


def _graph(family: Lifetime, kind: str, y: Any, values: Sequence[Any]) -> Any:
    variables = dict(zip(family.variables, unconstrained(family, values), strict=True))
    return evaluate(family.graphs[kind], variables | {"y": y})


def _log_never(family: Lifetime, values: Sequence[Any]) -> Any:
    return _graph(family, NEVER, 0.0, values) if family.may_never_fail else pt.as_tensor(np.float64(-np.inf))


def _at(family: Lifetime, kind: str, time: Any, *values: Any) -> Any:
    """The `kind` graph at any times. Those outside (0, inf) are evaluated at 1, to keep the gradient finite."""
    inside = (time > 0) & (time < np.inf)
    log_time = pt.log(pt.switch(inside, time.astype("float64"), 1.0))
    # At time 0 a density takes its limit, as in Family.log_pdf.
    early = time < 0 if kind == "exact" or family.may_be_negative else time <= 0
    result = _graph(family, kind, pt.switch(~early & pt.eq(time, 0), LOG_ZERO, log_time), values)
    before, after = _OUTSIDE[kind]
    result = pt.switch(early, before, pt.switch(pt.eq(time, np.inf), after, result))
    return where_valid(family, values, pt.switch(pt.isnan(time), np.nan, result))


def _quantile(family: Lifetime, p: Any, *values: Any) -> Any:
    inner = pt.switch((p > 0) & (p < 1), p.astype("float64"), 0.5)
    time = pt.exp(_log_time_at(family, pt.log(-pt.log1p(-inner)), values))
    u = dict(zip(family.variables, unconstrained(family, values), strict=True))
    first = 0.0 if family.time_support.lower is None else pt.exp(evaluate(family.time_support.lower, u))
    last = np.inf if family.time_support.upper is None else pt.exp(evaluate(family.time_support.upper, u))
    time = pt.switch(pt.eq(p, 0), first, pt.switch(pt.eq(p, 1), last, time))
    return where_valid(family, values, check_icdf_value(time, p))


def _log_time_at(family: Lifetime, log_hazard: Any, values: Sequence[Any]) -> Any:
    """As `Family.log_time_at`: by the family's quantile formula, or else by bisection."""
    if "quantile" in family.graphs:
        return _graph(family, "quantile", log_hazard, values)
    log_hazard, *values = pt.broadcast_arrays(log_hazard, *values)

    def halve(step: Any, y: Any, target: Any, *params: Any) -> Any:
        return y + pt.switch(_graph(family, "log_cumulative_hazard", y, params) < target, step, -step)

    steps = pt.as_tensor(-LOG_ZERO * 0.5 ** np.arange(1, _HALVINGS + 1))
    path = pytensor.scan(halve, [steps], pt.zeros_like(log_hazard), [log_hazard, *values], return_updates=False)
    y = pytensor.gradient.disconnected_grad(path[-1])
    # One step of Newton's method gives the last digits, and the root's gradient.
    level = _graph(family, "log_cumulative_hazard", y, values)
    slope = pt.exp(y + _graph(family, "exact", y, values) - _graph(family, "right", y, values) - level)
    y = y + (log_hazard - level) / slope
    if family.may_be_negative:
        y = pt.switch(log_hazard > _graph(family, "log_cumulative_hazard", LOG_ZERO, values), y, -np.inf)
    return pt.switch(pt.exp(log_hazard) < -_log_never(family, values), y, np.inf) if family.may_never_fail else y
