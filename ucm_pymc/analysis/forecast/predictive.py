"""Each draw's predictive distribution of the data, some periods ahead of many origins."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ucm_pymc._utils.parallel import Runner
from ucm_pymc.kernels.compiler.jit import Floats
from ucm_pymc.kernels.linear.diffuse import LOG_2PI
from ucm_pymc.kernels.linear.filtered import filter_states
from ucm_pymc.results.switching import SwitchingSystems
from ucm_pymc.results.systems import Systems, chunks


class Distributions(NamedTuple):
    """Normal distributions; NaN after the sample, and while a diffuse state leaves a value open."""

    #: ``(draws, origins, steps, columns)``
    mean: Floats
    var: Floats
    #: ``(draws, origins, steps)``: the joint log density of the values that were observed.
    joint: Floats


def _log_density(error: Floats, cov: Floats) -> Floats:
    """Return normal log densities without the elements that are NaN or follow from the others."""
    is_seen = ~np.isnan(error)
    error, cov = np.nan_to_num(error), cov * is_seen[..., None] * is_seen[..., None, :]
    total, variances = np.zeros(error.shape[:-1]), np.einsum("...ii->...i", cov).copy()
    for i in range(error.shape[-1]):
        is_free = cov[..., i, i] > 1e-12 * variances[..., i]
        pivot = np.where(is_free, cov[..., i, i], 1.0)
        total -= 0.5 * is_free * (LOG_2PI + np.log(pivot) + error[..., i] ** 2 / pivot)
        gain = cov[..., i] * (is_free / pivot)[..., None]
        error, cov = (
            error - gain * error[..., i, None],
            cov - gain[..., None] * cov[..., None, i, :],
        )
    return total


def _blank(systems: Systems, draws: np.ndarray, origins: np.ndarray, steps: int) -> Distributions:
    shape = len(draws), len(origins), steps, systems.y.shape[1]
    return Distributions(
        np.full(shape, np.nan), np.full(shape, np.nan), np.full(shape[:-1], np.nan)
    )


def _linear(systems: Systems, draws: np.ndarray, origins: np.ndarray, steps: int) -> Distributions:
    """Filter once for each draw, and carry the states of all origins forward together."""
    pattern, first, batch = systems.layout.pattern, systems.layout.presample, systems.values(draws)
    runs = (filter_states(pattern.table, values, systems.padded_y) for values in batch)
    kept = [[part[first + origins] for part in run[:3]] for run in runs]
    mean, cov, unseen = (np.stack(part) for part in zip(*kept, strict=True))
    mean, distributions = mean[..., None], _blank(systems, draws, origins, steps)

    def matrix(name: str, rows: np.ndarray) -> Floats:
        return pattern.dense(
            name, batch, first + rows[: None if pattern.parts[name][:, 3].any() else 1]
        )

    for step in range(steps):
        rows = origins[origins + step + 1 < len(systems.y)] + step + 1
        if not (n := len(rows)):
            break
        transition, design = matrix("transition", rows), matrix("design", rows)
        mean = transition @ mean[:, :n] + matrix("state_intercept", rows)[..., None]
        cov = transition @ cov[:, :n] @ transition.mT + matrix("state_cov", rows)
        unseen = transition @ unseen[:, :n]
        is_open = (np.abs(design @ unseen) > 1e-8 * (np.abs(design) @ np.abs(unseen))).any(axis=-1)
        centre = np.where(is_open, np.nan, (design @ mean)[..., 0])
        spread = design @ cov @ design.mT
        distributions.mean[:, :n, step], distributions.var[:, :n, step] = (
            centre,
            np.einsum("...ii->...i", spread),
        )
        is_undefined = (is_open & ~np.isnan(systems.y[rows])).any(axis=-1)
        joint = _log_density(systems.y[rows] - centre, spread)
        distributions.joint[:, :n, step] = np.where(is_undefined, np.nan, joint)
    return distributions


def _switching(
    systems: Systems, draws: np.ndarray, origins: np.ndarray, steps: int
) -> Distributions:
    """Filter anew for each origin, with the periods after it hidden."""
    layout, distributions = systems.layout, _blank(systems, draws, origins, steps)
    distributions.joint[:, :, 0] = systems.log_terms(draws)[:, origins + 1]
    for k, origin in enumerate(origins):
        y = systems.y[: origin + steps + 1].copy()
        y[origin + 1 :] = np.nan
        mean, var = systems.with_data(y).moments(layout.design, "filtered", draws)
        n = len(y) - origin - 1
        distributions.mean[:, k, :n], distributions.var[:, k, :n] = mean[:, -n:], var[:, -n:]
        for step in range(1, n):
            row = origin + step + 1
            shown = np.vstack([y[:row], systems.y[row]])
            distributions.joint[:, k, step] = systems.with_data(shown).log_terms(draws)[:, -1]
    return distributions


def predictive_distributions(
    systems: Systems, draws: np.ndarray, origins: np.ndarray, steps: int
) -> Distributions:
    """Return the distributions of 1 to `steps` periods after each of the rising rows `origins`."""
    if isinstance(systems, SwitchingSystems):
        # A particle filter for each origin and draw would take hours; Kim's serves all fits.
        return _switching(replace(systems, paths=None, particles=0), draws, origins, steps)
    parts = Runner().map(lambda chunk: _linear(systems, chunk, origins, steps), chunks(draws))
    return Distributions(*map(np.concatenate, zip(*parts, strict=True)))
