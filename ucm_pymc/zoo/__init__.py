"""Ready-made models. Each function returns a plain `pymc.Model`."""

from ucm_pymc.zoo.phillips import phillips_curve
from ucm_pymc.zoo.trend_cycles import output_inflation, similar_cycles, trend_cycle

__all__ = ["output_inflation", "phillips_curve", "similar_cycles", "trend_cycle"]


def __getattr__(name: str) -> object:
    from ucm_pymc._exports import find_export

    if (found := find_export(__file__, __name__, name)) is None:
        raise AttributeError(name)
    return found
