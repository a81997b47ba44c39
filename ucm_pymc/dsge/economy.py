"""A DSGE model whose variables are components."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ucm_pymc._utils.types import ParameterLike
from ucm_pymc.components.base import Block, Component, Scope
from ucm_pymc.components.covariances import declare_covariance
from ucm_pymc.components.expression import Expression, Term
from ucm_pymc.dsge.linearise import Conditions, folded
from ucm_pymc.dsge.solvers import solve
from ucm_pymc.statespace.cells import cells, diagonal
from ucm_pymc.statespace.graphs import as_tensor, known_value
from ucm_pymc.statespace.ops import stationary_cov


def _names(what: str, names: Any) -> list[str]:
    listed = [] if isinstance(names, str) or not hasattr(names, "__iter__") else list(names)
    if not listed or not all(isinstance(n, str) for n in listed) or len({*listed}) < len(listed):
        raise ValueError(f"{what} must be a list of different names, not {names!r}.")
    return listed


def _steady_point(conditions: Conditions, given: Any, guess: Any) -> list:
    """Return the steady state, in logarithms where the variables are."""
    if given is not None and guess is not None:
        raise ValueError("Give the steady_state or a guess of it, not both.")
    values, point = given or guess or {}, []
    for name, is_log in zip(conditions.variables, conditions.is_log, strict=True):
        value = as_tensor(values.get(name, float(is_log)))
        known = known_value(value)
        if value.ndim or (guess is not None and known is None):
            raise ValueError(f"The steady state of '{name}' must be a scalar, its guess a number.")
        if is_log and known is not None and not known > 0:
            raise ValueError(f"'{name}' cannot be in log=: its steady state is {known}.")
        point.append(pt.log(value) if is_log else value)
    point = folded(point)
    failures = conditions.failures(point) if guess is None else None
    if failures and given is not None:
        raise ValueError(
            f"The steady state does not solve the model: the equations {[*failures]} are off by "
            f"{[*failures.values()]}. Correct it, or pass guess= to have it found."
        )
    return point if failures == {} else conditions.search(np.array([x.data for x in point]))


class DSGE(Component):
    """The variables of a linear model, each a state and a component under its own name."""

    def __init__(self, variables: list[str], shocks: dict, matrices: list, lagged: list) -> None:
        super().__init__(f"DSGE model of {', '.join(variables)}")
        self._row_names, self._shocks = variables, shocks
        self._matrices, self._lagged = matrices, lagged

    def _build(self, scope: Scope) -> Block:
        variances = [
            declare_covariance(name, var, None, scope.step, (), correlated=False)
            for name, var in self._shocks.items()
        ]
        known = [known_value(matrix) for matrix in self._matrices]
        is_fixed = all(matrix is not None for matrix in known)
        transition, impact = map(as_tensor, solve(*(known if is_fixed else self._matrices)))
        if is_fixed and np.abs(np.linalg.eigvals(transition.data)).max() > 1 - 1e-10:
            raise ValueError(
                "The solved model has a unit root. Write it in stationary variables, and add a "
                "RandomWalk or Trend to the series that grow."
            )
        block = Block([*self._row_names], [*range(len(self._row_names))], is_stationary=True)
        block.transition[:, self._lagged] = cells(transition)[:, self._lagged]
        block.shocks, block.selection = [*self._shocks], cells(impact)
        block.shock_cov = diagonal(variance.cells()[0, 0] for variance in variances)
        state_cov = (impact * pt.stack([variance.tensor for variance in variances])) @ impact.T
        block.state_cov = cells(state_cov)
        block.initial_cov[:] = cells(stationary_cov(transition, state_cov))
        return block


class Economy:
    """A DSGE model, declared by its equilibrium conditions and solved to first order.

    ``economy["x"]`` is the deviation of a variable from its steady state. It is a component:
    add it to trends and noise in `observe`. A fit reports every variable, observed or not.
    Parameter values without a unique stationary solution have likelihood zero.

    Parameters
    ----------
    equations : callable
        ``equations(past, now, expected, shock)`` returns one condition for each variable: a pair
        ``(left, right)`` or an expression that equals zero. The arguments hold the variables at
        t-1, t and t+1, and the shocks, as ``now.x`` or ``now["x"]``. Each condition holds in
        expectation at t. Parameters are numbers or PyMC variables.
    variables : sequence of str
        The variables' names, exogenous processes included.
    shocks : dict or sequence of str
        The variance ``<shock>_var`` of each independent shock: a number, a ``.dist()`` or a PyMC
        variable. With None, or names alone, the standard deviation is half-normal on the scale
        of one period's change in the first series that the economy enters.
    steady_state : dict, optional
        Numbers or expressions in the parameters; they are checked. A variable that is left out
        is 0, or 1 if it is in `log`. By default the steady state is found numerically.
    guess : dict, optional
        Where that search starts.
    log : bool or sequence of str
        The variables whose deviations are in logarithms; True for all.

    Attributes
    ----------
    steady_state : dict
        Each variable's steady state, in the units of the equations: a number, or a tensor if it
        depends on estimated parameters.
    matrices : tuple
        The arguments of `solve` for the deviations: arrays, or tensors.

    See Also
    --------
    solve : Solve a model that is given by its matrices.
    ucm_pymc.zoo.new_keynesian : A ready-made economy.

    References
    ----------
    Klein (2000).

    Examples
    --------
    >>> def equations(past, now, expected, shock):
    ...     return [(now.gap, 0.5 * past.gap + 0.4 * expected.gap + shock.demand)]
    >>> with pm.Model() as model:
    ...     economy = ucm.dsge.Economy(equations, variables=["gap"], shocks=["demand"])
    ...     y = ucm.observe(gdp, ucm.Trend("trend") + economy["gap"])
    """

    def __init__(
        self,
        equations: Callable[[Any, Any, Any, Any], Sequence[Any]],
        *,
        variables: Sequence[str],
        shocks: Mapping[str, ParameterLike] | Sequence[str],
        steady_state: Mapping[str, ParameterLike] | None = None,
        guess: Mapping[str, float] | None = None,
        log: bool | Sequence[str] = False,
    ) -> None:
        self._variables, names = _names("variables", variables), _names("shocks", shocks)
        if isinstance(log, bool):
            log = self._variables if log else []
        logged = [log] if isinstance(log, str) else list(log)
        for name in (*logged, *(steady_state or ()), *(guess or ())):
            self._place(name)
        is_log = np.array([name in logged for name in self._variables])
        conditions = Conditions(equations, self._variables, names, is_log)
        point = _steady_point(conditions, steady_state, guess)
        matrices = conditions.matrices(point)
        self.steady_state = {
            name: level if known_value(level) is None else float(level.data)
            for name, level in zip(self._variables, folded(conditions.levels(point)), strict=True)
        }
        self.matrices = tuple(m if known_value(m) is None else m.data.copy() for m in matrices)
        variances = dict(shocks) if isinstance(shocks, Mapping) else dict.fromkeys(names)
        self._component = DSGE(self._variables, variances, matrices, conditions.lagged)

    def _place(self, name: str) -> int:
        if name not in self._variables:
            raise ValueError(f"There is no variable '{name}'. Choose from {self._variables}.")
        return self._variables.index(name)

    def __getitem__(self, name: str) -> Expression:
        return Expression((Term(self._component, self._place(name)),))

    # Without this, __getitem__ would make an economy look like a sequence.
    __iter__ = None

    def __repr__(self) -> str:
        return f"<Economy: {', '.join(self._variables)}>"
