"""Results as JSON, and the library's advice in the command line's terms."""

from __future__ import annotations

import json
import math
import re
from typing import Any

_FLAGS = (
    "resolution|scheme|decimal|delimiter|encoding|sheet|totals|status|columns|groups|end_date|time_unit|skip_lines|draws|tune|"
    "target_accept|method|proposal|step|resamples|units|search|p|costs|budget|compare|checkpoint|workers|ess|max_iterations"
)
_KEYWORD = re.compile(rf"(?<![^ (])({_FLAGS})=(\{{[^{{}}]*\}}|\[[^\[\]]*\]|'[^' ]*'|(?=[ .,;]|$))")


def as_flags(message: str) -> str:
    """Reword advice such as `columns={'time': 'Hours'}` as `--columns time=Hours`."""

    def flag(match: re.Match[str]) -> str:
        value = match[2]
        if value[:1] in ("{", "["):
            value = re.sub(r"['\"]", "", value[1:-1].replace(": None", "=").replace(": ", "=").replace(", ", ","))
            value = f"'{value}'" if re.search(r"[^\w=,.-]", value) else value
        return f"--{match[1].replace('_', '-')} {value}".rstrip()

    message = message.replace("dayfirst=True", "--dayfirst").replace("dayfirst=False", "--monthfirst")
    message = (
        message.replace("Use fit_bayes", "Use --method nuts")
        .replace("to fit_bayes", "to --method nuts")
        .replace(", attached as .limit,", "")
    )
    return _KEYWORD.sub(flag, message)


def plain(value: Any) -> Any:
    """Tables, series and NumPy values as strict JSON values."""
    if hasattr(value, "columns"):
        named = value.index.nlevels == 1 and value.index.dtype.kind not in "iu" and value.index.is_unique
        return plain(
            value.to_dict("index") if named else value.reset_index(drop=value.index.names == [None]).to_dict("records")
        )
    if hasattr(value, "items"):
        return {str(key): plain(own) for key, own in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if isinstance(value, str | int | float | None) else str(value)


def print_json(content: Any) -> None:
    print(json.dumps(plain(content), indent=2, allow_nan=False))


def understood(data: Any, model: Any) -> dict[str, Any]:
    """The start of every JSON result."""
    counts = {key: getattr(data, key) for key in ("units", "failures", "censored", "groups", "notes")}
    return {
        "data": counts | {"scheme": data.scheme and repr(data.scheme)},
        "model": {
            "family": model.family.name,
            "shared": model.shared,
            "fixed": model.fixed,
            "formula": model.formula,
        },
    }
