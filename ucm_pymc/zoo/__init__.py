"""Ready-made models. Each function returns a plain `pymc.Model`."""

from ucm_pymc.zoo import priors as priors
from ucm_pymc.zoo.phillips import phillips_curve
from ucm_pymc.zoo.plucking import kim_nelson
from ucm_pymc.zoo.structural import new_keynesian, real_business_cycle
from ucm_pymc.zoo.trend_cycles import output_inflation, similar_cycles, trend_cycle

__all__ = [
    "kim_nelson",
    "new_keynesian",
    "output_inflation",
    "phillips_curve",
    "real_business_cycle",
    "similar_cycles",
    "trend_cycle",
]
