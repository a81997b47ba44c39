"""The options that all zoo models share."""

from collections.abc import Mapping, Sequence
from typing import Any

from ucm_pymc.components.stationary import Outliers
from ucm_pymc.zoo.priors import complete


def chosen_priors(priors: Any, names: Sequence[str], outliers: Any = None) -> dict[str, Any]:
    """Return each name's entry in `priors`, or None; refuse names that the model lacks."""
    return complete(priors, names, outliers=outliers)


def _has_any(outliers: Any) -> bool:
    return outliers is not None and (not hasattr(outliers, "__len__") or len(outliers) > 0)


def outlier_noise(outliers: Any, priors: Mapping[str, Any], series: Any = None) -> Any:
    """Return the component "outlier" for the named periods, or 0 if there are none."""
    if not _has_any(outliers):
        return 0
    return Outliers("outlier", outliers, var=priors["outlier_var"], series=series)
