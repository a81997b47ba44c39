"""Figures. Each function returns a Matplotlib figure."""

from ucm_pymc.plots.overview import components

__all__ = ["components"]


def __getattr__(name: str) -> object:
    from ucm_pymc._exports import find_export

    if (found := find_export(__file__, __name__, name)) is None:
        raise AttributeError(name)
    return found
