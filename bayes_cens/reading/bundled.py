"""The data sets of the five papers, two for composed lifetimes, and a clinical trial with covariates."""

from __future__ import annotations

from importlib import resources

import pandas as pd

from .._util.arguments import choice
from ..data import LifeData
from ..schemes import Inspections, ProgressiveTypeI, TypeI, TypeII
from .read import read

_FOLDER = resources.files(__package__) / "datasets"

# Keyed by the start of a data set's name: what was measured, and who published it.
_SOURCES = {
    "appliances": "Cycles to failure of 36 appliances. Lawless (1982)",
    "ball_bearings": "Millions of revolutions to failure of 23 ball bearings. Lieblein and Zelen (1956), in Lawless "
    "(2002)",
    "bladder": "Months of remission of 128 bladder cancer patients, split at random in two. Lee and Wang (2003)",
    "bofors_steel": "Strength of 389 specimens of a Bofors steel, in classes. Weibull (1951), from SurPyval",
    "integrated_circuits": "Hours to failure of 4,156 integrated circuits. Meeker (1987), from SurPyval",
    "insulating_fluid": "Minutes to breakdown of an insulating fluid in three groups. Nelson (1982), censored by "
    "Abo-Kasem and Nassar",
    "jute": "Breaking strength (/ 1000) of jute fibres at two gauge lengths. Xia et al. (2009)",
    "myeloma": "Months of survival of 112 plasma cell myeloma patients. Carbone, Kellerhouse and Gehan (1967)",
    "veterans": "Days of survival of 137 lung cancer patients in a randomised trial. Kalbfleisch and Prentice (1980), "
    "from R's survival package",
}
_CENSORED_BY = {  # for the data sets that are derived from those above
    "appliances": "Pradhan and Kundu (2008)",
    "ball_bearings": "Kaushik (2017)",
    "bladder": "the joint Type-II Lomax paper",
    "jute": "Mondal and Kundu",
}


def dataset_names() -> list[str]:
    return sorted(file.name.removesuffix(".csv") for file in _FOLDER.iterdir() if file.name.endswith(".csv"))


def load_dataset(name: str, *, resolution: float | None = None) -> LifeData:
    """A bundled data set, with its source and scheme.

    Parameters
    ----------
    name
        One of those that `datasets()` lists.
    resolution
        Read each exact time t as rounded: a failure within half the resolution of t.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.load_dataset("jute_scheme2").scheme
    ProgressiveTypeII(removals="15*2,15*0")
    """
    data = read((_FOLDER / f"{choice('data set', name, dataset_names())}.csv").read_bytes())
    stem = next(stem for stem in _SOURCES if name.startswith(stem))
    scheme = data.scheme
    if name == "insulating_fluid":
        scheme = ProgressiveTypeI([1, 2, 3], [2, 3])
    elif name == "integrated_circuits":
        scheme = TypeI(1370)
    elif name == "bofors_steel":  # each class is known by its upper end
        scheme = Inspections(data.upper.tolist())
    elif stem == "bladder" or (scheme is None and not data.censored):  # a Type-II test run to its last failure
        scheme = TypeII(data.failures)
    source = _SOURCES[stem] + ("." if name == stem else f", censored by {_CENSORED_BY[stem]}.")
    return data.replace(name=name, source=source, scheme=scheme, resolution=resolution)


def datasets() -> pd.DataFrame:
    """The bundled data sets.

    Returns
    -------
    DataFrame
        A row for each name, with its `units`, `failures`, `groups`, `scheme` and `source`.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> bc.datasets().loc["ball_bearings", ["units", "failures"]].tolist()
    [23, 23]
    """
    rows = [
        (data.name, data.units, data.failures, len(data.groups) or 1, str(data.scheme), data.source)
        for data in map(load_dataset, dataset_names())
    ]
    return pd.DataFrame(rows, columns=["name", "units", "failures", "groups", "scheme", "source"]).set_index("name")
