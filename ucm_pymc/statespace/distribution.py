"""`StateSpace`: a PyMC distribution for raw system matrices."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph.basic import Variable

from ucm_pymc._utils.types import DataLike, ParameterLike
from ucm_pymc.data.frames import Table, as_frame
from ucm_pymc.statespace.cells import ONE, cells, filled
from ucm_pymc.statespace.checks import check_covariance
from ucm_pymc.statespace.graphs import INTERPRETED, as_tensor, known_value
from ucm_pymc.statespace.labels import by_label
from ucm_pymc.statespace.ops import stationary_cov, stationary_mean
from ucm_pymc.statespace.system import Row, System
from ucm_pymc.statespace.variable import add_to_model, make_variable


def _shaped(name: str, value: Any, shape: tuple[int, ...], n: int | None) -> Any:
    """Return a tensor of `shape`, or of ``(n, *shape)`` where `n` allows time to enter."""
    tensor = as_tensor(value)
    known, found = known_value(tensor), tensor.type.shape
    if known is not None and not np.isfinite(known).all():
        raise ValueError(f"{name} has a missing or infinite value. Give finite numbers.")
    if len(found) < len(shape) and (1,) * (len(shape) - len(found)) + found == shape:
        return as_tensor(known.reshape(shape)) if known is not None else tensor.reshape(shape)
    if found not in (shape, (n, *shape)):
        varying = f", or {(n, *shape)} to vary over time" if n else ""
        raise ValueError(f"{name} has shape {found}; give {shape}{varying}.")
    return tensor


def _covariance(name: str, value: Any, size: int, n: int | None) -> Any:
    tensor = _shaped(name, value, (size, size), n)
    check_covariance(name, tensor)
    if known_value(tensor) is not None or size == 1:
        return tensor
    return as_tensor((tensor + tensor.mT) / 2)


def _apply(function: Any, *tensors: Any) -> Any:
    """Apply array operations, in NumPy for constants so that their zeros stay visible."""
    known = [known_value(tensor) for tensor in tensors]
    return as_tensor(function(*(tensors if any(k is None for k in known) else known)))


def _cells(tensor: Any, rank: int, *, delay: bool = False, **options: Any) -> np.ndarray:
    is_path = tensor.ndim > rank
    if is_path and delay:
        # statsmodels' matrices of period t lead out of it, the kernels' into it.
        order = np.maximum(np.arange(tensor.type.shape[0]) - 1, 0)
        tensor = _apply(lambda array: array[order], tensor)
    return cells(tensor, is_path=is_path, **options)


def _diffuse_mask(diffuse: Any, m: int) -> np.ndarray:
    mask = np.asarray(False if diffuse is None else diffuse)
    if mask.shape not in ((), (m,)) or not np.isin(mask, (0, 1)).all():
        raise ValueError(f"diffuse must be a boolean mask of length {m}, one for each state.")
    return np.broadcast_to(mask, m).astype(bool)


def _start(system: System, matrices: dict[str, Any], mean: Any, cov: Any) -> None:
    """Add the initial distribution of the states that are not diffuse."""
    m = len(matrices["diffuse"])
    proper = np.flatnonzero(~matrices["diffuse"])
    system.diffuse = np.flatnonzero(matrices["diffuse"]).tolist()
    if mean is not None:
        system.initial_mean += filled(cells(_shaped("initial_mean", mean, (m,), None)))
    if not len(proper):
        return

    def block(tensor: Any) -> Any:
        return _apply(lambda a: (a[0] if a.ndim == 3 else a)[proper][:, proper], tensor)

    if cov is not None:
        cov = block(_shaped("initial_cov", cov, (m, m), None))
        start = cells(_covariance("initial_cov", cov, len(proper), None), checked=len(proper))
    else:
        transition = block(matrices["transition"])
        known = known_value(transition)
        if known is not None and np.abs(np.linalg.eigvals(known)).max() > 1 - 1e-12:
            raise ValueError(
                "The transition matrix has no stationary distribution. Mark the trending states in "
                "diffuse, or give initial_cov."
            )
        start = cells(stationary_cov(transition, block(matrices["state_cov"])))
        intercept = matrices["state_intercept"]
        if mean is None and intercept is not None:
            level = stationary_mean(
                transition, (intercept[0] if intercept.ndim > 1 else intercept)[proper]
            )
            system.initial_mean += [(proper[i], 0, cell) for i, _, cell in filled(cells(level))]
    system.initial_cov += [(proper[i], proper[j], cell) for i, j, cell in filled(start)]


def raw_system(
    columns: list[str],
    n: int,
    *,
    design: Any,
    obs_cov: Any,
    transition: Any,
    state_cov: Any,
    selection: Any = None,
    obs_intercept: Any = None,
    state_intercept: Any = None,
    initial_mean: Any = None,
    initial_cov: Any = None,
    diffuse: Any = None,
) -> System:
    """Check the matrices of `StateSpace` and label them; the states are "state_0" and so on."""
    p, m = len(columns), (as_tensor(transition).type.shape or (1,))[-1]
    transition = _shaped("transition", transition, (m, m), n)
    r = m if selection is None else (as_tensor(selection).type.shape or (1,))[-1]
    selection = _shaped("selection", np.eye(m) if selection is None else selection, (m, r), n)
    shock_cov = _covariance("state_cov", state_cov, r, n)
    shock_cells = _cells(shock_cov, 2, delay=True, checked=r)
    loadings = _cells(selection, 2, delay=True)
    full_cov = _apply(lambda a, b: a @ b @ a.mT, selection, shock_cov)

    system = System(
        states=[f"state_{i}" for i in range(m)], shocks=[f"shock_{k}" for k in range(r)]
    )
    system.design += filled(_cells(_shaped("design", design, (p, m), n), 2))
    system.transition += filled(_cells(transition, 2, delay=True))
    system.selection += filled(loadings)
    system.shock_cov += filled(shock_cells)
    if all(cell == ONE for *_, cell in system.selection):
        for i, k, _ in filled(loadings):
            system.state_cov += [
                (i, j, shock_cells[k, h])
                for j, h, _ in filled(loadings)
                if shock_cells[k, h] is not None
            ]
    else:
        system.state_cov += filled(_cells(full_cov, 2, delay=True))
    if state_intercept is not None:
        state_intercept = _shaped("state_intercept", state_intercept, (m,), n)
        system.state_intercept += filled(_cells(state_intercept, 1, delay=True))
    matrices = {"transition": transition, "state_cov": full_cov, "state_intercept": state_intercept}
    _start(system, matrices | {"diffuse": _diffuse_mask(diffuse, m)}, initial_mean, initial_cov)

    for i, name in enumerate(system.states):
        system.components[name] = Row([(0, i, ONE)], kind="State")
        system.contributions[name] = Row([e for e in system.design if e[1] == i], columns, "State")
    noise = _cells(_covariance("obs_cov", obs_cov, p, n), 2, checked=p)
    if filled(noise):
        _add_noise(system, noise, columns)
    if obs_intercept is not None:
        levels = filled(_cells(_shaped("obs_intercept", obs_intercept, (p,), n), 1))
        places = [(i, system.unit_state(), cell) for i, _, cell in levels]
        system.design += places
        system.components["intercept"] = system.contributions["intercept"] = Row(
            places, columns, "Intercept"
        )
    return system


def _add_noise(system: System, cov: np.ndarray, columns: list[str]) -> None:
    first, shock, p = len(system.states), len(system.shocks), len(columns)
    names = [f"noise[{column}]" for column in columns]
    system.states += names
    system.shocks += names
    system.white.append(range(first, first + p))
    system.state_cov += filled(cov, first, first)
    system.initial_cov += filled(cov, first, first)
    system.shock_cov += filled(cov, shock, shock)
    system.selection += [(first + i, shock + i, ONE) for i in range(p)]
    places = [(i, first + i, ONE) for i in range(p)]
    system.design += places
    system.components["noise"] = system.contributions["noise"] = Row(places, columns, "Noise")


def observed_table(observed: Any) -> tuple[Table, Any]:
    """Return the labelled data, and the array or tensor to give to PyMC."""
    if not isinstance(observed, Variable):
        frame = as_frame(observed)
        return Table(frame), frame.to_numpy()
    if observed.ndim != 2 and not hasattr(observed, "data"):
        raise ValueError("A tensor of observations must have shape (periods, series).")
    frame = as_frame(observed.eval(mode=INTERPRETED))
    return Table(frame), frame.to_numpy() if hasattr(observed, "data") else observed


def check_size(table: Table, steps: int | None, shape: Any) -> None:
    """Refuse a length or shape that is not that of the data."""
    size = table.frame.shape
    ends = tuple(np.atleast_1d(shape)[-2:]) if shape is not None else size
    if steps not in (None, size[0]) or ends not in (size, size[:1]):
        raise ValueError(f"The data have shape {size}, which steps= or shape= contradicts.")


def by_labels(matrices: dict[str, Any], frame: pd.DataFrame) -> dict[str, Any]:
    """Put the matrices that are labelled by series or by period in the order of the data."""
    series, result = list(frame.columns), dict(matrices)
    for name, value in matrices.items():
        if not isinstance(value, pd.Series | pd.DataFrame):
            continue
        is_of_series = name in ("design", "obs_cov", "obs_intercept")
        if isinstance(value.index, pd.PeriodIndex | pd.DatetimeIndex):
            if isinstance(frame.index, pd.PeriodIndex):
                dated = as_frame(value, like=frame.index).reindex(frame.index)
                value = dated.iloc[:, 0] if value.ndim == 1 else dated
            axes = [None, series if is_of_series and len(series) > 1 else None]
        else:
            axes = [series, series if name == "obs_cov" else None] if is_of_series else []
        # Data without names have none to match.
        is_named = series not in (["y"], [f"y{k}" for k in range(len(series))])
        result[name] = by_label(name, value, axes if is_named else [])
    return result


def blank_table(steps: int | None, shape: Any, matrices: dict[str, Any]) -> Table:
    """Return missing data of the size that an unobserved variable is asked to have."""
    design = as_tensor(matrices["design"]).type.shape
    if steps is None and shape is not None:
        steps = np.atleast_1d(shape)[-2:][0]
    if steps is None and len(design) == 3:
        steps = design[0]
    if steps is None or steps < 1:
        raise ValueError("Give observed data, or the number of periods as steps=.")
    p = design[-2] if len(design) > 1 else 1
    if shape is not None and np.ndim(shape) and tuple(shape[-2:]) not in ((steps,), (steps, p)):
        raise ValueError(f"shape is {shape}; it must end in (periods, series), here {(steps, p)}.")
    return Table(as_frame(pd.DataFrame(np.full((steps, p), np.nan)).add_prefix("y")))


class StateSpace(pm.Continuous):
    """A linear Gaussian state-space model, with the states integrated out.

    With the names of statsmodels::

        y[t]   = obs_intercept + design x[t] + N(0, obs_cov)
        x[t+1] = state_intercept + transition x[t] + selection N(0, state_cov)

    Each matrix is numbers or a PyMC expression, and varies over time if it has time as an
    extra first axis. The variable has shape ``(periods, series)``. Draws start the diffuse
    states at `initial_mean`, or without one at their mean given the observed data.

    Parameters
    ----------
    name : str
        The variable's name.
    design, obs_cov, transition, state_cov : tensor_like
        The system matrices. Covariances may be singular.
    selection : tensor_like, optional
        The identity by default.
    obs_intercept, state_intercept : tensor_like, optional
        Zero by default.
    initial_mean, initial_cov : tensor_like, optional
        The distribution of the first period's state. Without `initial_cov`, the states that are not
        diffuse start from their stationary distribution.
    diffuse : array_like of bool, optional
        The states that start exactly diffuse.
    observed : Series, DataFrame or array_like, optional
        The data, with NaN for missing values.
    steps : int, optional
        The number of periods, where there are no data.
    shape, dims : optional
        As for any PyMC distribution.

    See Also
    --------
    observe : Declare a model by its components.
    SwitchingStateSpace : With Markov regimes.

    References
    ----------
    Durbin and Koopman (2012), chapters 4, 5 and 7.

    Examples
    --------
    A random walk that is observed with noise:

    >>> with pm.Model() as model:
    ...     var = pm.HalfNormal("var")
    ...     y = ucm.StateSpace(
    ...         "y", design=1, obs_cov=0.1, transition=1, state_cov=var, diffuse=True, observed=gdp
    ...     )
    """

    def __new__(
        cls,
        name: str,
        *,
        design: ParameterLike,
        obs_cov: ParameterLike,
        transition: ParameterLike,
        state_cov: ParameterLike,
        selection: ParameterLike = None,
        obs_intercept: ParameterLike = None,
        state_intercept: ParameterLike = None,
        initial_mean: ParameterLike = None,
        initial_cov: ParameterLike = None,
        diffuse: ArrayLike | None = None,
        observed: DataLike | Variable | None = None,
        steps: int | None = None,
        shape: Sequence[int] | int | None = None,
        dims: Sequence[str] | None = None,
    ) -> Any:
        """Add the variable to the model in context."""
        matrices = {
            "design": design,
            "obs_cov": obs_cov,
            "transition": transition,
            "state_cov": state_cov,
            "selection": selection,
            "obs_intercept": obs_intercept,
            "state_intercept": state_intercept,
            "initial_mean": initial_mean,
            "initial_cov": initial_cov,
            "diffuse": diffuse,
        }
        if observed is None:
            table, data = blank_table(steps, shape, matrices), None
        else:
            table, data = observed_table(observed)
        frame = table.frame
        check_size(table, steps, shape)
        matrices = by_labels(matrices, frame)
        packed = raw_system(list(frame.columns), len(frame), **matrices).pack(name, table)
        size, has_mean = _batch(shape), initial_mean is not None
        return add_to_model(packed, frame.to_numpy(), data, size=size, dims=dims, has_mean=has_mean)

    @classmethod
    def dist(
        cls,
        *,
        steps: int | None = None,
        shape: Sequence[int] | int | None = None,
        size: Sequence[int] | int | None = None,
        **matrices: Any,
    ) -> Any:
        """Return an unnamed variable, for `pymc.draw` and `pymc.logp`.

        Parameters
        ----------
        steps : int, optional
            The number of periods, unless `shape` gives it.
        shape, size : optional
            As for any PyMC distribution.
        **matrices
            As for `StateSpace`.

        Returns
        -------
        TensorVariable
            Of shape ``(*size, periods, series)``.
        """
        table = blank_table(steps, shape, matrices)
        packed = raw_system(list(table.frame.columns), len(table.frame), **matrices).pack(
            "y", table
        )
        return make_variable(packed, _batch(shape) if size is None else pt.atleast_1d(size))


def _batch(shape: Any) -> tuple | None:
    return tuple(shape[:-2]) or None if shape is not None and np.ndim(shape) else None
