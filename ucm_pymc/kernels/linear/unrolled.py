"""Source code of the filter with one small pattern's sizes and zeros built in.

The formulas are those of `ucm_pymc.kernels.linear.kalman`, with every scalar in a register and the
mean columns side by side in `ucm_pymc.kernels.compiler.simd4`. The generated functions serve
ordinary systems only and return NaN for the rest (singular, steep or impossible), which the general
filter then takes over.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ucm_pymc.kernels.codegen.source import indent, module
from ucm_pymc.kernels.codegen.symbolic import Program, carry, needed, statements, symmetric
from ucm_pymc.kernels.compiler.simd4 import WIDTH
from ucm_pymc.kernels.pattern import ONE, Pattern

LATER = "later = min(np.int64(t) + 1, n - 1)"


def has_converged(old: np.ndarray, new: np.ndarray) -> list[str]:
    """Return lines that clear ``steady`` unless two covariances agree, relative to their size."""
    return [
        f"steady &= ({new[i, j]} - {old[i, j]}) ** 2 <= CONVERGED * {old[i, i]} * {old[j, j]}"
        for i, j in zip(*np.tril_indices(len(old)), strict=True)
    ]


class Unrolled:
    """One period of the filter for a pattern, in symbols."""

    def __init__(self, pattern: Pattern, *, shortcut: bool = True) -> None:
        self.pattern, self.program = pattern, Program()
        parts = ("design", "obs_cov", "transition", "state_cov")
        #: Whether the gain is held fixed once P has converged.
        self.shortcut = shortcut and not any(pattern.parts[name][:, 3].any() for name in parts)
        self.fixed: set[int] = set()
        m, self.q = pattern.n_states, 1 + len(pattern.diffuse)
        #: The numbers kept of each quad. Its unused ones spill into places that are written later.
        self.used = min(self.q, WIDTH)
        #: The quads of zeros, and of a one in the data's column.
        self.zero, self.first = self.program.input("zero"), self.program.input("first")
        self.cov = symmetric(self.program.inputs("p", m, m))
        self.means = self.program.inputs("a", m, -(-self.q // WIDTH))
        self.design = self.matrix("design", "t")
        self.transition = self.matrix("transition", "later")
        self._observe()
        self.next_cov = symmetric(
            self.transition @ self.filtered_cov @ self.transition.T
            + self.matrix("state_cov", "later")
        )
        self.next_means = self.transition @ self.filtered_means
        self.next_means[:, :1] += self.matrix("state_intercept", "later") * self.first

    def matrix(self, name: str, period: str) -> np.ndarray:
        """Return a system matrix in symbols, for the period that a variable names."""
        dense = np.full(self.pattern.shape(name), 0.0, dtype=object)
        for row, column, offset, stride in self.pattern.parts[name].tolist():
            if stride:
                dense[row, column] += self.program.apply(
                    f"values[{offset} + {stride} * np.int64({period})]"
                )
            elif offset == ONE:
                dense[row, column] += 1.0
            else:
                self.fixed.add(offset)
                dense[row, column] += self.program.input(f"v{offset}")
        return symmetric(dense) if name.endswith("cov") else dense

    def quads(self, matrix: np.ndarray) -> list[Any]:
        """List a matrix of quads, in which zeros have folded into plain numbers."""
        return [cell or self.zero for cell in matrix.flat]

    def constants(self) -> list[str]:
        """Return the lines that read the values which no period changes."""
        return [f"v{offset} = values[{offset}]" for offset in sorted(self.fixed)]

    def _observe(self) -> None:
        """Let the observations enter one at a time; a missing one has precision zero."""
        p, m, apply = self.pattern.n_series, self.pattern.n_states, self.program.apply
        cross = self.design @ self.cov
        variance = symmetric(cross @ self.design.T + self.matrix("obs_cov", "t"))
        self.unconditional = variance.diagonal().copy()
        self.present = [apply(f"not np.isnan(y[t, {i}])") for i in range(p)]
        data = [[apply(f"choose({{}}, y[t, {i}], 0.0)", self.present[i])] for i in range(p)]
        errors = self.design @ self.means
        errors[:, :1] += (self.matrix("obs_intercept", "t") - np.array(data)) * self.first
        rows = np.hstack([cross, errors, np.eye(p).astype(object), variance])
        self.pivots, self.precisions = [], np.empty((p, 1), dtype=object)
        for i in range(p):
            self.pivots.append(rows[i, i - p])
            self.precisions[i] = apply("choose({}, 1.0, 0.0) / {}", self.present[i], rows[i, i - p])
            for j in range(i + 1, p):
                rows[j] -= rows[i] * (rows[i, j - p] * self.precisions[i, 0])
        cross, self.errors, self.unmix = np.split(rows[:, :-p], [m, -p], axis=1)
        self.gain = cross * self.precisions
        self.filtered_cov = symmetric(self.cov - self.gain.T @ cross)
        self.filtered_means = self.means - self.gain.T @ self.errors

    @property
    def cost(self) -> int:
        """The number of operations in one period."""
        return len(needed([*self.next_cov.flat, *self.next_means.flat]))

    def _start(self) -> list[str]:
        cov = self.matrix("initial_cov", "0")
        shocks = self.matrix("state_cov", "0").diagonal()
        reach = shocks + np.square(self.matrix("transition", "0")) @ shocks
        columns = np.full((len(cov), self.means.shape[1] * WIDTH), 0.0, dtype=object)
        columns[:, :1] = self.matrix("initial_mean", "0")
        for j, i in enumerate(self.pattern.diffuse):
            cov[i, i] += reach[i]
            columns[i, 1 + j] = 1.0
        means = [self.program.apply("quad({}, {}, {}, {})", *c) for c in columns.reshape(-1, WIDTH)]
        initial = np.square(self.matrix("design", "0")) @ cov.diagonal()
        sources = [*cov.flat, *means, *initial]
        targets = [*self.cov.flat, *self.means.flat, *(f"high{i}" for i in range(len(initial)))]
        return [
            "zero, first = quad(0.0, 0.0, 0.0, 0.0), quad(1.0, 0.0, 0.0, 0.0)",
            "floors = quad(FORGOTTEN, FORGOTTEN, FORGOTTEN, FORGOTTEN)",
            *self.constants(),
            *(f"low{i} = np.inf" for i in range(len(initial))),
            *statements(sources),
            *carry(targets, sources),
        ]

    def _record(self, quads: Sequence[Any]) -> list[str]:
        """Lines that every period runs, whether or not its covariances are computed."""
        p = self.pattern.n_series
        lines = [f"store(track, t, {self.used * k}, {symbol})" for k, symbol in enumerate(quads)]
        for i, errors in enumerate(self.errors):
            lines += [f"place = t * np.uint64({p}) + np.uint64({i})", f"scales[place] = shown{i}"]
            for pack, error in enumerate(self.quads(errors)):
                lines += [f"whitened = {error} * scale{i}"]
                lines += [
                    f"errors[{j}, place] = lane(whitened, {j % WIDTH})"
                    for j in range(WIDTH * pack, min(WIDTH * (pack + 1), self.q))
                ]
        lines += carry(self.means.flat, self.quads(self.next_means))
        if self.q > 1:
            cut = [f"{a} = forget({a}, floors - first * FORGOTTEN)" for a in self.means[:, 0]]
            cut += [f"{a} = forget({a}, floors)" for a in self.means[:, 1:].flat]
            lines += ["if t % 64 == 63:", *indent(cut)]
        return [*lines, "count += seen", "t += np.uint64(1)"]

    def _period(self, scalars: Sequence[Any], quads: Sequence[Any]) -> list[str]:
        means = [*self.next_means.flat, *self.errors.flat, *quads]
        covariances = [*self.next_cov.flat, *self.gain.flat, *self.precisions.flat, *scalars]
        record = (["origin[t] = row"] if quads else []) + self._record(quads)
        lines = [LATER, *statements([*means, *covariances]), "row = t"]
        lines += [f"tape[t, {k}] = {symbol}" for k, symbol in enumerate(scalars)]
        lines += ["seen = 0 + " + " + ".join(map(str, self.present))]
        for i, precision in enumerate(self.precisions.flat):
            lines += [
                f"scale{i} = np.sqrt({precision})",
                f"shown{i} = choose({self.present[i]}, scale{i}, 1.0)",
                f"low{i} = min(low{i}, {self.pivots[i]})",
                f"high{i} = max(high{i}, {self.unconditional[i]})",
            ]
        lines += record
        if self.shortcut:
            # The gain stays fixed until the next missing value.
            complete = " + ".join(f"y[t, {i}]" for i in range(len(self.present)))
            steady = [f"steady = seen == {len(self.present)}"]
            steady += has_converged(self.cov, self.next_cov)
            steady += [f"while steady and t < n and not np.isnan({complete}):"]
            steady += indent([LATER, *statements(means, needed(covariances)), *record])
            lines += ["if t % 8 == 0:", *indent(steady)]
        return lines + carry(self.cov.flat, self.next_cov.flat)

    def forward(
        self, failure: str, scalars: Sequence[Any] = (), quads: Sequence[Any] = ()
    ) -> list[str]:
        """Return lines that leave the log likelihood in ``result``, or else return `failure`.

        Period t's `quads` are kept in ``track[t]`` and its `scalars` in ``tape[origin[t]]``.
        """
        p = self.pattern.n_series
        tests = ["np.isfinite(result)", *(f"high{i} < STEEP * low{i}" for i in range(p))]
        for entry in self.pattern.parts["checked"].tolist():
            size, count, offset, stride = entry
            if size == 1 and not stride:
                tests += [f"values[{offset + k}] >= 0" for k in range(count)]
            else:
                tests.append(
                    f"are_covariances(values, {', '.join(f'np.int64({k})' for k in entry)})"
                )
        tapes = [
            f"tape = allocate(n, np.int64({len(scalars)}))",
            f"track = allocate(n + {WIDTH}, np.int64({self.used * len(quads)}))",
            "origin = np.empty(n, np.uint64)",
        ]
        return [
            "n, count = len(y), 0",
            *(tapes if quads else []),
            f"errors, scales = np.empty(({self.q}, n * {p})), np.empty(n * {p})",
            *self._start(),
            "t = np.uint64(0)",
            "while t < n:",
            *indent(self._period(scalars, quads)),
            "result, mix, _ = integrate(errors)",
            "result += sum_of_logs(scales) - 0.5 * LOG_2PI * count",
            "valid = True",
            *(f"valid &= {test}" for test in tests),
            "if not valid:",
            f"    return {failure}",
        ]


def loglik_source(pattern: Pattern, *, shortcut: bool = True) -> str:
    """Return a module that defines ``run(values, y) -> loglik``."""
    lines = Unrolled(pattern, shortcut=shortcut).forward("np.nan")
    return module("run(values, y)", [*lines, "return result"])


def propagation_source(pattern: Pattern) -> str:
    """Return a module whose ``run(values, y, states)`` turns shocks into states and data."""
    symbols = Unrolled(pattern)
    apply, before = symbols.program.apply, symbols.program.inputs("x", pattern.n_states, 1)[:, 0]
    carried = symbols.matrix("transition", "t") @ before
    state = [apply(f"states[t, {i}]") + value for i, value in enumerate(carried)]
    signal = symbols.design @ state
    step = statements([*state, *signal])
    step += [f"states[t, {i}] = {value}" for i, value in enumerate(state)]
    step += [f"y[t, {i}] += {value}" for i, value in enumerate(signal)]
    body = [*symbols.constants(), *(f"{symbol} = 0.0" for symbol in before)]
    body += ["for t in range(len(y)):", *indent(step + carry(before, state)), "return 0.0"]
    return module("run(values, y, states)", body)
