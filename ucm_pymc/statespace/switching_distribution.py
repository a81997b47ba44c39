"""`SwitchingStateSpace`: a PyMC distribution for raw system matrices that switch."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph.basic import Variable

from ucm_pymc._utils.types import DataLike, ParameterLike
from ucm_pymc.data.frames import Table
from ucm_pymc.statespace.checks import check_covariance, check_shared_loadings
from ucm_pymc.statespace.distribution import (
    _batch,
    blank_table,
    by_labels,
    check_size,
    observed_table,
    raw_system,
)
from ucm_pymc.statespace.graphs import as_tensor, generic_value, known_value
from ucm_pymc.statespace.switching import Index, check_transition, make_switch
from ucm_pymc.statespace.system import Packed
from ucm_pymc.statespace.variable import add_to_model, make_variable

_STATE = ("design", "transition", "state_cov")


def _index(regime_transition: Any, labels: Sequence[str] | None) -> tuple[Index, Any]:
    transition = as_tensor(regime_transition)
    shape = transition.type.shape
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] < 2:
        raise ValueError(
            f"regime_transition has shape {shape}; give a square matrix with a row for each of "
            "two or more regimes."
        )
    check_transition("regime_transition", transition)
    names = [str(label) for label in (range(shape[0]) if labels is None else labels)]
    if len(names) != shape[0]:
        raise ValueError(f"labels has {len(names)} names for {shape[0]} regimes. Give one each.")
    return Index("regime", names), transition


def _in_force(name: str, value: Any, index: Index) -> Any:
    """Return the matrix of the regime in force, if the value has one for each."""
    if value is None or name == "diffuse":
        return value
    tensor, rank = as_tensor(value), 1 if name.endswith(("intercept", "mean")) else 2
    if tensor.ndim <= rank or tensor.type.shape[0] != len(index.labels):
        return tensor
    known = known_value(tensor)
    if known is not None and not np.isfinite(known).all():
        raise ValueError(f"{name} has a missing or infinite value. Give finite numbers.")
    if name in ("obs_cov", "state_cov") and tensor.type.shape[-1] == tensor.type.shape[-2]:
        check_covariance(name, tensor)
    return as_tensor(tensor[index.tensor])


def _pack(
    name: str, observed: Any, steps: int | None, shape: Any, arguments: dict[str, Any]
) -> tuple[Packed, Table, Any]:
    index, chain = _index(arguments.pop("regime_transition"), arguments.pop("labels", None))
    if observed is not None:
        check_size(observed_table(observed)[0], steps, shape)
        arguments = by_labels(arguments, observed_table(observed)[0].frame)
    matrices = {key: _in_force(key, value, index) for key, value in arguments.items()}
    absent = [key for key in _STATE if matrices.get(key) is None]
    if 0 < len(absent) < len(_STATE):
        raise ValueError(f"Give {absent} too, or for a model without states none of {_STATE}.")
    if absent:
        p = (matrices["obs_cov"].type.shape or (1,))[-1]
        empty = np.zeros((0, 0))
        matrices |= {"design": np.zeros((p, 0)), "transition": empty, "state_cov": empty}
    if observed is None:
        table, data = blank_table(steps, shape, matrices), None
    else:
        table, data = observed_table(observed)
    system = raw_system(list(table.frame.columns), len(table.frame), **matrices)
    implied = [part for part in ("initial_mean", "initial_cov") if matrices.get(part) is None]
    make_switch(system, index, chain, implied)
    return system.pack(name, table), table, data


class SwitchingStateSpace(pm.Continuous):
    """A state-space model whose matrices switch with a hidden Markov regime s.

    With the names of `StateSpace`::

        y[t] = obs_intercept[s[t]] + design[s[t]] x[t] + N(0, obs_cov[s[t]])
        x[t] = state_intercept[s[t]] + transition[s[t]] x[t-1] + selection N(0, state_cov[s[t]])

    A matrix switches if it is given in full, with the regimes as an extra first axis: for one
    series and two regimes, `obs_cov` is ``(2, 1, 1)`` and `obs_intercept` ``(2, 1)``. A time axis
    comes second. The regime starts from its ergodic distribution. The density is Kim's (1994)
    approximation, which is exact without states; ``sampler="particle"`` corrects it.

    Parameters
    ----------
    name : str
        The variable's name.
    regime_transition : tensor_like
        Row i gives the next regime's probabilities when the regime is i.
    obs_cov : tensor_like
        As for `StateSpace`.
    design, transition, state_cov : tensor_like, optional
        As for `StateSpace`. Leave all three out for a model without continuous states.
    selection, obs_intercept, state_intercept, diffuse : optional
        As for `StateSpace`. How a diffuse state reaches the data must not switch.
    initial_mean, initial_cov : tensor_like, optional
        The distribution of the first period's state. Without `initial_cov`, the states that are not
        diffuse start from their stationary distribution in the first regime.
    labels : sequence of str, optional
        The regimes' names; "0", "1" and so on by default.
    observed, steps, shape, dims : optional
        As for `StateSpace`.

    See Also
    --------
    Regime : Let the parameters of components switch.

    References
    ----------
    Hamilton (1989); Kim (1994).

    Examples
    --------
    Growth whose mean switches:

    >>> with pm.Model() as model:
    ...     y = ucm.SwitchingStateSpace(
    ...         "y",
    ...         regime_transition=[[0.95, 0.05], [0.25, 0.75]],
    ...         obs_intercept=[[1.0], [-0.5]],
    ...         obs_cov=pm.HalfNormal("var"),
    ...         observed=gdp.diff(),
    ...     )
    """

    def __new__(
        cls,
        name: str,
        *,
        regime_transition: ParameterLike,
        obs_cov: ParameterLike,
        design: ParameterLike = None,
        transition: ParameterLike = None,
        state_cov: ParameterLike = None,
        selection: ParameterLike = None,
        obs_intercept: ParameterLike = None,
        state_intercept: ParameterLike = None,
        initial_mean: ParameterLike = None,
        initial_cov: ParameterLike = None,
        diffuse: ArrayLike | None = None,
        labels: Sequence[str] | None = None,
        observed: DataLike | Variable | None = None,
        steps: int | None = None,
        shape: Sequence[int] | int | None = None,
        dims: Sequence[str] | None = None,
    ) -> Any:
        """Add the variable to the model in context."""
        arguments = {"regime_transition": regime_transition, "labels": labels, "diffuse": diffuse}
        arguments |= {"design": design, "obs_cov": obs_cov, "obs_intercept": obs_intercept}
        arguments |= {"transition": transition, "state_cov": state_cov, "selection": selection}
        arguments |= {"state_intercept": state_intercept}
        arguments |= {"initial_mean": initial_mean, "initial_cov": initial_cov}
        packed, table, data = _pack(name, observed, steps, shape, arguments)
        size, has_mean = _batch(shape), initial_mean is not None
        return add_to_model(
            packed, table.frame.to_numpy(), data, size=size, dims=dims, has_mean=has_mean
        )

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
        steps, shape, size : optional
            As for `StateSpace.dist`.
        **matrices
            As for `SwitchingStateSpace`.

        Returns
        -------
        TensorVariable
            Of shape ``(*size, periods, series)``.
        """
        packed = _pack("y", None, steps, shape, matrices)[0]
        if len(packed.layout.pattern.diffuse):
            check_shared_loadings(packed.layout, generic_value(packed.layout_values))
        return make_variable(packed, _batch(shape) if size is None else pt.atleast_1d(size))
