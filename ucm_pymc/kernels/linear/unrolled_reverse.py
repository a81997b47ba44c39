"""Source code of the backward passes over `ucm_pymc.kernels.linear.unrolled`'s filter.

They carry the cumulants r and N of Durbin and Koopman (2012). r has a column for the data, with
the diffuse states at their estimate, and one for each direction of that estimate's error. N does
not depend on the data, so where the gain is fixed it converges too, and is then held fixed.
"""

from typing import Any

import numpy as np

from ucm_pymc.kernels.codegen.source import indent, module
from ucm_pymc.kernels.codegen.symbolic import Symbol, carry, needed, statements, symmetric
from ucm_pymc.kernels.compiler.simd4 import WIDTH
from ucm_pymc.kernels.linear.unrolled import LATER, Unrolled, has_converged
from ucm_pymc.kernels.pattern import Pattern


class _Reverse:
    """One period backwards, in symbols."""

    def __init__(self, pattern: Pattern) -> None:
        self.ahead = ahead = Unrolled(pattern)
        self.program, m, packs = ahead.program, *ahead.means.shape
        design, transition = ahead.design, ahead.transition
        self.gain = gain = ahead.unmix.T @ ahead.gain
        precision = symmetric(ahead.unmix.T @ (ahead.unmix * ahead.precisions))
        cells = (*gain.flat, *precision.flat, *ahead.filtered_cov.flat)
        self._scalars = [*dict.fromkeys(cell for cell in cells if isinstance(cell, Symbol))]
        self._mix = self.program.inputs("mix", ahead.q, packs)
        #: For each number that is read from the track: its quad there, and its lane.
        self._lanes: dict[Symbol, tuple[Any, int]] = {}

        self.r, self.n = self.program.inputs("r", m, packs), self.program.inputs("n", m, m)
        self.n = symmetric(self.n)
        self.half = self.n @ transition
        r_after, n_after = transition.T @ self.r, symmetric(transition.T @ self.half)
        self.states = self._mixed(ahead.filtered_means, "f") + ahead.filtered_cov @ r_after
        weighted = ahead.unmix.T @ (ahead.errors * ahead.precisions)
        #: The smoothing errors u, and their variance D for known diffuse states.
        self.errors = -self._mixed(weighted, "e") - gain @ r_after
        self.pull = gain @ n_after
        self.spread = symmetric(precision + self.pull @ gain.T)
        cross = design.T @ (0.5 * self.spread @ design - self.pull)
        self.r_before = r_after + design.T @ self.errors
        self.n_before = symmetric(n_after + cross + cross.T)

    def _mixed(self, quads: np.ndarray, prefix: str) -> np.ndarray:
        """Combine the filter's mean columns into those of r; large levels cancel here."""
        numbers = self.program.inputs(prefix, len(quads), len(self._mix))
        for (i, j), number in np.ndenumerate(numbers):
            self._lanes[number] = quads[i, j // WIDTH] or self.ahead.zero, j % WIDTH
        return numbers @ self._mix

    def data_column(self, quads: np.ndarray) -> list[Any]:
        """Return the first of each row's numbers."""
        return [cell and self.program.apply("lane({}, 0)", cell) for cell in quads[:, 0]]

    def lines(self, results: list[Any], finish: list[str], failure: str) -> list[str]:
        """Filter, then go back, running `finish` in each period once `results` are there."""
        ahead, scalars = self.ahead, self._scalars
        with_n = not {*self.n.flat}.isdisjoint(needed(results, scalars))
        moving = [*results, *self.r_before.flat]
        settling = [*self.n_before.flat] if with_n else []
        used = needed([*moving, *settling], scalars)
        taped, read = [s for s in used if s in scalars], [s for s in used if s in self._lanes]
        quads = [*dict.fromkeys(self._lanes[number][0] for number in read)]

        step = ["t -= np.uint64(1)", LATER]
        for number in read:
            quad, lane = self._lanes[number]
            step += [f"{number} = track[t, {ahead.used * quads.index(quad) + lane}]"]
        finish = finish + carry(self.r.flat, ahead.quads(self.r_before))
        full = [*step, "row = origin[t]", *(f"{s} = tape[row, {k}]" for k, s in enumerate(taped))]
        full += statements([*moving, *settling], scalars) + finish
        if with_n and ahead.shortcut:
            changing = {*read, *self.r.flat}
            for symbol in used:
                changing |= set() if changing.isdisjoint(symbol.uses) else {symbol}
            frozen = [symbol for symbol in used if symbol not in changing]
            steady = ["steady = True", *has_converged(self.n, self.n_before)]
            steady += ["while steady and t > row:"]
            steady += indent([*step, *statements(moving, frozen), *finish])
            full += ["if t % 8 == 0 and t > row:", *indent(steady)]
        lines = ahead.forward(failure, taped, quads)
        for (j, pack), symbol in np.ndenumerate(self._mix):
            rows = range(WIDTH * pack, WIDTH * (pack + 1))
            cells = ", ".join(f"mix[{k}, {j}]" if k < ahead.q else "0.0" for k in rows)
            lines += [f"{symbol} = quad({cells})"]
        lines += [f"{symbol} = zero" for symbol in self.r.flat]
        if with_n:
            lines += carry(self.n.flat, [0.0] * self.n.size)
            full += carry(self.n.flat, settling)
        return [*lines, "while t > 0:", *indent(full)]


def means_source(pattern: Pattern) -> str:
    """Return a module whose ``run(values, y, out) -> loglik`` adds the smoothed states to out."""
    back = _Reverse(pattern)
    means = back.data_column(back.states)
    finish = [f"out[t, {i}] += {mean}" for i, mean in enumerate(means)]
    return module("run(values, y, out)", [*back.lines(means, finish, "np.nan"), "return result"])


def errors_source(pattern: Pattern) -> str:
    """Return a module whose ``run(values, y, out) -> loglik`` writes the smoothing errors.

    A row of out gets ``error`` and then ``precision`` of
    `ucm_pymc.kernels.linear.smoother.Smoothed`.
    """
    back = _Reverse(pattern)
    uncertain = back.errors.copy()
    uncertain[:, 0] -= uncertain[:, 0] * back.ahead.first
    lost = symmetric(uncertain @ uncertain.T)
    results = back.data_column(back.errors)
    for spread, quad in zip(back.spread.flat, lost.flat, strict=True):
        results.append(spread - back.program.apply("across({})", quad))
    finish = [f"out[t, {k}] = {value}" for k, value in enumerate(results)]
    return module("run(values, y, out)", [*back.lines(results, finish, "np.nan"), "return result"])


def _accumulate(
    back: _Reverse, adjoints: list[tuple[str, str, np.ndarray, Any]], totals: dict[str, str]
) -> tuple[list[Any], list[str]]:
    """Return the terms of the free entries' adjoints, and the lines that add them up.

    A matrix's adjoint is given as quads, whose numbers add up, and scalars. Both have running
    sums of their own, which enter `totals` with their starting value.
    """
    pattern, terms, lines = back.ahead.pattern, [], []
    for name, period, quads, scalars in adjoints:
        for row, column, offset, stride in pattern.parts[name].tolist():
            if offset < pattern.first_free:
                continue
            weight = 0.5 if name.endswith("cov") and row == column else 1.0
            quad = quads[row, column] * weight or back.ahead.zero
            scalar = np.broadcast_to(scalars, quads.shape)[row, column] * weight
            terms += [quad, scalar]
            if stride:
                place = f"{offset} + {stride} * np.int64({period})"
                lines += [f"gradient[{place}] += across({quad}) + {scalar}"]
            else:
                totals |= {f"g{offset}": "quad(0.0, 0.0, 0.0, 0.0)", f"h{offset}": "0.0"}
                lines += [f"g{offset} = g{offset} + {quad}", f"h{offset} += {scalar}"]
    return terms, lines


def gradient_source(pattern: Pattern) -> str:
    """Return a module that defines ``run(values, y) -> (loglik, gradient)``."""
    back = _Reverse(pattern)
    r, u, cov, first = back.r, back.errors, back.ahead.filtered_cov, back.ahead.first
    each_period = [
        ("transition", "later", r @ back.states.T, -(back.half @ cov)),
        ("state_cov", "later", r @ r.T, -back.n),
        ("state_intercept", "later", r[:, :1] * first, 0.0),
        ("design", "t", u @ back.states.T, back.pull @ cov - back.gain),
        ("obs_cov", "t", u @ u.T, -back.spread),
        ("obs_intercept", "t", u[:, :1] * first, 0.0),
    ]
    start = [("initial_cov", "0", r @ r.T, -back.n), ("initial_mean", "0", r[:, :1] * first, 0.0)]
    totals: dict[str, str] = {}
    terms, sums = _accumulate(back, each_period, totals)
    last_terms, last_sums = _accumulate(back, start, totals)
    body = ["gradient = np.zeros(len(values))", *(f"{g} = {zero}" for g, zero in totals.items())]
    body += back.lines([*terms, *back.n.flat], sums, "np.nan, gradient")
    body += statements(last_terms) + last_sums
    body += [f"gradient[{g[1:]}] += across({g}) + h{g[1:]}" for g in totals if g[0] == "g"]
    return module("run(values, y)", [*body, "return result, gradient"])
