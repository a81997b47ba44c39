"""The one place that decides which family a model belongs to."""

from ucm_pymc.results.linear import LinearSystems
from ucm_pymc.results.scaled import ScaledSystems
from ucm_pymc.results.switching import SwitchingSystems
from ucm_pymc.results.systems import Systems
from ucm_pymc.statespace.layout import Layout
from ucm_pymc.statespace.scales import latent_scales


def family_of(layout: Layout) -> type[Systems]:
    """Return the class that holds the draws of a model with this layout."""
    if latent_scales(layout):
        return ScaledSystems
    return LinearSystems if layout.regimes is None else SwitchingSystems
