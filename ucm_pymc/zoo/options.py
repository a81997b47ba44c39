"""The options that all zoo models share."""

import difflib
from collections.abc import Mapping, Sequence
from typing import Any

from ucm_pymc.components.stationary import Outliers


def chosen_priors(
    priors: Mapping[str, Any] | None, names: Sequence[str], outliers: Any = None
) -> dict[str, Any]:
    """Return each name's entry in `priors`, or None; refuse names that the model lacks."""
    if not isinstance(priors or {}, Mapping):
        raise TypeError("priors must be a dict from parameter names to numbers or .dist() priors.")
    names = [*names, *(["outlier_var"] if _has_any(outliers) else [])]
    for name in priors or {}:
        if name not in names:
            close = difflib.get_close_matches(str(name), names, n=1)
            hint = f" Did you mean '{close[0]}'?" if close else ""
            raise ValueError(f"Unknown prior name '{name}'.{hint} The parameters are {names}.")
    return dict.fromkeys(names) | dict(priors or {})


def _has_any(outliers: Any) -> bool:
    return outliers is not None and (not hasattr(outliers, "__len__") or len(outliers) > 0)


def outlier_noise(outliers: Any, priors: Mapping[str, Any], series: Any = None) -> Any:
    """Return the component "outlier" for the named periods, or 0 if there are none."""
    if not _has_any(outliers):
        return 0
    return Outliers("outlier", outliers, var=priors["outlier_var"], series=series)
