"""Choose a model's parameters by its moments: calibration and the generalised method of moments."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy.optimize import least_squares
from scipy.stats import chi2

from ucm_pymc._utils.arguments import count_of
from ucm_pymc._utils.differences import slopes, stencil
from ucm_pymc._utils.errors import UnavailableError
from ucm_pymc._utils.parallel import FitWarning
from ucm_pymc._utils.types import PeriodLike, Seed
from ucm_pymc.analysis.selection import steady_generator
from ucm_pymc.analysis.structural.moments import Moment, Observables, long_run_cov, sample_terms
from ucm_pymc.kernels.compiler.jit import Floats
from ucm_pymc.results.diagnostics import scalar_draws
from ucm_pymc.results.families import family_of
from ucm_pymc.results.linear import LinearSystems
from ucm_pymc.samplers.target import Target
from ucm_pymc.statespace.graphs import Batched
from ucm_pymc.statespace.variable import find_system, observations_of

# The search ends when two of at most this many starts agree on the best match.
_STARTS = 6
_TOLERANCES = {"gtol": 1e-12, "ftol": 1e-10, "xtol": 1e-10}
# Below this ratio of singular values, differences cannot tell a Jacobian from a singular one.
_FLAT = 1e-6


@dataclass(frozen=True, repr=False)
class Match:
    """What `gmm` and `calibrate` return; see those."""

    parameters: pd.DataFrame
    moments: pd.DataFrame
    point: dict[str, np.ndarray]
    j_statistic: float = np.nan
    degrees_of_freedom: int = 0
    p_value: float = np.nan

    def __repr__(self) -> str:
        test = f"J({self.degrees_of_freedom}) = {self.j_statistic:.2f}, p = {self.p_value:.3f}"
        parts = [self.parameters, self.moments, *([test] if self.degrees_of_freedom else [])]
        return "\n\n".join(map(str, parts))


class _Problem:
    """A model's parameters on PyMC's unbounded scale, and what follows from them."""

    def __init__(self, model: pm.Model, tensors: list) -> None:
        self.target = Target(model)
        if not self.target.size or model.discrete_value_vars:
            raise ValueError(
                "Matching moments needs continuous parameters to choose. Give each a prior in "
                "place of a number; only its bounds and its centre matter."
            )
        self._batched = Batched(self.target.variables, model.replace_rvs_by_values(tensors))
        jitter = np.random.default_rng(0).uniform(-1, 1, (50, self.target.size))
        starts = self.target.start + np.vstack([0 * jitter[0], jitter])
        self.starts = starts[self._is_possible(self.values(starts))][:_STARTS]
        if not len(self.starts):
            raise ValueError(
                "The model has no stationary solution at or around its initial point. Centre the "
                "priors on values where it has one."
            )

    def values(self, points: Floats) -> list[Floats]:
        """Return each tensor for each point."""
        return self._batched(len(points), self.target.split(points))

    @staticmethod
    def _is_possible(values: list[Floats]) -> np.ndarray:
        return np.isfinite(np.column_stack(values)).all(axis=1)

    def match(self, moments: Callable, wanted: Floats, whiten: Floats) -> tuple[Floats, ...]:
        """Minimise the whitened distance; return the point, its moments and their Jacobian."""
        if len(wanted) < self.target.size:
            raise ValueError(
                f"{len(wanted)} moments cannot determine the {self.target.size} parameters "
                f"{self.target.labels}. Add moments or fix parameters."
            )

        def evaluate(points: Floats) -> Floats:
            values, result = self.values(points), np.full((len(points), len(wanted)), np.nan)
            if (keep := self._is_possible(values)).any():
                # Far out, rounding gives unit roots and singular matrices.
                with np.errstate(all="ignore"), suppress(ValueError):
                    result[keep] = moments(*(value[keep] for value in values))
            return result

        def jacobian(point: Floats) -> Floats:
            points, steps = stencil(point)
            return whiten @ slopes(evaluate(points), steps, one_sided=True)

        moments(*self.values(self.starts[:1]))  # errors of the user's making show here
        self._require_identified([jacobian(start) for start in self.starts[:2]])
        results: list[tuple[float, int, Floats]] = []
        for start in self.starts:
            # Moves count from the start, so that the first ones are of size 1 in any units.
            found = least_squares(
                lambda move, s=start: whiten @ (evaluate((s + move)[None])[0] - wanted),
                0 * start,
                lambda move, s=start: jacobian(s + move),
                **_TOLERANCES,
            )
            results.append((found.cost, found.status, start + found.x))
            results.sort(key=lambda result: result[0])
            if len(results) > 1 and np.isclose(results[0][0], results[1][0], 1e-6, 1e-14):
                break
        _, status, point = results[0]
        if status < 1:
            _warn("The search for the best match did not converge. Centre the priors nearer it.")
        return point, evaluate(point[None])[0], jacobian(point)

    def _require_identified(self, jacobians: list[Floats]) -> None:
        if all(flat := [self.flat_parameters(jacobian) for jacobian in jacobians]):
            raise ValueError(
                f"The moments do not identify {flat[0]}. Add moments that depend on them in "
                "different ways, or fix one."
            )

    def flat_parameters(self, jacobian: Floats) -> list[str]:
        """Name the parameters that can move together without moving the moments."""
        norms = np.linalg.norm(jacobian, axis=0)
        norms = np.where(norms > 1e-9 * norms.max(), norms, np.inf)
        _, singular, directions = np.linalg.svd(jacobian / norms, full_matrices=False)
        is_flat = (np.abs(directions[singular < _FLAT]) > 0.05).any(axis=0)
        return [label for label, flat in zip(self.target.labels, is_flat, strict=True) if flat]

    def report(self, point: Floats) -> tuple[pd.DataFrame, dict[str, np.ndarray], Floats]:
        """Return the estimates as a table and as a dict, and their Jacobian in the point."""
        points, steps = stencil(point)
        dataset = self.target.constrain(points[None])
        scalars = scalar_draws(dataset).transpose("chain", "draw", ...)
        values = scalars.to_numpy()[0]
        table = pd.DataFrame({"estimate": values[0]}, scalars[scalars.dims[-1]].to_index())
        named = {name: dataset[name].to_numpy()[0, 0] for name in self.target.places}
        return table, named, slopes(values, steps, one_sided=True)


def _warn(message: str) -> None:
    warnings.warn(message, FitWarning, stacklevel=3)


def _linear_variable(model: Any) -> Any:
    if not isinstance(model, pm.Model):
        raise TypeError(f"Give a pm.Model, not a {type(model).__name__}.")
    variable = find_system(model)
    if (family := family_of(variable.owner.op.layout)) is not LinearSystems:
        raise UnavailableError(
            f"A model that {family.nonlinearity} has no moments here. Use ucm.fit."
        )
    return variable


def _names_in(moments: Sequence[Moment]) -> list[str]:
    return list(dict.fromkeys(name for m in moments for name in (m.first, m.second)))


def _require_means(observables: Observables, values: Floats, moments: Sequence[Moment]) -> None:
    is_open = dict(zip(observables.names, np.isnan(observables.means(values)[0]), strict=True))
    for moment in moments:
        if moment.kind == "mean" and is_open[moment.first]:
            raise ValueError(
                f"The model leaves {moment.label(observables.labels)} open, since it starts "
                "diffuse. Leave that moment out."
            )


def _default_moments(series: list[str]) -> list[tuple]:
    return [
        *(
            ("var", a) if a == b else ("cov", a, b)
            for a, b in combinations_with_replacement(series, 2)
        ),
        *(("cov", a, b, 1) for a, b in product(series, series)),
        *(("cov", a, a, lag) for a in series for lag in (2, 3, 4)),
    ]


def _own_terms(function: Callable, like: pd.DataFrame, y: Floats) -> pd.DataFrame:
    """Apply a user's function to one sample."""
    terms = pd.DataFrame(function(pd.DataFrame(y, like.index, like.columns, copy=True)))
    return terms.dropna().astype(float)


def _whitening(terms: Floats, hac_lags: Any, inflation: float) -> tuple[Floats, Floats]:
    """Return the inverse root of the moments' covariance, and the sample's standard errors."""
    cov = long_run_cov(terms, None if hac_lags is None else count_of("hac_lags", hac_lags, 0))
    se = np.sqrt(np.diag(cov))
    is_varied = np.ptp(terms, axis=0) > 1e-12 * np.abs(terms).max(axis=0)
    if not is_varied.all() or not np.linalg.eigvalsh(cov / np.outer(se, se))[0] > 1e-11:
        raise ValueError("One of the moments is constant or follows from others. Leave it out.")
    return np.linalg.inv(np.linalg.cholesky(inflation * cov / np.outer(se, se))) / se, se


def gmm(
    model: pm.Model,
    moments: Sequence[tuple] | Callable[[pd.DataFrame], Any] | None = None,
    *,
    simulations: int | None = None,
    differences: int | Mapping[str, int] | None = None,
    start: PeriodLike | None = None,
    end: PeriodLike | None = None,
    hac_lags: int | None = None,
    random_seed: Seed = None,
) -> Match:
    """Estimate a model's free parameters by the generalised method of moments.

    The priors give only the parameters' bounds and the start of the search. Moments are weighted
    by the inverse of their HAC covariance in the data.

    Parameters
    ----------
    model : pymc.Model
        Any linear model with one call of `observe` or one observed `StateSpace`.
    moments : sequence of tuple, or callable, optional
        Tuples of series' names: ``("mean", a)``, ``("var", a)``, ``("sd", a)``,
        ``("relative_sd", a, b)``, and ``("cov", a, b, lag)`` or ``("corr", a, b, lag)`` with b
        lagged. By default all covariances at lags 0 and 1, and each series' own up to lag 4. A
        function takes the differenced data and returns a column for each moment, whose mean is
        matched by simulation.
    simulations : int, optional
        Match the average moments of this many simulated samples of the data's length, in place
        of the exact ones. That removes their small-sample bias. 20 for a function.
    differences : int or dict, optional
        How often to difference all series, or some by name. By default just as often as makes
        each stationary in the model.
    start, end : period, optional
        The first and last period to use.
    hac_lags : int, optional
        The lags of the Newey-West window; by default 4 (n / 100)^(2/9).
    random_seed : int or numpy.random.Generator, optional
        Seeds the simulations; a fixed seed by default.

    Returns
    -------
    Match
        With ``parameters`` (``estimate``, ``se``), ``moments`` (``data``, ``se``, ``model``),
        Hansen's ``j_statistic`` with its ``degrees_of_freedom`` and ``p_value``, and ``point``:
        ``ucm.Fit(model, match.point)`` is the model at the estimates.

    See Also
    --------
    calibrate : Hit given targets.
    find_mode : Maximum likelihood.

    References
    ----------
    Hansen (1982); Duffie and Singleton (1993).

    Examples
    --------
    >>> with pm.Model() as model:
    ...     y = ucm.observe(gdp.diff().dropna() - 0.8, ucm.AR("growth", coef=0.3))
    >>> ucm.gmm(model, [("var", "gdp")]).parameters["estimate"].round(1).to_dict()
    {'growth_var': 0.7, 'growth_total_var': 0.8}
    """
    variable = _linear_variable(model)
    layout = variable.owner.op.layout
    specs = _default_moments(layout.series) if moments is None else moments
    listed = [] if callable(specs) else [Moment.read(spec) for spec in specs]
    if not (listed or callable(specs)):
        raise ValueError("moments is empty. List some, or leave it out for the default ones.")
    if simulations is not None or callable(specs):
        simulations = count_of("simulations", 20 if simulations is None else simulations)
    problem = _Problem(model, [variable.owner.inputs[3]])
    (first,) = problem.values(problem.starts)
    observables = Observables.choose(layout, first, _names_in(listed) or layout.series, differences)
    _require_means(observables, first, listed)
    y = observations_of(model)
    data = observables.sample(y, start, end)
    if callable(specs):
        labels = [str(label) for label in _own_terms(specs, data, data.to_numpy())]
    else:
        labels = [moment.label(observables.labels) for moment in listed]
    if len(data) - max((moment.lag for moment in listed), default=0) < 3 * len(labels) + 5:
        raise ValueError(f"{len(data)} periods are too few to weigh {len(labels)} moments.")

    def terms_of(y: Floats) -> Floats:
        if not callable(specs):
            return sample_terms(listed, observables.names, y)
        return np.array([terms_of(s) for s in y] if y.ndim > 2 else _own_terms(specs, data, y))

    def implied(values: Floats) -> Floats:
        if not simulations:
            return observables.exact(listed, values)
        return np.array(
            [terms_of(y).mean(axis=(0, 1)) for y in observables.simulate(values, noise)]
        )

    noise = observables.noise(len(data), simulations or 0, steady_generator(random_seed))
    terms = terms_of(data.to_numpy())
    whiten, se = _whitening(terms, hac_lags, 1 + 1 / (simulations or np.inf))
    wanted = terms.mean(axis=0)
    point, reached, jacobian = problem.match(implied, wanted, whiten)
    table, named, gains = problem.report(point)
    # At a bound, even a long step on the unbounded scale no longer moves the moments.
    is_stuck = np.linalg.norm(jacobian, axis=0) * np.maximum(np.abs(point), 1) < 1e-3
    stuck = problem.flat_parameters(jacobian * ~is_stuck)
    if stuck:
        _warn(
            f"{stuck} ended at a bound, or where the moments do not determine them. The standard "
            "errors and the J test take them as known; fix them, or choose other moments."
        )
    is_free = np.array([label not in stuck for label in problem.target.labels])
    norms = np.linalg.norm(jacobian[:, is_free], axis=0)
    errors = gains[:, is_free] / norms @ np.linalg.pinv(jacobian[:, is_free] / norms)
    table["se"] = np.where(gains[:, is_free].any(axis=1), np.linalg.norm(errors, axis=1), np.nan)
    statistic = float(np.sum((whiten @ (reached - wanted)) ** 2))
    freedom = len(wanted) - int(is_free.sum())
    compared = pd.DataFrame({"data": wanted, "se": se, "model": reached}, labels)
    return Match(table, compared, named, statistic, freedom, float(chi2.sf(statistic, freedom)))


def calibrate(
    model: pm.Model,
    targets: Mapping[Any, float],
    *,
    differences: int | Mapping[str, int] | None = None,
) -> Match:
    """Choose a model's free parameters so that some moments or steady-state ratios hit targets.

    With more targets than parameters, the sum of squared relative misses is minimised. The
    priors give only the parameters' bounds and the start of the search.

    Parameters
    ----------
    model : pymc.Model
        It needs `observe` only if a target is a moment.
    targets : dict
        The value wanted for each key: a moment as for `gmm`, of series or components, or the
        name of a scalar in the model, such as a ``pm.Deterministic`` ratio.
    differences : int or dict, optional
        As for `gmm`.

    Returns
    -------
    Match
        With ``parameters`` (``estimate``), ``moments`` (``target``, ``model``) and ``point``.

    See Also
    --------
    gmm : Match the data's moments, with standard errors.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     y = ucm.observe(gdp.diff().dropna() - 0.8, ucm.AR("growth", coef=0.3))
    >>> ucm.calibrate(model, {("var", "gdp"): 1.0}).parameters["estimate"].round(2).to_dict()
    {'growth_var': 0.91, 'growth_total_var': 1.0}
    """
    if not isinstance(targets, Mapping) or not targets:
        raise TypeError("targets must be a dict from moments or the model's names to numbers.")
    names = [key for key in targets if isinstance(key, str)]
    specs = [key for key in targets if not isinstance(key, str)]
    listed, wanted = (
        [*map(Moment.read, specs)],
        np.array([targets[k] for k in names + specs], float),
    )
    if not np.isfinite(wanted).all():
        raise ValueError("A target is missing or infinite. Give finite numbers.")
    scalars = [v.name for v in (*model.free_RVs, *model.deterministics) if v.ndim == 0]
    if unknown := [name for name in names if name not in scalars]:
        raise ValueError(f"The model has no scalars {unknown}. Choose from {scalars}.")
    system = [_linear_variable(model)] if listed else []
    problem = _Problem(model, [*(model[n] for n in names), *(v.owner.inputs[3] for v in system)])
    labels = [*names]
    if listed:
        layout, first = system[0].owner.op.layout, problem.values(problem.starts)[-1]
        observables = Observables.choose(layout, first, _names_in(listed), differences)
        _require_means(observables, first, listed)
        labels += [moment.label(observables.labels) for moment in listed]

    def implied(*values: Floats) -> Floats:
        moments = [observables.exact(listed, values[-1])] if listed else []
        return np.column_stack([*values[: len(names)], *moments])

    whiten = np.diag(1 / np.where(wanted == 0, 1, np.abs(wanted)))
    point, reached, _ = problem.match(implied, wanted, whiten)
    missed = np.array(labels)[np.abs(whiten @ (reached - wanted)) > 1e-6].tolist()
    if missed and len(wanted) == len(point):
        _warn(f"No parameters within their bounds were found that hit the targets {missed}.")
    table, named, _ = problem.report(point)
    return Match(table, pd.DataFrame({"target": wanted, "model": reached}, labels), named)
