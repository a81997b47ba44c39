"""Feedback: lags of components and known series in another component's equation."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ucm_pymc.components.assembly import Assembly
from ucm_pymc.components.base import Component
from ucm_pymc.components.expression import Expression, Term
from ucm_pymc.components.known import Known
from ucm_pymc.statespace.cells import ONE, Cell

#: Each target with the terms that are added to its equation.
Feedback = list[tuple[Term, tuple[Term, ...]]]


def single_term(key: Any, where: str) -> Term:
    """Return the one unweighted term that a key stands for."""
    terms = key._terms if isinstance(key, Expression) else ()
    if len(terms) != 1 or terms[0].component is None or terms[0].fixed_weight != 1:
        raise ValueError(
            f"A key of {where} is {key!r}. Give one component, one row of a vector component, "
            "or a trend's slope, with no weight."
        )
    return terms[0]


def read_feedback(feedback: Mapping[Any, Any]) -> Feedback:
    """Check the form of ``feedback=``."""
    if not isinstance(feedback, Mapping):
        raise TypeError("feedback must be a dict from a component to a sum of lagged components.")
    pairs = []
    for key, value in feedback.items():
        target = single_term(key, "feedback")
        if target.lag or not isinstance(value, Expression) or any(t.series for t in value._terms):
            raise ValueError(
                f"The feedback of '{target.component.name}' must lead from the component itself "
                "to a sum of lagged components, or of single rows of vector components."
            )
        pairs.append((target, value._terms))
    return pairs


def _add_term(assembly: Assembly, state: int, term: Term, weight: Cell) -> None:
    system = assembly.system
    if term.component is None:
        system.state_intercept.append((state, 0, weight))
    elif term.lag:
        if isinstance(term.component, Known):
            term.component._reaching_back(term.lag)
        sources = assembly.states_of(replace(term, lag=term.lag - 1))
        system.transition += [(state, source, weight) for source in sources]
    else:
        # No state holds this period's value yet, so the weight is a state and the value its factor.
        holder = len(system.states)
        system.states.append(f"weight of {term.component.name} in {system.states[state]}")
        system.transition += [(holder, holder, ONE), (state, holder, term.component._cell)]
        system.initial_mean.append((holder, 0, weight))
        system.known[holder] = weight, 0


def _refusal(assembly: Assembly, term: Term, weight: Cell) -> str | None:
    if weight.slot.is_path:
        return "varies over time. Give constant weights, and a known series as ucm.Known"
    if term.component is None or isinstance(term.component, Known):
        return None
    if assembly.placed[term.component].block.presample:
        return f"has the Regression '{term.component.name}'. Give its series as ucm.Known"
    return None if term.lag else f"has this period's '{term.component.name}'. Take its .lag(1)"


def add_feedback(assembly: Assembly, feedback: Feedback) -> dict[int, Component]:
    """Add the terms to their targets' equations; return the targets by their states."""
    system, targets = assembly.system, {}
    for term in (term for _, terms in feedback for term in terms if term.label is not None):
        assembly.add_label(term.label)  # type: ignore[arg-type]
    presample = system.presample
    for target, terms in feedback:
        name, block = target.component.name, assembly.placed[target.component].block
        state, *others = assembly.states_of(target)
        is_given = block.presample or not (block.diffuse or block.is_stationary)
        if others or is_given or target.component._row_names:
            raise ValueError(
                f"'{name}' cannot take feedback. Give it to a trend, a cycle, an autoregression "
                "or noise."
            )
        targets[state] = target.component
        for term in terms:
            if (weight := assembly.weight(term)) is not None:
                if reason := _refusal(assembly, term, weight):
                    raise ValueError(f"The feedback of '{name}' {reason}.")
                _add_term(assembly, state, term, weight)
        if any(state in group for group in system.white):
            system.white = [group for group in system.white if state not in group]
            for row in filter(None, [system.components[name], system.contributions.get(name)]):
                row.facts["role"] = "other"
    if feedback:
        # The lags in the feedback must be filled before the earliest period that the data lag to.
        system.presample = presample + max([1, *(t.lag for _, terms in feedback for t in terms)])
    return targets
