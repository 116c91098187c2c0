"""Data, schemes, priors and models as JSON values and back. No code is stored."""

from __future__ import annotations

import inspect
import json
import math
from collections.abc import Collection, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from .._util.arguments import Array
from ..data import LifeData
from ..data.columns import Columns, Doubt
from ..data.field import DISTRIBUTIONS, Field
from ..data.known_distribution import KnownDistribution
from ..data.stress import PROFILES, ByGroup, Stress
from ..errors import FileError, listed
from ..lifetimes import Composed, Lifetime, flexible, get_family
from ..lifetimes.family import built_in_names
from ..lifetimes.text import MAKERS
from ..likelihood.problem import Problem, has_late_batches
from ..model.earlier import Earlier, EarlierTest
from ..model.model import Model
from ..model.regression.parsing.formula import Format1Formula
from ..priors import SAVED, Prior, as_prior
from ..priors.borrowed.base import BorrowedPrior
from ..priors.borrowed.preliz import PrelizPrior
from ..priors.hierarchical import Hierarchical
from ..schemes import ByGroup as SchemeByGroup
from ..schemes import Scheme, scheme_classes
from ..schemes.base import is_built_in

type Spec = dict[str, Any]

_NUMBERS = ("lower", "upper", "entry", "truncated_at", "started", "weight", "time_in_field")
# Written only when used, so that a release without them opens other files.
_LEFT_OUT_IF_ABSENT = ("truncated_at", "stress", "started", "unit", "weight", "warranty", "field")


def numbers(values: Any) -> Any:
    """An array as nested lists. JSON has no infinity or NaN, so those are written as text."""
    array = np.asarray(values, float)
    cells = array.astype(object)
    cells[~np.isfinite(array)] = array[~np.isfinite(array)].astype(str)
    return cells.tolist()


def array(spec: Any) -> Array:
    return np.array(spec, object).astype(float)


def frame_spec(frame: pd.DataFrame) -> list[Spec]:
    def cell(value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        plain = isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value))
        return value if plain else None if np.all(pd.isna(value)) else str(value)

    def column_spec(column: pd.Series) -> Spec:
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels = list(map(cell, column.cat.categories))
            return {
                "type": "category",
                "values": column.cat.codes.tolist(),
                "levels": levels,
                "ordered": bool(column.cat.ordered),
            }
        if column.dtype.kind in "iub" and not column.hasnans:
            return {"type": "bool" if column.dtype.kind == "b" else "int64", "values": column.tolist()}
        if column.dtype.kind in "fiu":
            return {"type": "float", "values": numbers(column.to_numpy(float, na_value=np.nan))}
        return {"type": "object", "values": list(map(cell, column))}

    return [{"name": name, **column_spec(column)} for name, column in frame.items()]


def frame_from(spec: list[Spec]) -> pd.DataFrame:
    def column(saved: Spec) -> Any:
        if saved["type"] == "category":
            return pd.Categorical.from_codes(saved["values"], saved["levels"], saved["ordered"])
        if saved["type"] == "float":
            return array(saved["values"])
        return pd.Series(saved["values"], dtype={"bool": bool, "int64": np.int64, "object": object}[saved["type"]])

    return pd.DataFrame({saved["name"]: column(saved) for saved in spec})


def scheme_spec(scheme: Scheme | None) -> Spec | None:
    """The scheme's class and arguments. An argument of a user's scheme that JSON cannot hold is stored as its repr."""
    if scheme is None:
        return None
    if isinstance(scheme, SchemeByGroup):
        blocks = [[label, scheme_spec(block)] for label, block in scheme.schemes.items()]
        return {"class": "ByGroup", "blocks": blocks, "column": scheme.column}
    arguments = scheme.arguments()
    if not is_built_in(type(scheme)):
        text = json.dumps(arguments, default=lambda value: value.tolist() if hasattr(value, "tolist") else repr(value))
        arguments = json.loads(text, parse_constant=lambda word: {"float": word})
    return {"class": type(scheme).__name__, "arguments": arguments}


def _rebuilt(cls: type[Scheme], arguments: Spec) -> Scheme:
    def restored(spec: Spec) -> Any:
        return float(spec["float"]) if spec.keys() == {"float"} else spec

    return cls(**json.loads(json.dumps(arguments), object_hook=restored))


def _check_rebuilds(scheme: Scheme | None) -> None:
    """Refuse to save what `load` would fail on, or would bring back as another plan."""
    for block in scheme.schemes.values() if isinstance(scheme, SchemeByGroup) else ():
        _check_rebuilds(block)
    if scheme is None or is_built_in(cls := type(scheme)):
        return
    advice = "Or fit data.replace(scheme=None), which gives the same estimates."
    if is_built_in(scheme_classes()[cls.__name__]):
        raise FileError(f"Your scheme {cls.__name__} has the name of a built-in one. Rename it to save it. {advice}")
    try:
        np.testing.assert_equal(_rebuilt(cls, (scheme_spec(scheme) or {})["arguments"]).arguments(), scheme.arguments())
    except (AssertionError, TypeError, ValueError) as error:
        raise FileError(
            f"Your scheme {cls.__name__} cannot be rebuilt from a file. Make it a frozen dataclass whose fields are "
            f"numbers, text or lists of them. {advice}"
        ) from error


def scheme_from(spec: Spec | None) -> Scheme | None:
    if spec is not None and "blocks" in spec:
        return SchemeByGroup({label: scheme_from(block) for label, block in spec["blocks"]}, spec["column"])
    if spec is not None and spec["class"] not in scheme_classes():
        raise FileError(
            f"The file uses the scheme {spec['class']!r}, which is not built in. Define that class, then load again."
        )
    try:
        return None if spec is None else _rebuilt(scheme_classes()[spec["class"]], spec["arguments"])
    except TypeError as error:
        raise FileError(f"Your scheme class does not accept the arguments that were saved: {error}.") from None


def stress_spec(stress: Stress | None) -> Spec | None:
    if isinstance(stress, ByGroup):
        return {"column": stress.column, "groups": [[label, stress_spec(profile)] for label, profile in stress.items()]}
    return None if stress is None else {"class": type(stress).__name__, "arguments": stress.arguments()}


def stress_from(spec: Spec | None) -> Any:
    if spec is not None and "groups" in spec:
        return ByGroup({label: stress_from(profile) for label, profile in spec["groups"]}, spec["column"])
    if spec is not None and spec["class"] not in PROFILES:
        raise _from_a_newer_release(f"the stress profile {spec['class']}")
    return None if spec is None else PROFILES[spec["class"]](**spec["arguments"])


def field_spec(field: Field) -> Spec | None:
    """The field's distributions, as tables of quantiles. The warranty's limits are an argument of the data."""
    if not field.has_random_exposure:
        return None
    stated = {name: known for name in DISTRIBUTIONS if (known := getattr(field, name))}
    spec = {name: {"text": known.text, "log_quantiles": numbers(known.log_quantiles)} for name, known in stated.items()}
    return spec | {"life_in_usage": field.life_in_usage, "calendar_unit": field.calendar_unit}


def field_from(spec: Spec) -> Field:
    _check_fields(spec, inspect.signature(Field).parameters)
    stated = {name: spec[name] for name in DISTRIBUTIONS if name in spec}
    known: Spec = {name: KnownDistribution(of["text"], array(of["log_quantiles"])) for name, of in stated.items()}
    return Field(**(spec | known))


def data_spec(data: LifeData) -> Spec:
    _check_rebuilds(data.scheme)
    spec = data.arguments()
    spec |= {key: None if spec[key] is None else numbers(spec[key]) for key in _NUMBERS if key in spec}
    spec |= {"field": field_spec(data.field)} if data.field else {}
    spec["unit"] = None if data.unit is None else spec["unit"].tolist()
    spec["stress"] = stress_spec(data.stress)
    spec = {key: value for key, value in spec.items() if value is not None or key not in _LEFT_OUT_IF_ABSENT}
    covariates = None if spec["covariates"] is None else frame_spec(spec["covariates"])
    group = data.group.tolist() if data.groups else None
    return spec | {
        "count": data.count.tolist(),
        "group": group,
        "covariates": covariates,
        "scheme": scheme_spec(data.scheme),
        "cause": None if data.cause is None else data.cause.tolist(),
        "columns": {key: value for key, value in asdict(data.columns).items() if value is not None},
    }


def _columns_from(spec: Spec) -> Columns:
    _check_fields(spec, inspect.signature(Columns).parameters)
    roles = {role: name if isinstance(name, str) else tuple(name) for role, name in spec["roles"].items()}
    doubts = tuple(Doubt(*doubt) for doubt in spec["doubts"])
    return Columns(roles, tuple(spec["ignored"]), doubts, spec["units"], spec.get("time_unit"), spec.get("origin"))


def _from_a_newer_release(what: str) -> FileError:
    return FileError(f"The file holds {what}, which this version of bayes_cens does not know. Upgrade bayes_cens.")


def _check_fields(spec: Spec, known: Collection[str]) -> None:
    """Refuse unknown fields. A later release may add one, and ignoring it could change the meaning of the rest."""
    if added := [key for key in spec if key not in known]:
        raise _from_a_newer_release(listed(added))


def data_from(spec: Spec) -> LifeData:
    _check_fields(spec, inspect.signature(LifeData).parameters)
    arrays: Spec = {key: array(spec[key]) for key in _NUMBERS if spec.get(key) is not None}
    covariates = None if spec["covariates"] is None else frame_from(spec["covariates"])
    group = None if spec["group"] is None else np.array(spec["groups"], object)[spec["group"]]
    given: dict[str, Any] = {"group": group, "covariates": covariates, "scheme": scheme_from(spec["scheme"])}
    given["stress"] = stress_from(spec.get("stress"))
    if "field" in spec:
        given["field"] = field_from(spec["field"])
    if "columns" in spec:
        given["columns"] = _columns_from(spec["columns"])
    return LifeData(**(spec | arrays | given))


def prior_spec(prior: Prior) -> Spec:
    if isinstance(prior, PrelizPrior):
        return _preliz_spec(prior.dist)
    if isinstance(prior, BorrowedPrior) and (stock := getattr(prior, "stock", None)):  # one of PyMC's own
        return {"pymc": stock, "parameters": json.dumps(prior.numbers)}  # a bound may be infinite
    kind = prior.kind if isinstance(prior, Hierarchical) else type(prior)
    if SAVED.get(name := kind.__name__) is not kind:  # a user's class may share a name with one of ours
        raise FileError(f"The prior {prior} cannot be saved, because a file stores no code.")
    arguments = {key: prior_spec(v) if isinstance(v, Prior) else v for key, v in prior.arguments().items()}
    return {"class": name, "arguments": arguments}


def prior_from(spec: Spec) -> Prior:
    if "preliz" in spec:
        return as_prior(_preliz_from(spec))
    if "pymc" in spec:
        from ..priors.borrowed.from_pymc import stock_distribution

        return as_prior(stock_distribution(spec["pymc"], json.loads(spec["parameters"])))
    if spec["class"] not in SAVED:
        raise _from_a_newer_release(f"the prior {spec['class']}")
    return SAVED[spec["class"]](
        **{k: prior_from(v) if isinstance(v, dict) else v for k, v in spec["arguments"].items()}
    )


def _preliz_spec(dist: Any) -> Spec:
    name, inner = type(dist).__name__, getattr(dist, "dist", None)
    if isinstance(inner, list | tuple):
        return {
            "preliz": name,
            "of": list(map(_preliz_spec, inner)),
            "arguments": {"weights": numbers(dist.weights)},
        }
    arguments = {
        k: numbers(v)
        for k, v in dist.params_dict.items()
        if inner is None or k not in inner.params_dict or k in ("lower", "upper")
    }
    return {"preliz": name, "of": None if inner is None else _preliz_spec(inner), "arguments": arguments}


def _preliz_from(spec: Spec) -> Any:
    try:
        from preliz import distributions
    except ImportError:
        raise FileError("The file has a PreliZ prior. Install preliz to load it.") from None
    maker, inner = vars(distributions).get(spec["preliz"]), spec["of"]
    if not (isinstance(maker, type) and issubclass(maker, distributions.distributions.Distribution)):
        raise FileError(
            f"The file holds the prior {spec['preliz']}, which is not a distribution in the installed version of "
            "PreliZ."
        )
    parts = (
        [] if inner is None else [list(map(_preliz_from, inner)) if isinstance(inner, list) else _preliz_from(inner)]
    )
    arguments = {key: array(value) if key == "weights" else float(value) for key, value in spec["arguments"].items()}
    return maker(*parts, **arguments)


def _probe(family: Lifetime) -> Array:
    """A few values that tell one family's formula from another's, however it is written."""
    u = [np.array([[0.3 - 0.2 * j], [0.1 + 0.25 * j]]) for j in range(len(family.parameters))]
    return family.value("right", np.array([-1.0, 0.2, 0.9]), u)


def _described(prior: Prior) -> Spec:
    try:
        return prior_spec(prior)
    except FileError:
        return {"own": repr(prior)}


def _family_spec(family: Lifetime) -> Spec:
    """`custom` is None for a built-in family, a recipe for another of ours, or a probe of a user's formula."""
    custom: Spec | None = None
    if isinstance(family, Composed):
        parts, named, shared = family.arguments()
        custom = {"kind": family.kind, "parts": list(map(_family_spec, parts)), "shared": shared}
        custom["named"] = [[label, _family_spec(part)] for label, part in named.items()]
        custom |= {"options": family.options} if family.options else {}
    elif type(family) in flexible.MAKERS.values():
        assert isinstance(family, flexible.Flexible)
        custom = {"kind": family.kind, "arguments": family.arguments()}
    elif family.name not in built_in_names() or get_family(family.name) != family:
        custom = {"parameters": family.parameters, "probe": numbers(_probe(family))}
    return {"family": family.name, "custom": custom}


def needs_code(family: Lifetime) -> bool:
    """Whether the lifetime has a user's formula, which a file does not store."""
    leaves = [leaf.lifetime for leaf in family.leaves]
    return any("probe" in (_family_spec(leaf)["custom"] or ()) for leaf in leaves)


def _family_from(spec: Spec, families: Sequence[Lifetime]) -> Lifetime:
    name, custom = spec["family"], spec["custom"]
    if custom is None:
        return get_family(name)
    if custom.get("kind") in flexible.MAKERS:
        return flexible.MAKERS[custom["kind"]](**custom["arguments"])
    if "kind" in custom:
        if custom["kind"] not in MAKERS:
            raise _from_a_newer_release(f"the lifetime {name}")
        parts = [_family_from(part, families) for part in custom["parts"]]
        named = {label: _family_from(part, families) for label, part in custom["named"]}
        return MAKERS[custom["kind"]](parts, named, custom["shared"], **custom.get("options", {}))
    leaves = [leaf.lifetime for given in families if given.has_parts for leaf in given.leaves]
    family = next((given for given in (*families, *leaves) if given.name == name), None)
    if family is None:
        raise FileError(
            f"The file uses your own family {name!r}, and no code is stored. "
            "Define it again and pass it in: bc.load(path, family=...)."
        )
    same = list(family.parameters) == custom["parameters"]
    tolerance = 0.25 if family.breakpoints and family.is_integrated else 1e-7  # version 0.2 integrated across steps
    if not same or not np.allclose(_probe(family), array(custom["probe"]), rtol=tolerance, atol=0, equal_nan=True):
        raise FileError(
            f"The family given is not the {family.name!r} that was saved: its parameters or formula differ."
        )
    return family


def model_spec(model: Model, to_rebuild: bool = True) -> Spec:
    """The model as JSON values. A prior that cannot be saved is an error if `to_rebuild`, or else only described."""
    return {
        **_family_spec(model.family),
        "shared": model.shared,
        "fixed": dict(model.fixed),
        "priors": {key: (prior_spec if to_rebuild else _described)(prior) for key, prior in model.priors.items()},
        "formula": model.plain_formula,
        **({"formula_rules": 1} if isinstance(model.formula, Format1Formula) else {}),
        **({"late_entry": model.late_entry} if model.late_entry else {}),
        **({"effects": model.effects} if model.effects != "normal" else {}),
        **({"earlier": _earlier_spec(model.earlier)} if model.earlier else {}),
    }


def _earlier_spec(earlier: Earlier) -> Spec:
    return {"model": earlier.model, "tests": [[data_spec(data), weight] for data, weight in earlier.tests]}


def model_from(spec: Spec, families: Sequence[Lifetime]) -> Model:
    _check_fields(spec, (*inspect.signature(Model).parameters, "custom", "formula_rules", "earlier"))
    family = _family_from(spec, families)
    priors: Any = {key: prior_from(prior) for key, prior in spec["priors"].items()}
    if earlier := spec.get("earlier"):
        tests = tuple(EarlierTest(data_from(data), weight) for data, weight in earlier["tests"])
        priors = Earlier(priors, tests, earlier["model"])
    formula = Format1Formula(spec["formula"]) if spec.get("formula_rules") == 1 else spec["formula"]
    optional = {name: spec[name] for name in ("late_entry", "effects") if name in spec}
    return Model(family, spec["shared"], fixed=spec["fixed"], priors=priors, formula=formula, **optional)


def problem_spec(problem: Problem) -> Spec:
    """The model and the data. Where `late_entry` matters, the field is written even at its default."""
    marked = {"late_entry": problem.model.late_entry} if has_late_batches(problem.layout, problem.data) else {}
    return {"model": model_spec(problem.model) | marked, "data": data_spec(problem.data)}


def problem_from(spec: Spec, families: Sequence[Lifetime]) -> Problem:
    """The saved problem. A file without `late_entry` predates that argument, so it was fitted with "unit"."""
    problem = Problem.of(model_from(spec["model"], families), data_from(spec["data"]))
    if "late_entry" in spec["model"] or not has_late_batches(problem.layout, problem.data):
        return problem
    return Problem.of(problem.model.replace(late_entry="unit"), problem.data)
