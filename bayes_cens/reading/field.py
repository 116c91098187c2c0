"""The arguments `usage_rate`, `sales_lag` and `retirement` of `read`, turned into the data's `Field`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._util.arguments import Array
from .._util.calls import parameter_values, parse_call
from ..data import LifeData
from ..data.checks import first_fault
from ..data.field import Field, refuse_late_claims
from ..data.known_distribution import KnownDistribution
from ..errors import DataError, InputError
from ..lifetimes import get_family
from .field_columns import Calendar, calendar_of_usage, time_since_sale
from .layouts import Reader, Rows
from .usage_rates import rates_from_claims

CLAIMS = "claims"
_NEEDS = dict.fromkeys(("started", "claimed", "time_in_field", "usage"), "usage_rate") | {"sold": "sales_lag"}
_NEEDS_SALES = (
    "Under a sales lag, the age at a claim is counted from the date of sale, and the data have only dates of "
    "shipment. Read a table with each claim's date of sale, as in columns={'sold': 'Sale date'}. Or give plain times: "
    "a claim's age since its sale, and a survivor's time since its shipment."
)
_EXAMPLES = "'lognormal(mu=3, sigma=0.5)', 'uniform(0, 90)' or '30'"


def known_distribution(name: str, given: Any) -> KnownDistribution:
    """The value of the argument `name`. Text names a family and its parameters; it is parsed, and never run."""
    if not isinstance(given, str):
        return KnownDistribution.of(name, given)
    try:
        constant = float(given)
    except ValueError:
        return _parsed(name, given)
    return KnownDistribution.of(name, constant)


def _parsed(name: str, text: str) -> KnownDistribution:
    kind, arguments, keywords = parse_call(text, name, _EXAMPLES)
    family = None if kind.lower() == "uniform" else get_family(kind)
    parameters = ("lower", "upper") if family is None else family.parameters
    values = parameter_values(f"{kind} in {name}=", parameters, arguments, keywords, _EXAMPLES)
    shown = f"{kind.lower()}({', '.join(f'{key}={value:g}' for key, value in values.items())})"
    if family is None:
        low, high = values.values()
        if not low < high:
            raise InputError(f"In {name}=, lower ({low:g}) must be less than upper ({high:g}).")
        return KnownDistribution.tabulated(name, shown, lambda share: low + share * (high - low))
    return KnownDistribution.tabulated(name, shown, family.bind(family.unconstrained(values)).ppf)


def added_field(data: LifeData, stated: Mapping[str, Any]) -> dict[str, Any]:
    """The changes that give `stated` distributions to data that have been read already."""
    if not stated:
        return {}
    if _is_from_claims(stated):
        raise InputError(f"usage_rate={CLAIMS!r} needs each claim's date and usage. Give bc.read the original table.")
    if "sales_lag" in stated and data.started is not None and not (data.field and data.field.sales_lag):
        raise DataError(_NEEDS_SALES)
    return {"field": _with_stated(data.field or Field(), stated)}


def read_field(reader: Reader, rows: Rows, stated: Mapping[str, Any], warranty: Any) -> dict[str, Any]:
    """The arguments of `LifeData` for the `stated` distributions. Under a lag, `rows` get the claims' ages."""
    roles, failed = reader.roles, np.isfinite(rows.upper)
    for role, needs in _NEEDS.items():
        if role in roles and needs not in stated:
            raise DataError(f"columns= names a {role!r} column, which is used only with {needs}=. Give that too.")
    if not stated:
        return {}
    if any(role in roles for role in _NEEDS) and rows.origin is not None:
        raise DataError("A column of usage or of sale dates needs a table with one time and one status in each row.")
    if "sales_lag" in stated and "sold" not in roles and (reader.table.started is not None or "claimed" in roles):
        raise DataError(_NEEDS_SALES)
    field = Field(life_in_usage=reader.is_in_usage).with_warranty(warranty)
    if reader.is_in_usage:
        calendar, readings = calendar_of_usage(reader, failed), rows.upper
        field, ages = replace(field, calendar_unit=calendar.unit), calendar.age_at_claim
        refuse_late_claims(ages, ages, field.warranty_time, "time", reader.unit_name)
    else:
        calendar = _calendar_of_time(reader, rows, failed)
        readings = reader.numbers(roles["usage"]) if "usage" in roles else np.full(len(failed), np.nan)
        refuse_late_claims(
            readings, np.where(failed, readings, np.inf), field.warranty_usage, "usage", reader.unit_name
        )
    if _is_from_claims(stated):
        field = _with_stated(field, {name: given for name, given in stated.items() if name != "usage_rate"})
        rates, note = rates_from_claims(field, rows, calendar, readings, reader.unit_name)
        field = replace(field, usage_rate=rates)
        reader.table.notes.append(note)
    else:
        field = _with_stated(field, stated)
    return {"field": field, "time_in_field": calendar.time_in_field}


def check_failures_after_end(reader: Reader, rows: Rows, are_claims: bool) -> None:
    """Refuse claims dated after `end_date`. In other data, warn of such failures, which earlier releases accepted."""
    if reader.is_after_end is None or rows.origin is not None:
        return
    if not (is_late := reader.is_after_end & np.isfinite(rows.upper)).any():
        return
    problem = (
        "the failure is dated after end_date=, the date until which the survivors were observed, so a fit would "
        "underestimate life. List the unit as a survivor, or correct end_date=."
    )
    message = first_fault(is_late, reader.unit_name, lambda i: problem)
    if are_claims:
        raise DataError(message)
    reader.roles.doubt(reader.roles["upper"], message, [])


def _is_from_claims(stated: Mapping[str, Any]) -> bool:
    return isinstance(rate := stated.get("usage_rate"), str) and rate.strip().lower() == CLAIMS


def _with_stated(field: Field, stated: Mapping[str, Any]) -> Field:
    known: dict[str, Any] = {name: known_distribution(name, given) for name, given in stated.items()}
    return replace(field, **known)


def _calendar_of_time(reader: Reader, rows: Rows, failed: Array) -> Calendar:
    time_in_field = np.where(failed, rows.upper, rows.lower)
    if "sold" in reader.roles:
        if not reader.dated:
            raise DataError(
                "A 'sold' column needs dates of shipment and of claim. Name them as 'lower' and 'upper' in columns=."
            )
        age = time_since_sale(reader, "lower", "upper", time_in_field, failed)
        rows.lower, rows.upper = (np.where(rows.lower == rows.upper, age, end) for end in (rows.lower, rows.upper))
    return Calendar(time_in_field, np.where(failed, rows.upper, np.nan), None)
