"""Autocovariances and spectra of linear systems, on plain arrays.

The system is ``x[t] = transition @ x[t-1] + N(0, state_cov)`` and is read as ``weights @ x[t]``,
differenced `difference` times. The three matrices share any leading axes, such as draws. States
that the weights do not depend on, or that no shock reaches, are ignored, so a stationary part
of a system with trends and constants has its usual moments.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ucm_pymc._utils.errors import UnavailableError
from ucm_pymc.kernels.compiler.jit import Floats, as_floats
from ucm_pymc.kernels.linalg.lyapunov import solve_stein

_UNIT_ROOT = 1 - 1e-9
_CANCELLED = 1e-12


class _MovingAverage(NamedTuple):
    """Weights on past shocks: ``head[j]`` at lag j, then ``tail @ transition**j`` further back."""

    transition: Floats
    state_cov: Floats
    head: list[Floats]
    tail: Floats
    #: The states on which the tail depends.
    used: np.ndarray
    is_stationary: bool


def _filled(matrices: Floats) -> np.ndarray:
    return (matrices != 0).reshape(-1, *matrices.shape[-2:]).any(axis=0)


def _spread(links: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Return the states that the chosen ones reach, where ``links[i, j]`` leads from j to i."""
    while ((wider := chosen | links[:, chosen].any(axis=1)) != chosen).any():
        chosen = wider
    return chosen


def _block(matrices: Floats, states: np.ndarray) -> Floats:
    return matrices[..., states, :][..., states]


def relevant_part(
    transition: Floats, state_cov: Floats, weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the system of those states that both feel a shock and affect the weights."""
    links = _filled(transition)
    kept = _spread(links, _filled(state_cov).any(axis=0))
    kept &= _spread(links.T, _filled(weights).any(axis=0))
    return _block(transition, kept), _block(state_cov, kept), weights[..., kept]


def _lasting(transition: Floats) -> np.ndarray:
    """Mark the states that a unit or explosive root reaches."""
    links = _filled(transition)
    count, groups = connected_components(links, connection="strong")
    marks = np.zeros(len(links), dtype=bool)
    for group in range(count):
        roots = np.linalg.eigvals(_block(transition, groups == group))
        marks[groups == group] = np.abs(roots).max() >= _UNIT_ROOT
    return _spread(links, marks)


def _moving_average(
    transition: Floats, state_cov: Floats, weights: Floats, difference: int
) -> _MovingAverage:
    transition, state_cov, tail = relevant_part(
        *(np.asarray(part, dtype=float) for part in (transition, state_cov, weights))
    )
    lasting, identity = _lasting(transition), np.eye(tail.shape[-1])

    def times(left: Floats, right: Floats) -> Floats:
        product = left @ right
        is_rounding = np.abs(product) <= _CANCELLED * (np.abs(left) @ np.abs(right))
        return np.where(is_rounding & lasting, 0.0, product)

    head: list[Floats] = []
    for _ in range(difference):
        head = list(np.diff([*head, tail], axis=0, prepend=0))
        tail = times(tail, transition - identity)
    # A trend's lags cancel against it only after some periods.
    longer, later = [*head], tail
    while later[..., lasting].any() and len(longer) < difference + lasting.sum():
        longer, later = [*longer, later], times(later, transition)
    is_stationary = not later[..., lasting].any()
    if is_stationary:
        head, tail = longer, later
    used = _spread(_filled(transition).T, _filled(tail).any(axis=0))
    return _MovingAverage(transition, state_cov, head, tail, used, is_stationary)


def is_stationary(
    transition: Floats, state_cov: Floats, weights: Floats, difference: int = 0
) -> bool:
    """Say whether every row of every system has a finite variance."""
    return _moving_average(transition, state_cov, weights, difference).is_stationary


def autocovariances(
    transition: Floats, state_cov: Floats, weights: Floats, lags: int, difference: int = 0
) -> Floats:
    """Return ``(..., lags + 1, rows, rows)``: entry ``[k, i, j]`` is cov(y_i[t], y_j[t - k])."""
    form = _moving_average(transition, state_cov, weights, difference)
    if not form.is_stationary:
        raise UnavailableError("A unit root makes the variance infinite. Take differences.")
    step, shocks = _block(form.transition, form.used), _block(form.state_cov, form.used)
    cov = np.empty(step.shape)
    for k in np.ndindex(step.shape[:-2]):
        cov[k] = solve_stein(as_floats(step[k]), as_floats(step[k].T), as_floats(shocks[k]))
    first, responses = len(form.head), [*form.head, form.tail]
    for _ in range(lags):
        responses.append(responses[-1] @ form.transition)
    early, late = [form.state_cov @ h.mT for h in form.head], cov @ form.tail[..., form.used].mT
    return np.stack(
        [
            sum(responses[lag + j] @ early[j] for j in range(first))
            + responses[lag + first][..., form.used] @ late
            for lag in range(lags + 1)
        ],
        axis=-3,
    )


def resolvent(transition: Floats, weights: Floats, frequencies: Floats) -> np.ndarray:
    """Return ``weights @ inv(I - exp(-i w) transition)`` of one system at each frequency w."""
    z = np.exp(-1j * frequencies)[:, None, None]
    return np.linalg.solve(np.eye(len(transition)) - z * transition.T, weights.T[None]).mT


def cross_spectrum(
    transition: Floats, state_cov: Floats, weights: Floats, frequencies: Floats, difference: int = 0
) -> np.ndarray:
    """Return the complex ``(..., frequencies, rows, rows)`` spectral density.

    It is the sum over all lags k of `autocovariances` times ``exp(-i w k) / (2 pi)``, so its
    integral from -pi to pi is the covariance. With unit roots it is the pseudo-spectrum, which
    is refused at their own frequencies.
    """
    form = _moving_average(transition, state_cov, weights, difference)
    frequencies = np.asarray(frequencies, dtype=float)
    step, z = _block(form.transition, form.used), np.exp(-1j * frequencies)[:, None, None]
    if not form.is_stationary:
        every = np.linalg.eigvals(step).ravel()
        roots = np.unique(every[np.abs(every) >= _UNIT_ROOT])
        is_pole = (np.abs(1 - z[:, 0] * roots) < 1e-7).any(axis=1)
        if is_pole.any():
            raise UnavailableError(
                f"A unit root makes the spectrum infinite at frequency {frequencies[is_pole][0]:g}."
                " Leave that frequency out, or take differences."
            )
    *lead, rows, states = form.tail.shape
    density = np.empty((*lead, len(z), rows, rows), dtype=complex)
    for k in np.ndindex(*lead):
        response = np.zeros((len(z), rows, states), dtype=complex)
        response[..., form.used] = resolvent(step[k], form.tail[k][:, form.used], frequencies)
        for weight in reversed(form.head):
            response = weight[k] + z * response
        density[k] = response @ form.state_cov[k] @ response.conj().mT / (2 * np.pi)
    return density
