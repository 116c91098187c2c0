"""`load`, which reads any saved result."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ._util.files import PathLike
from ._util.former import has_no_effect
from ._util.progress import clocked
from .errors import FileError, InputError
from .lifetimes import Lifetime
from .saving import envelope

if TYPE_CHECKING:
    from .bayes.posterior import Posterior
    from .classical.point_fit import PointFit
    from .classical.result import MLE
    from .decisions.replacement_result import Replacement
    from .studies.result import Study


@clocked("Loading")
def load(
    path: PathLike, family: Lifetime | Sequence[Lifetime] | None = None
) -> MLE | PointFit | Posterior | Study | Replacement:
    """Read a fit, posterior, study or replacement age that its `save` method wrote.

    Parameters
    ----------
    path
        The file.
    family
        Your own `Family` or `Wrapper`, or a list of them, if the result uses any. A file stores no code.

    Returns
    -------
    MLE, PointFit, Posterior, Study or Replacement
        The kind of result that was saved.

    Examples
    --------
    >>> import bayes_cens as bc
    >>> fit = bc.fit_mle("exponential", bc.LifeData.from_times([1, 2, 5, 8]))
    >>> path = fit.save("fit.json")
    >>> bc.load(path).estimates.round(2).tolist()  # 4 failures in a total time of 16
    [0.25]
    """
    families = [family] if isinstance(family, Lifetime) else [] if family is None else family
    if not isinstance(families, list | tuple) or not all(isinstance(lifetime, Lifetime) for lifetime in families):
        raise InputError(f"family= takes the bc.Family or bc.Wrapper that the result was made with, not {family!r}.")
    result = _restored(envelope.read_bytes(path), path, families)
    if families and not hasattr(result, "kind"):  # a system or an average has no lifetime of its own to examine
        from .saving.specs import needs_code

        models = result.models if hasattr(result, "models") else [result.model] if hasattr(result, "model") else []
        if not any(needs_code(model.family) for model in models):
            has_no_effect("family", "on a result that uses only built-in lifetimes")
    return result


def _restored(raw: bytes, path: PathLike, families: Sequence[Lifetime]) -> Any:
    def embedded(text: str) -> Any:
        return _restored(base64.b64decode(text), path, families)

    try:
        if raw.startswith(envelope.NETCDF):
            from .bayes import posterior, storage

            return posterior.Posterior(**storage.restore(envelope.without_trailer(raw, path), path, families))
        sealed = envelope.unwrap(raw, path)
        if sealed["kind"] in ("fit", "point fit"):
            from .classical.point_fit import PointFit
            from .classical.result import MLE

            return (MLE if sealed["kind"] == "fit" else PointFit).restore(
                sealed["content"], sealed["versions"], families
            )
        if sealed["kind"] == "model average":
            from .decisions.average import ModelAverage

            return ModelAverage.restore(sealed["content"], embedded)
        if sealed["kind"] == "system":
            from .decisions.system import KOutOfN

            return KOutOfN.restore(sealed["content"], embedded, families)
        if sealed["kind"] == "study":
            from .studies.result import Study

            return Study.restore(sealed["content"], sealed["versions"], families)
        if sealed["kind"] == "replacement":
            from .decisions.replacement_result import Replacement

            return Replacement.restore(sealed["content"])
    except FileError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RuntimeError, OSError) as error:
        raise envelope.damaged(path) from error
    raise FileError(f"{path} is a {sealed['kind']}, not a saved result. Resume a study with run_study(checkpoint=...).")
