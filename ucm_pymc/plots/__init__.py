"""Figures. Each function returns a Matplotlib figure."""

from ucm_pymc.plots.chains import cusum, prior_posterior
from ucm_pymc.plots.checks import residuals
from ucm_pymc.plots.cycles import (
    amplitude,
    compare_filters,
    rate_of_change,
    recessions,
    turning_points,
)
from ucm_pymc.plots.fans import forecast, impulse_response
from ucm_pymc.plots.loadings import slopes
from ucm_pymc.plots.many import many_components, many_estimates
from ucm_pymc.plots.overview import components
from ucm_pymc.plots.ranking import compare
from ucm_pymc.plots.regimes import regime_probabilities
from ucm_pymc.plots.spectra import autocorrelations, coherence, gain, spectrum
from ucm_pymc.plots.stacks import decomposition, historical_decomposition, variance_decomposition
from ucm_pymc.plots.validation import compare_moments
from ucm_pymc.plots.vintages import hindsight, news, real_time

__all__ = [
    "amplitude",
    "autocorrelations",
    "coherence",
    "compare",
    "compare_filters",
    "compare_moments",
    "components",
    "cusum",
    "decomposition",
    "forecast",
    "gain",
    "hindsight",
    "historical_decomposition",
    "impulse_response",
    "many_components",
    "many_estimates",
    "news",
    "prior_posterior",
    "rate_of_change",
    "real_time",
    "recessions",
    "regime_probabilities",
    "residuals",
    "slopes",
    "spectrum",
    "turning_points",
    "variance_decomposition",
]
