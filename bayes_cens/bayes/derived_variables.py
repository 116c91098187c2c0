"""Draws of quantities as xarray variables, with a dimension for each of their groups, times and rows of `at=`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from .._util.arguments import Array
from ..errors import InputError
from ..lifetimes.keys import split_key
from ..quantities.estimands import Estimand
from ..quantities.resolve import Of
from ..quantities.subjects import GROUP, ROW
from .idata import DRAW, plain_values, unused_name
from .summaries.summariser import Summariser

type Request = tuple[str | None, list[Estimand]]  # the user's name for a quantity, if any, and its estimands


def requests_in(of: Of, summariser: Summariser) -> Iterator[Request]:
    """Each quantity in `of`. A parameter is left out, as the posterior group has it, unless it is given a name."""
    if isinstance(of, Mapping):
        yield from ((str(name), summariser.resolve(item)) for name, item in of.items())
    elif isinstance(of, Iterable) and not isinstance(of, str):
        yield from (request for item in of for request in requests_in(item, summariser))
    elif of is not None and not (isinstance(of, str) and of in summariser.sample.extras):
        estimands = summariser.resolve(of)
        if any(estimand.position is None or estimand.is_ratio for estimand in estimands):
            yield None, estimands


def with_quantities(draws: Any, requests: Sequence[Request], summariser: Summariser) -> Any:
    """The dataset `draws`, which holds the summariser's sample, with a variable for each request."""
    chains_and_draws = summariser.sample.theta.shape[:2]
    size = sum(len(estimands) for _, estimands in requests) * math.prod(chains_and_draws)
    limits.check("draws of quantities", size, limits.CELLS, "Ask for fewer, or use summary().")
    for given, estimands in requests:
        if given in draws.variables:
            raise InputError(f"The posterior already has a variable or dimension {given!r}. Use another key in of=.")
        common_name, labels = _name_and_labels(estimands, summariser.problem.layout.groups)
        name = unused_name(given or common_name.replace(" / ", " over "), draws.variables)
        sizes, order, coords = _grid(name, labels, [estimand.name for estimand in estimands])
        values = np.transpose(summariser.each(lambda drawn: drawn.values, [estimands[k] for k in order]))
        variable = (*DRAW, *sizes), values.reshape(*chains_and_draws, *sizes.values())
        draws = draws.assign_coords(coords).assign({name: variable})
    return draws


def _name_and_labels(estimands: list[Estimand], groups: Sequence[str]) -> tuple[str, pd.DataFrame]:
    """The name that the estimands share, and a table of what tells them apart, with a row for each."""
    first = estimands[0]
    if first.labels:
        table = pd.DataFrame([estimand.labels or {} for estimand in estimands])
        return first.labels["quantity"], table.drop(columns="quantity")
    if len(groups) > 1 and [estimand.groups for estimand in estimands] == [(k,) for k in range(len(groups))]:
        return first.name.replace(f"[{groups[0]}]", "", 1), pd.DataFrame({GROUP: groups})
    if all(estimand.is_ratio and estimand.position is not None for estimand in estimands):
        return split_key(first.name)[0], pd.DataFrame({"term": [split_key(estimand.name)[1] for estimand in estimands]})
    return first.name, pd.DataFrame(index=range(len(estimands)))


def _grid(name: str, labels: pd.DataFrame, names: list[str]) -> tuple[dict[str, int], Array, dict[str, Any]]:
    """The size of each dimension, the order of the estimands on that grid, and the coordinates.

    Each label is a dimension `<name>_<label>`, but one that is constant within a row of `at=`, such as a covariate, is
    a coordinate of those rows. Estimands that fill no such grid lie along one dimension, labelled by their `names`.
    """
    coords: dict[str, Any] = {}
    sizes, place = {}, np.zeros(len(labels), np.intp)
    for label, column in labels.items():
        dimension = unused_name(f"{name}_{label}", ())
        if ROW in labels and label != ROW and column.groupby(labels[ROW]).nunique(dropna=False).max() == 1:
            coords[dimension] = f"{name}_{ROW}", plain_values(column[~labels[ROW].duplicated()])
        else:
            codes, values = pd.factorize(column, use_na_sentinel=False)
            sizes[dimension], coords[dimension], place = len(values), plain_values(values), place * len(values) + codes
    if math.prod(sizes.values()) == len(np.unique(place)) == len(labels):
        return sizes, np.argsort(place), coords
    return {f"{name}_entry": len(names)}, np.arange(len(names)), {f"{name}_entry": names}
