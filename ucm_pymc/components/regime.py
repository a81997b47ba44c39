"""Markov regimes, by which any parameter, weight or intercept can switch."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ucm_pymc._utils.types import ParameterLike
from ucm_pymc.components.base import add_dimension
from ucm_pymc.components.parameters import declare, derive
from ucm_pymc.statespace.graphs import as_tensor, from_data, known_value
from ucm_pymc.statespace.labels import by_label
from ucm_pymc.statespace.switching import Index, check_transition, index_in, make_switch
from ucm_pymc.statespace.system import System

_PROBABILITY = (lambda value: (value >= 0) & (value <= 1), "between 0 and 1")
# The default prior is worth this many spells of each regime, of so many years after their start.
_SPELLS, _YEARS = 12.0, np.array([4.75, 0.75])


class Regime:
    """A hidden Markov chain that chooses, in each period, among values of parameters.

    A period's regime governs that period's shocks, intercepts and weights. The chain starts from
    its ergodic distribution, and stationary components from their distribution in the first regime.
    In the fit it is a component whose mean is the probability of the second regime; with more than
    two, it has a row for each. ``<name>_duration``, each regime's expected length in periods, is
    derived.

    Parameters
    ----------
    name : str
        The name of the component and of the regimes' dimension, and the parameters' prefix.
    labels : sequence of str
        The regimes' names, two or more.
    stay : optional
        Each regime's probability of lasting another period: numbers, a ``.dist()`` or a PyMC
        vector. What is left goes to the other regimes in equal shares. With two regimes the
        default prior expects the first to last five years and the second one.
    transition : optional
        Instead of `stay`, the whole matrix, whose row i gives the next regime's probabilities.
        With more than two regimes its rows have Dirichlet priors by default.

    See Also
    --------
    ucm_pymc.zoo.kim_nelson : A ready-made model with a recession regime.

    References
    ----------
    Hamilton (1989); Kim and Nelson (1999).

    Examples
    --------
    >>> with pm.Model():
    ...     regime = ucm.Regime()
    ...     fall = pm.HalfNormal("fall", 2)
    ...     gap = ucm.AR("gap", 2, intercept=regime.switch(0, -fall))
    ...     y = ucm.observe(gdp, ucm.Trend("trend") + gap)
    """

    def __init__(
        self,
        name: str = "regime",
        labels: Sequence[str] = ("normal", "recession"),
        *,
        stay: ParameterLike = None,
        transition: ParameterLike = None,
    ) -> None:
        if not isinstance(name, str) or not name:
            raise TypeError(f"A regime's first argument is its name, not {name!r}.")
        if isinstance(labels, str | int):
            raise TypeError(f"labels of '{name}' must be a list of names, not {labels!r}.")
        if stay is not None and transition is not None:
            raise ValueError(f"'{name}' takes stay or transition, not both.")
        self.name, self.labels = name, [str(label) for label in labels]
        self._index = Index(name, self.labels, self)
        self._stay, self._transition = stay, transition
        if pm.Model.get_context(error_if_none=False) is not None:
            add_dimension(name, self.labels)

    def __repr__(self) -> str:
        return f"<Regime '{self.name}': use .switch({', '.join(self.labels)}) as a parameter>"

    def switch(self, *values: ParameterLike) -> pt.TensorVariable:
        """Return whichever of the values belongs to the regime in force.

        Parameters
        ----------
        *values
            A number, ``.dist()`` or PyMC expression for each regime, or one array or variable
            whose first axis runs over the regimes.

        Returns
        -------
        TensorVariable
            It can enter arithmetic, and then any component's parameter, weight or intercept.
        """
        if len(values) == 1:
            values = (by_label("The value to switch", values[0], [self.labels]),)
        parts = [as_tensor(value) for value in values]
        if len({part.type.shape for part in parts}) > 1:
            parts = [as_tensor(part) for part in pt.broadcast_arrays(*parts)]
        choices = parts[0] if len(parts) == 1 else as_tensor(parts)
        if choices.type.shape[:1] != (len(self.labels),):
            raise ValueError(f"switch needs one value for each of the regimes {self.labels}.")
        known = known_value(choices)
        if known is not None and not np.isfinite(known).all():
            raise ValueError("switch got a missing or infinite value. Give finite numbers.")
        return choices[self._index.tensor]

    def _declare(self, per_year: int) -> Any:
        """Declare the chain's parameters and return its transition matrix."""
        name, count, dims = self.name, len(self.labels), add_dimension(self.name, self.labels)
        if self._transition is None and (count == 2 or self._stay is not None):
            what = f"{name}_stay"
            stay = declare(
                what,
                self._stay,
                lambda: pm.Beta.dist(from_data(_SPELLS * per_year * _YEARS), _SPELLS),
                shape=(count,),
                dims=dims,
                valid=_PROBABILITY,
            )
            known, eye = known_value(stay), np.eye(count)
            column = (stay if known is None else known)[:, None]
            transition = as_tensor(column * eye + (1 - column) * (1 - eye) / (count - 1))
        else:
            what = f"{name}_transition"
            transition = declare(
                what,
                self._transition,
                lambda: pm.Dirichlet.dist(1 + 2.0 * (count - 1) * per_year * np.eye(count)),
                shape=(count, count),
                dims=dims + add_dimension(f"next_{name}", self.labels),
            )
            stay = pt.diagonal(transition)
        check_transition(what, transition)
        derive(f"{name}_duration", 1 / (1 - stay), dims)
        return transition


def resolve_regime(system: System, per_year: int) -> None:
    """Make `system` a switching one if any of its tensors depends on a regime."""
    index = index_in(*(slot.tensor for slot in system.slots()))
    if index is None:
        return
    transition, model = index.owner._declare(per_year), pm.modelcontext(None)
    for name, variable in [*model.named_vars.items(), (f"{index.name}_transition", transition)]:
        if index_in(variable):
            raise ValueError(
                f"'{name}' depends on the regime, which differs from period to period. Declare a "
                "variable with a value for each regime, and pass switch(variable) to a component."
            )
    make_switch(system, index, transition)
