"""`fit`: from a model to its posterior in one call."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
from threadpoolctl import threadpool_limits

from ucm_pymc._utils.arguments import count_of
from ucm_pymc._utils.compat import make_idata
from ucm_pymc._utils.parallel import Runner, limit_cores
from ucm_pymc._utils.types import Seed
from ucm_pymc.fitting.handle import Fit
from ucm_pymc.results.predictive import check_room
from ucm_pymc.samplers.sampling import Settings, sample
from ucm_pymc.statespace.variable import find_system


def fit(
    model: pm.Model,
    *,
    sampler: str = "auto",
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    random_seed: Seed = None,
    progressbar: bool = True,
    cores: int | None = None,
    thin: int | None = None,
    target_accept: float | None = None,
    as_printed: bool = False,
    states: bool | Sequence[str] = True,
    state_thin: int = 1,
) -> Fit:
    """Sample a model's parameters, then draw its states. Warnings are issued as `FitWarning`.

    Parameters
    ----------
    model : pymc.Model
        From the zoo, or with one call of `observe` or one observed `StateSpace`.
    sampler : {"auto", "nuts", "metropolis", "gibbs", "particle"}
        "auto" is Metropolis for up to 10 parameters, or 14 with regimes, and NUTS beyond.
    draws, tune : int
        Recorded draws and tuning steps for each chain. Except under NUTS, each stands for
        several iterations.
    chains : int
        The number of chains.
    random_seed : int or numpy.random.Generator, optional
        One seed gives the same draws on any number of cores.
    progressbar : bool
        Show progress in a terminal or notebook.
    cores : int, optional
        The most threads at work, here and in the result's methods; all cores by default.
    thin : int, optional
        Iterations for each recorded draw. By default NUTS usually keeps each; the other
        samplers thin until about a third of the draws are effective.
    target_accept : float, optional
        The acceptance rate that NUTS tunes for. By default 0.9; if a few draws then diverge
        around a single mode, it starts over with 0.98.
    as_printed : bool
        Run the Gibbs sampler as Harvey, Trimbur and van Dijk (2005) print it; see `Gibbs`.
    states, state_thin : optional
        Which state draws to keep; see `Fit`.

    Returns
    -------
    Fit

    See Also
    --------
    Fit : What the result offers.
    fit_many : One model on many data sets.
    find_mode : Maximum likelihood.

    References
    ----------
    Durbin and Koopman (2002); Hoffman and Gelman (2014).

    Examples
    --------
    >>> result = ucm.fit(ucm.zoo.trend_cycle(gdp), random_seed=1)
    >>> result.components
    ['trend', 'trend_slope', 'cycle', 'noise']
    """
    if not isinstance(model, pm.Model):
        raise TypeError(
            f"fit takes a PyMC model, not {type(model).__name__}. Try ucm.zoo.trend_cycle(y)."
        )
    if target_accept is not None and not 0 < target_accept < 1:
        raise ValueError(f"target_accept must lie between 0 and 1, not {target_accept!r}.")
    settings = Settings(
        count_of("draws", draws),
        count_of("tune", tune, 0),
        count_of("chains", chains),
        None if thin is None else count_of("thin", thin),
        target_accept,
        as_printed,
    )
    cores = None if cores is None else count_of("cores", cores)
    layout = find_system(model).owner.op.layout
    check_room(layout, draws * chains, states, count_of("state_thin", state_thin))
    rng = np.random.default_rng(random_seed)
    # BLAS threads only get in the way of chains that already fill the cores.
    with threadpool_limits(1), limit_cores(cores):
        runner = Runner(progressbar=progressbar)
        idata = make_idata(sample(model, sampler, settings, rng, runner))
        result = Fit(
            model,
            idata,
            states=states,
            state_thin=state_thin,
            random_seed=rng,
            progressbar=progressbar,
        )
    return result._warn(result.warnings)
