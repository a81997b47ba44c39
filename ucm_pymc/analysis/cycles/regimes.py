"""How long regimes last, and how far Kim's likelihood lies from the exact one."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ucm_pymc._utils.arguments import count_of
from ucm_pymc._utils.errors import UnavailableError
from ucm_pymc._utils.parallel import Runner
from ucm_pymc._utils.types import Seed
from ucm_pymc.analysis.selection import check_fit, generator_of
from ucm_pymc.results.mixtures import check_band, summarise
from ucm_pymc.results.posterior import Posterior, systems_of
from ucm_pymc.results.switching import SwitchingSystems

_DRAWS, _RUNS = 40, 4


def switching_systems(fit: Posterior) -> SwitchingSystems:
    """Return a fit's systems, or say that it has no regimes."""
    systems = systems_of(fit)
    if not isinstance(systems, SwitchingSystems):
        raise UnavailableError(
            "The model has no regimes. Fit ucm.zoo.kim_nelson or a model with a ucm.Regime, or "
            "date this one's cycle with ucm.turning_points."
        )
    return systems


def regime_durations(fit: Posterior, *, prob: float = 0.95) -> pd.DataFrame:
    """Tabulate each regime's expected length in periods, and its long-run share of them.

    Parameters
    ----------
    fit : Fit
        Of a switching model.
    prob : float
        The probability inside the equal-tailed band.

    Returns
    -------
    pandas.DataFrame
        A row for each regime: ``mean``, ``sd``, ``lower`` and ``upper`` of the expected length,
        which is infinite for a regime that never ends, and the mean ergodic probability ``share``.

    See Also
    --------
    Regime : Declare the regimes.

    References
    ----------
    Hamilton (1989).

    Examples
    --------
    >>> with pm.Model() as model:
    ...     regime = ucm.Regime("regime", stay=[0.95, 0.75])
    ...     growth = ucm.Noise("growth", var=regime.switch(0.5, 2.0))
    ...     y = ucm.observe(gdp.diff().dropna() - 0.8, growth)
    >>> switching = ucm.Fit(model, {}, states=False)
    >>> ucm.regime_durations(switching)["mean"].round().tolist()
    [20.0, 4.0]
    """
    check_fit(fit)
    check_band(prob)
    systems = switching_systems(fit)
    chain = systems.chain(systems.thinned(4000))
    leave = 1 - np.einsum("dii->di", chain[:, :-1])
    ends = (leave > 0).all(axis=0)
    labels = pd.Index(systems.regimes.labels, name=systems.regimes.name)
    table = summarise(1 / np.where(ends, leave, 1.0), None, labels, prob).drop(
        columns="prob_negative"
    )
    table.loc[~ends, ["mean", "lower", "upper"]] = np.inf
    return table.assign(share=chain[:, -1].mean(axis=0))


def kim_error(fit: Posterior, *, particles: int = 256, random_seed: Seed = None) -> pd.Series:
    """Measure the exact log likelihood less Kim's approximation, over 40 of the fit's draws.

    A difference that is the same for all draws leaves the parameters' posterior alone, so ``sd``
    matters most: where it nears 1, use ``sampler="particle"``.

    Parameters
    ----------
    fit : Fit
        Of a switching model, by any sampler.
    particles : int
        For each of the four particle filters that estimate a draw's exact likelihood.
    random_seed : int or numpy.random.Generator, optional
        The fit's seed by default.

    Returns
    -------
    pandas.Series
        The ``mean`` and ``sd`` of the difference over the draws, and the ``noise``: the standard
        error of one draw's estimate, which ``sd`` has been cleared of.

    See Also
    --------
    fit : Its ``sampler="particle"`` needs no approximation.

    References
    ----------
    Kim (1994).

    Examples
    --------
    >>> with pm.Model() as model:
    ...     regime = ucm.Regime("regime", stay=[0.95, 0.75])
    ...     growth = ucm.Noise("growth", var=regime.switch(0.5, 2.0))
    ...     y = ucm.observe(gdp.diff().dropna() - 0.8, growth)
    >>> switching = ucm.Fit(model, {}, states=False)
    >>> ucm.kim_error(switching).index.tolist()
    ['mean', 'sd', 'noise']
    """
    check_fit(fit)
    systems, particles = switching_systems(fit), count_of("particles", particles, 2)
    rng = generator_of(fit, random_seed)
    draws = systems.thinned(_DRAWS if systems.varying.shape[1] else 1)

    def run(job: tuple[int, np.random.Generator]) -> np.ndarray:
        return systems.unbiased_loglik(np.full(_RUNS, job[0]), job[1], particles)

    runs = np.array(Runner().map(run, zip(draws, rng.spawn(len(draws)), strict=True)))
    runs -= systems.log_terms(draws).sum(axis=1, keepdims=True)
    errors, noise = logsumexp(runs, axis=1) - np.log(_RUNS), runs.var(axis=1, ddof=1).mean() / _RUNS
    spread = np.sqrt(max(errors.var() - noise, 0))
    return pd.Series(
        {"mean": errors.mean(), "sd": spread, "noise": np.sqrt(noise)}, name="kim_error"
    )
