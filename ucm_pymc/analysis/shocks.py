"""A model's shocks as independent impulses of unit variance."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ucm_pymc._utils.errors import UnavailableError
from ucm_pymc.kernels.compiler.jit import Floats
from ucm_pymc.kernels.pattern import fill, mirror
from ucm_pymc.statespace.layout import Layout

# A shock that keeps less than this share of its variance is determined by those before it.
_DETERMINED = 1e-12


def triangular_root(cov: Floats) -> Floats:
    """Return lower Cholesky factors of covariances that may be singular."""
    rest, root = cov.copy(), np.zeros(cov.shape)
    for k in range(cov.shape[-1]):
        pivot = rest[..., k, k]
        pivot = np.where(pivot > _DETERMINED * cov[..., k, k], pivot, np.inf)
        root[..., k:, k] = column = rest[..., k:, k] / np.sqrt(pivot)[..., None]
        rest[..., k:, k:] -= column[..., :, None] * column[..., None, :]
    return root


def shock_matrices(
    layout: Layout, values: Floats, periods: np.ndarray | int
) -> tuple[Floats, Floats]:
    """Return the selection matrix and the shocks' covariance."""
    count = len(layout.shocks)
    selection = fill(layout.selection, values, (layout.pattern.n_states, count), periods)
    return selection, mirror(fill(layout.shock_cov, values, (count, count), periods))


def impact(layout: Layout, values: Floats, period: int, ranking: list[int]) -> Floats:
    """Return the states' ``(..., states, shocks)`` response to each orthogonal shock."""
    selection, cov = shock_matrices(layout, values, period)
    root, back = triangular_root(cov[..., ranking, :][..., ranking]), np.argsort(ranking)
    return selection @ root[..., back, :][..., back]


def families(layout: Layout) -> dict[str, list[int]]:
    """List the shocks by name, a cycle's starred one with its twin."""
    if not layout.shocks:
        raise UnavailableError("The model has no shocks: all their variances are fixed at zero.")
    found: dict[str, list[int]] = {}
    for k, name in enumerate(layout.shocks):
        twin = re.sub(r"\*(?=\[|$)", "", name, count=1)
        found.setdefault(twin if twin in layout.shocks else name, []).append(k)
    return found


def named_shocks(layout: Layout, names: str | Sequence[str]) -> list[int]:
    """Return the places of shocks; a name covers its starred twin, and a vector's rows."""
    known, places = families(layout), []
    for name in [names] if isinstance(names, str) else names:
        rows = [k for key, own in known.items() if key.startswith(f"{name}[") for k in own]
        own = known.get(name) or rows or [k for k, key in enumerate(layout.shocks) if key == name]
        if not own:
            raise ValueError(f"There is no shock '{name}'. Choose from {[*known]}.")
        places += own
    return list(dict.fromkeys(places))


def ranking_of(layout: Layout, ordering: Sequence[str] | None) -> list[int]:
    """Return all the shocks' places, those of `ordering` first."""
    first = named_shocks(layout, () if ordering is None else ordering)
    return [*first, *(k for k in range(len(layout.shocks)) if k not in first)]


def grouping(
    layout: Layout, groups: Mapping[str, str | Sequence[str]] | None
) -> tuple[list[str], Floats]:
    """Return the groups' names and the ``(shocks, groups)`` matrix that sums over each."""
    if not isinstance(groups or {}, Mapping):
        raise TypeError("groups must be a dict from a name of your choice to a list of shocks.")
    chosen = {str(name): named_shocks(layout, own) for name, own in (groups or {}).items()}
    taken = [k for own in chosen.values() for k in own]
    if twice := [layout.shocks[k] for k in taken if taken.count(k) > 1]:
        raise ValueError(f"The shock '{twice[0]}' is in two groups. Keep it in one.")
    rest = [(name, [k for k in own if k not in taken]) for name, own in families(layout).items()]
    members = [(name, own) for name, own in [*chosen.items(), *rest] if own]
    sums = np.zeros((len(layout.shocks), len(members)))
    for column, (_, own) in enumerate(members):
        sums[own, column] = 1.0
    return [name for name, _ in members], sums
