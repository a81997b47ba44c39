"""Checks, made while a model is declared, that its data can support it."""

from typing import Any

import numpy as np

from ucm_pymc.kernels.pattern import Pattern
from ucm_pymc.statespace.graphs import known_value
from ucm_pymc.statespace.layout import Layout

_TOLERANCE = 1e-9
# In typical changes of a series.
_FAR = 10.0


def check_covariance(name: str, value: Any) -> None:
    """Refuse fixed numbers that are not symmetric positive semi-definite matrices."""
    matrix = known_value(value)
    if matrix is None or matrix.size == 0:
        return
    variances = np.diagonal(matrix, axis1=-2, axis2=-1)
    if np.isfinite(matrix).all() and (variances >= 0).all():
        sd = np.sqrt(np.where(variances > 0, variances, np.finfo(float).tiny))
        with np.errstate(over="ignore"):
            scaled = np.clip(matrix / sd[..., None] / sd[..., None, :], -2, 2)
        is_symmetric = np.allclose(scaled, np.swapaxes(scaled, -1, -2), rtol=0, atol=_TOLERANCE)
        if is_symmetric and np.linalg.eigvalsh(scaled).min() > -_TOLERANCE:
            return
    raise ValueError(
        f"{name} is not a covariance: it must be finite, symmetric and positive semi-definite."
    )


def _unseen_directions(pattern: Pattern, values: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Return the combinations of diffuse first states that no observed value responds to."""
    unseen = np.eye(len(pattern.diffuse))
    response = np.eye(pattern.n_states)[:, pattern.diffuse]
    varies = any(pattern.parts[name][:, 3].any() for name in ("design", "transition"))
    for t, rows in enumerate(present):
        if varies or t == 0:
            design, transition = (pattern.dense(n, values, t) for n in ("design", "transition"))
        if t > 0:
            response = transition @ response
        for loading in design[rows]:
            signal = loading @ response @ unseen
            terms = np.abs(loading) @ np.abs(response) @ np.abs(unseen)
            signal[np.abs(signal) <= _TOLERANCE * terms] = 0
            if signal.any():
                pivot = np.abs(signal).argmax()
                step = np.outer(unseen[:, pivot], signal / signal[pivot])
                rest = np.where(np.abs(unseen - step) > _TOLERANCE * np.abs(step), unseen - step, 0)
                unseen = np.delete(rest, pivot, axis=1)
        if not unseen.size:
            break
    return unseen


def check_shared_loadings(layout: Layout, values: np.ndarray) -> None:
    """Refuse regimes that differ in how the diffuse states reach the data."""
    assert layout.regimes is not None
    patterns, sources = layout.regimes.pattern(layout.pattern).regimes, []
    for name in ("transition", "design"):
        varies = layout.pattern.parts[name][:, 3].any()
        periods = np.arange(layout.presample + len(layout.index) if varies else 1)
        sources.append(np.stack([pattern.dense(name, values, periods) for pattern in patterns]))
    reached = np.isin(np.arange(len(layout.states)), layout.pattern.diffuse)
    for _ in layout.states:
        reached |= sources[0].any(axis=(0, 1))[:, reached].any(axis=1)
    for matrices in sources:
        differs = ~np.isclose(matrices, matrices[0], rtol=1e-12, atol=0).all(axis=(0, 1, 2))
        if names := [layout.states[i] for i in np.flatnonzero(differs & reached)]:
            raise ValueError(
                f"The weights or dynamics of {names} switch, but these states start diffuse, which "
                "leaves the regimes' probabilities undefined. Let their variances or drift switch, "
                "or give them a proper start."
            )


def check_diffuse(layout: Layout, values: np.ndarray, y: np.ndarray) -> None:
    """Refuse data that leave a diffuse state undetermined, or nothing over once they are."""
    pattern, present = layout.pattern, ~np.isnan(y)
    names = [layout.states[i] for i in pattern.diffuse]
    if not names:
        return
    if layout.regimes is not None:
        check_shared_loadings(layout, values)
    if present.sum() <= len(names):
        raise ValueError(
            f"There are too few observations: {present.sum()}, where the diffuse states {names} "
            f"alone take {len(names)}. Give a longer sample."
        )
    padded = np.vstack([np.zeros((layout.presample, y.shape[1]), dtype=bool), present])
    unseen = _unseen_directions(pattern, values, padded)
    if unseen.size:
        lost = [name for name, row in zip(names, unseen, strict=True) if row.any()]
        raise ValueError(
            f"The observations are too few, or the wrong ones, to determine the diffuse states "
            f"{lost}. Give more data for their series, or drop a trend that another duplicates."
        )


def starts_near(layout: Layout, values: np.ndarray, y: np.ndarray) -> bool:
    """Say whether all diffuse states have an initial mean, and those lead to the first data."""
    pattern, present = layout.pattern, ~np.isnan(y)
    if not len(pattern.diffuse):
        return True
    if not np.isin(pattern.diffuse, pattern.parts["initial_mean"][:, 0]).all():
        return False
    firsts, state = present.argmax(axis=0), pattern.dense("initial_mean", values)
    for t in range(layout.presample + firsts.max() + 1):
        if t:
            state = pattern.dense("transition", values, t) @ state
            state += pattern.dense("state_intercept", values, t)
        for k in np.flatnonzero((firsts == t - layout.presample) & (present.sum(axis=0) > 1)):
            seen = y[present[:, k], k]
            error = seen[0] - pattern.dense("design", values, t)[k] @ state
            if abs(error) > _FAR * np.abs(np.diff(seen)).mean():
                return False
    return True
