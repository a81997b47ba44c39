"""The marginal likelihood of a fit."""

import contextlib
import warnings
from functools import cached_property
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ucm_pymc._utils.compat import groups_of, lkj_excess
from ucm_pymc._utils.errors import UnavailableError
from ucm_pymc._utils.parallel import FitWarning, Runner
from ucm_pymc._utils.types import Seed
from ucm_pymc.analysis.comparison.bridge_sampling import Ratios, log_mean
from ucm_pymc.analysis.comparison.importance import integrate, propose
from ucm_pymc.analysis.comparison.laplace import laplace
from ucm_pymc.analysis.comparison.priors import arbitrarily_bounded, prior_curves, unnormalised
from ucm_pymc.analysis.selection import check_fit, seed_of
from ucm_pymc.kernels.compiler.jit import Floats
from ucm_pymc.results.diagnostics import parameters_in
from ucm_pymc.results.posterior import Posterior, convergence_of, notes_of, runner_of, systems_of
from ucm_pymc.results.sources import evaluate_systems
from ucm_pymc.results.systems import chunks
from ucm_pymc.samplers.target import Target
from ucm_pymc.samplers.walker import Walker
from ucm_pymc.statespace.graphs import interpret
from ucm_pymc.statespace.variable import find_system

METHODS = ("bridge", "laplace", "harmonic")
IMPROPER = "improper prior"
#: The remarks that are also issued as warnings.
SERIOUS = (IMPROPER, "chains disagree", "imprecise")
_MOST_DRAWS = 20_000
_MOST_R_HAT = 1.1
_MOST_ERROR = 0.5
_PARTICLE_RUNS = 400


class Evidence(tuple):
    """The pair ``(value, se)``. Its ``notes`` say what the figure depends on."""

    notes: dict[str, str]

    def __repr__(self) -> str:
        return "\n".join([f"({self[0]:.3f}, {self[1]:.3f})", *self.notes.values()])


def _check_draws(fit: Posterior) -> None:
    """Refuse a fit whose draws are not the posterior of its model and data."""
    groups = groups_of(fit.idata)
    posterior = groups["posterior"]
    if notes_of(fit).get("extended"):
        raise UnavailableError(
            "The draws of an extended fit have seen only part of its data, so they do not give "
            "the evidence. Declare the model on all the data and use ucm.fit(model)."
        )
    if posterior.attrs.get("sampler") == "gibbs_as_printed":
        raise UnavailableError(
            "The Gibbs sampler as printed does not draw from the model's posterior, so its draws "
            "do not give the evidence. Use ucm.fit(model, sampler='gibbs')."
        )
    if posterior.data_vars and "prior" in groups and posterior.equals(groups["prior"]):
        raise UnavailableError("These are draws of the prior. The evidence needs ucm.fit(model).")


class _Integrand:
    """Prior times likelihood on the samplers' unbounded scale, with draws of it."""

    def __init__(self, fit: Posterior, random_seed: Seed) -> None:
        if fit.model is None:
            raise UnavailableError(
                "This fit was loaded without its model, and the file holds no evidence for this "
                "method and seed. Declare the model again and use ucm.Fit(model, fit.idata)."
            )
        if discrete := [variable.name for variable in fit.model.discrete_value_vars]:
            raise UnavailableError(
                f"The parameters {discrete} are discrete, and the evidence is an integral over "
                "continuous ones. Fit a model for each of their values and compare those."
            )
        self.fit, self.target = fit, Target(fit.model)
        self.posterior = groups_of(fit.idata)["posterior"]
        now = evaluate_systems(fit.model, self.posterior.isel(chain=[0], draw=[0]))
        if not np.array_equal(now.y, systems_of(fit).y, equal_nan=True) or not np.allclose(
            now.values(0), systems_of(fit).values(0), rtol=1e-6, atol=0, equal_nan=True
        ):
            raise ValueError(
                "The model's data have been changed since it was fitted. Set them back, or fit "
                "again."
            )
        self.sampler = self.posterior.attrs.get("sampler")
        self.seed = seed_of(fit, random_seed)
        named = parameters_in(self.posterior)
        self.parameters = [rv for rv in fit.model.free_RVs if rv.name in named]
        #: The parameters' places in the vector, whose rest holds any latent paths.
        self.own = np.array([k for rv in self.parameters for k in self.target.places[rv.name]], int)
        self.has_paths = len(self.own) < self.target.size

    def rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, purpose])

    @cached_property
    def function(self) -> Any:
        """Whichever of the two the sampler has compiled already."""
        return self.target.density_and_gradient if self.sampler == "nuts" else self.target.density

    def density(self, rows: Floats) -> Floats:
        self.function(rows[0])
        parts = Runner().map(lambda part: [self.function(row)[0] for row in part], chunks(rows))
        return np.concatenate(parts)

    @cached_property
    def points(self) -> Floats:
        """The ``(chain, draw, size)`` draws of `function`."""
        sizes, size = self.posterior.sizes, len(self.own)
        count, fewest = sizes["chain"] * sizes["draw"], max(50, 4 * size)
        if count < fewest or sizes["draw"] < 2:
            raise UnavailableError(
                f"The evidence of {size} parameters needs at least {fewest} draws, and the fit "
                f"has {count}. Use ucm.fit(model) with more draws."
            )
        thinned = self.posterior.isel(draw=slice(None, None, -(-count // _MOST_DRAWS)))
        points = self.target.unconstrain(thinned)[..., self.own]
        spread = points[:, : points.shape[1] // 2].std(axis=(0, 1))
        if not np.isfinite(points).all() or not (spread > 0).all():
            raise UnavailableError(
                "Some parameters never moved or lie on a bound of their prior, so the draws do "
                "not give the evidence. Sample again with ucm.fit(model)."
            )
        if self.sampler != "particle":
            return points
        # Particle draws follow the exact likelihood, and `function` Kim's approximation of it.
        rows, rng = points.reshape(-1, size), self.rng(2)
        starts = rows[rng.integers(len(rows), size=4)]
        walkers = [Walker(self.function, start, rng.spawn(1)[0]) for start in starts]
        self.function(rows[0])

        def walk(walker: Walker) -> Floats:
            walker.learn(rows)
            walker.advance(100, 4 * size, tune=True)
            return walker.advance(500, 4 * size)[0]

        return np.stack(Runner().map(walk, walkers))

    @cached_property
    def ratios(self) -> Ratios:
        systems = systems_of(self.fit)
        work = len(systems.y) * (systems.layout.pattern.n_states + 8) ** 3
        proposals = int(np.clip(1e10 / work, 2000, 10_000))
        return Ratios.from_draws(self.density, self.points, proposals, self.rng(0))

    @cached_property
    def correction(self) -> tuple[float, float]:
        """The log ratio of the exact evidence to that under Kim's likelihood, for particle fits."""
        if self.sampler != "particle":
            return 0.0, 0.0
        systems = systems_of(self.fit).select(np.zeros(_PARTICLE_RUNS, dtype=int))
        chains = 1
        if self.target.size:
            chains, step = len(self.points), self.points[..., 0].size // _PARTICLE_RUNS
            systems = evaluate_systems(
                self.fit.model, self.target.constrain(self.points[:, ::step])
            )
        draws = np.arange(len(systems))
        gain = systems.unbiased_loglik(draws, self.rng(1)) - systems.log_terms(draws).sum(axis=1)
        return log_mean(gain.reshape(chains, -1))

    def proposals(self) -> dict[str, Any]:
        """Return what `integrate` needs for a model with latent paths."""
        model = self.fit.model
        others = [rv for rv in model.observed_RVs if rv is not find_system(model)]
        terms = [*self.parameters, *others, *model.potentials]
        prior = model.logp(terms) - sum(map(lkj_excess, self.parameters))
        draws = self.points.reshape(-1, len(self.own)) if len(self.own) else None
        return propose(self.target, prior, self.own, draws, self.rng(3))

    def _likelihood(self) -> float:
        """Return the evidence of a model without parameters, with no compilation."""
        model = self.fit.model
        others = [rv for rv in model.observed_RVs if rv is not find_system(model)]
        others += model.potentials
        rest = interpret([], [model.logp(others)])()[0] if others else 0.0
        return float(systems_of(self.fit).log_terms(np.array([0])).sum() + rest)

    def estimate(self, method: str) -> list[float | None]:
        """Return the value and its standard error, with None for NaN."""
        with threadpool_limits(1):
            if not self.target.size:
                value, error = self._likelihood(), 0.0
            elif method == "laplace":
                value = laplace(self.function, self.points.reshape(-1, self.target.size))
                error = np.nan
            else:
                value, error = getattr(self.ratios, method)()
            value -= sum(map(lkj_excess, self.fit.model.free_RVs))
            pair = value + self.correction[0], np.hypot(error, self.correction[1])
        return [float(number) if np.isfinite(number) else None for number in pair]

    def remarks(self) -> dict[str, str]:
        """Say what the figure depends on, under short headings."""
        fit, found = self.fit, {}
        if names := unnormalised(fit.model):
            found[IMPROPER] = (
                f"The prior of {', '.join(names)} need not integrate to one, so the evidence holds "
                "an arbitrary constant and gives no Bayes factor. Use proper priors, and "
                "pm.Truncated for a bound."
            )
        if names := arbitrarily_bounded(fit):
            found["flat priors"] = (
                f"The figure depends on the bounds of the flat priors of {', '.join(names)}: it "
                "falls by 2.3 for each tenfold widening of one range, and by more for a flat "
                "covariance matrix."
            )
        if (remark := systems_of(fit).approximation) and self.sampler != "particle":
            found[remark[0]] = remark[1]
        if self.has_paths:
            found["importance sampling"] = (
                "A particle filter integrates the latent scales out, and importance sampling the "
                "parameters."
            )
        r_hat = convergence_of(fit)["r_hat"]
        if (r_hat > _MOST_R_HAT).any():
            found["chains disagree"] = (
                f"The chains disagree about {r_hat.idxmax()} (R-hat {r_hat.max():.2f}), so the "
                "evidence may be off by more than its standard error. Sample for longer."
            )
        return found


def _fill(record: dict[str, Any], integrand: _Integrand, methods: tuple[str, ...]) -> None:
    if "notes" not in record:
        record["notes"] = integrand.remarks()
    if integrand.has_paths:
        if "proposals" not in record:
            record["proposals"] = integrand.proposals()
        return
    for method in methods:
        if method not in record:
            record[method] = integrand.estimate(method)


def remember_evidence(fit: Posterior) -> None:
    """Keep with the fit all that needs its model, for after it is loaded. This never fails."""
    if fit.model is None:
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # Saving matters more than these figures; whoever asks for one is told what is missing.
        with contextlib.suppress(Exception):
            prior_curves(fit)
        record = notes_of(fit).setdefault("evidence", {})
        try:
            _check_draws(fit)
            _fill(record, _Integrand(fit, None), ("bridge", "harmonic", "laplace"))
        except Exception as error:
            record["failure"] = str(error)


def evidence_of(fit: Posterior, method: str, random_seed: Seed = None) -> Evidence:
    """Do the work of `log_evidence`, without its warnings."""
    if method not in METHODS:
        raise ValueError(f"method is {method!r}. Choose from {METHODS}.")
    _check_draws(fit)
    record = notes_of(fit).setdefault("evidence", {}) if random_seed is None else {}
    if method not in record and "proposals" not in record:
        if fit.model is None and "failure" in record:
            raise UnavailableError(
                f"The evidence failed when this fit was saved. {record['failure']}"
            )
        _fill(record, _Integrand(fit, random_seed), (method,))
    if method != "bridge" and "proposals" in record:
        raise UnavailableError(
            f"method={method!r} needs the exact likelihood, which a model with latent scales "
            "lacks. Leave method out."
        )
    if method not in record:
        pair = integrate(systems_of(fit), record["proposals"], runner_of(fit))
        record[method] = [number if np.isfinite(number) else None for number in pair]
    value, error = record[method]
    if value is None:
        raise UnavailableError(
            "The posterior has no smooth peak for Laplace's method. Use method='bridge'."
            if method == "laplace"
            else f"The draws are too few, or too far from normal, for method={method!r}. Sample "
            "for longer, and check that the chains agree."
        )
    result = Evidence((value, np.nan if error is None else error))
    result.notes = dict(record["notes"])
    if result[1] > _MOST_ERROR:
        result.notes["imprecise"] = (
            f"The standard error of the log evidence is {error:.1f}, and one so large is itself "
            "unreliable. Ask for more draws."
        )
    return result


def log_evidence(fit: Posterior, *, method: str = "bridge", random_seed: Seed = None) -> tuple:
    """Estimate the logarithm of the marginal likelihood, the data's density under the prior.

    The likelihood is the diffuse one, so the figures of models whose diffuse states differ
    cannot be compared; `compare` makes them comparable.

    Parameters
    ----------
    fit : Fit
        From any sampler, or loaded from a file.
    method : {"bridge", "laplace", "harmonic"}
        Bridge sampling, Laplace's approximation at the posterior mode, or the modified
        harmonic mean. With latent scales only the default works, and it stands for importance
        sampling with a particle filter's likelihood.
    random_seed : int or numpy.random.Generator, optional
        The fit's seed by default, which is the only choice for a loaded fit.

    Returns
    -------
    value, se : float
        The standard error is that of the simulation: NaN for Laplace's method, and zero if
        all parameters are fixed. The pair's ``notes``, which print with it, say what the
        figure depends on, such as the bounds of flat priors.

    See Also
    --------
    compare : Bayes factors, also between models whose diffuse states differ.

    References
    ----------
    Meng and Wong (1996); Geweke (1999).

    Examples
    --------
    >>> value, se = ucm.log_evidence(fit)
    >>> se < 0.1
    True
    """
    check_fit(fit)
    result = evidence_of(fit, method, random_seed)
    for heading in SERIOUS:
        if heading in result.notes:
            warnings.warn(result.notes[heading], FitWarning, stacklevel=2)
    return result
