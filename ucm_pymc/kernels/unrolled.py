"""Source code of the filter and its adjoint with one small pattern's sizes and zeros built in.

The formulas are those of `ucm_pymc.kernels.kalman` and `ucm_pymc.kernels.adjoint`, with every
scalar in a register. The generated functions serve ordinary systems only and return NaN for
the rest (singular, steep or impossible), which the general filter then takes over.
"""

from typing import Any

import numpy as np

from ucm_pymc.kernels.pattern import ONE, Pattern
from ucm_pymc.kernels.symbolic import Program, Symbol, carry, needed, statements, symmetric

_HEADER = """import numpy as np

from ucm_pymc.kernels.covariance import are_covariances
from ucm_pymc.kernels.diffuse import FORGOTTEN, LOG_2PI, integrate, sum_of_logs
from ucm_pymc.kernels.jit import inner, kernel
from ucm_pymc.kernels.kalman import STEEP

CONVERGED = 1e-14**2


@inner
def choose(condition, value, otherwise):
    return value if condition else otherwise
"""
_LATER = "later = min(np.int64(t) + 1, n - 1)"


def _indent(lines: list[str]) -> list[str]:
    return [f"    {line}" for line in lines]


def _function(signature: str, body: list[str]) -> str:
    return "\n".join([_HEADER, "", "@kernel", f"def {signature}:", *_indent(body), ""])


def _symbols(*matrices: np.ndarray) -> list[Symbol]:
    return [cell for matrix in matrices for cell in matrix.flat if isinstance(cell, Symbol)]


class Unrolled:
    """One period of the filter for a pattern, in symbols."""

    def __init__(self, pattern: Pattern, *, shortcut: bool = True) -> None:
        self.pattern, self.shortcut, self.program = pattern, shortcut, Program()
        self.fixed: set[int] = set()
        m, self.q = pattern.n_states, 1 + len(pattern.diffuse)
        self.cov = symmetric(self.program.inputs("p", m, m))
        self.means = self.program.inputs("a", m, self.q)
        self.design = self.matrix("design", "t")
        self.transition = self.matrix("transition", "later")
        self._observe()
        self.next_cov = symmetric(
            self.transition @ self.filtered_cov @ self.transition.T
            + self.matrix("state_cov", "later")
        )
        self.next_means = self.transition @ self.filtered_means
        self.next_means[:, :1] += self.matrix("state_intercept", "later")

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

    def _observe(self) -> None:
        """Let the observations enter one at a time; a missing one has precision zero."""
        p, m, apply = self.pattern.n_series, self.pattern.n_states, self.program.apply
        panel = self.design @ np.hstack([self.cov, self.means])
        variance = symmetric(panel[:, :m] @ self.design.T + self.matrix("obs_cov", "t"))
        self.unconditional = variance.diagonal().copy()
        panel[:, m : m + 1] += self.matrix("obs_intercept", "t")
        self.present = [apply(f"not np.isnan(y[t, {i}])") for i in range(p)]
        for i in range(p):
            panel[i, m] -= apply(f"choose({{}}, y[t, {i}], 0.0)", self.present[i])
        rows = np.hstack([panel, np.eye(p).astype(object), variance])
        self.pivots, self.precisions = [], np.empty((p, 1), dtype=object)
        for i in range(p):
            self.pivots.append(rows[i, i - p])
            self.precisions[i] = apply("choose({}, 1.0, 0.0) / {}", self.present[i], rows[i, i - p])
            for j in range(i + 1, p):
                rows[j] -= rows[i] * (rows[i, j - p] * self.precisions[i, 0])
        self.panel, self.unmix = rows[:, : m + self.q], rows[:, m + self.q : -p]
        self.scaled = self.panel * self.precisions
        self.filtered_cov = symmetric(self.cov - self.scaled[:, :m].T @ self.panel[:, :m])
        self.filtered_means = self.means - self.scaled[:, :m].T @ self.panel[:, m:]

    @property
    def cost(self) -> int:
        """The number of operations in one period."""
        return len(needed([*self.next_cov.flat, *self.next_means.flat]))

    def _start(self) -> list[str]:
        cov = self.matrix("initial_cov", "0")
        means = np.full(self.means.shape, 0.0, dtype=object)
        means[:, :1] = self.matrix("initial_mean", "0")
        shocks = self.matrix("state_cov", "0").diagonal()
        reach = shocks + np.square(self.matrix("transition", "0")) @ shocks
        for j, i in enumerate(self.pattern.diffuse):
            cov[i, i] += reach[i]
            means[i, 1 + j] = 1.0
        initial = np.square(self.matrix("design", "0")) @ cov.diagonal()
        sources = [*cov.flat, *means.flat, *initial]
        targets = [*self.cov.flat, *self.means.flat, *(f"high{i}" for i in range(len(initial)))]
        lines = [f"v{offset} = values[{offset}]" for offset in sorted(self.fixed)]
        lines += [f"low{i} = np.inf" for i in range(len(initial))]
        return lines + statements(sources) + carry(targets, sources)

    def _steady(self, mean_step: list[str]) -> list[str]:
        """Lines that hold the gain fixed, once P has converged, until the next missing value."""
        parts = ("design", "obs_cov", "transition", "state_cov")
        if not self.shortcut or any(self.pattern.parts[name][:, 3].any() for name in parts):
            return []
        old, new = self.cov, self.next_cov
        test = ["steady = True", *(f"steady &= {present}" for present in self.present)]
        test += [
            f"steady &= ({new[i, j]} - {old[i, j]}) ** 2 <= CONVERGED * {old[i, i]} * {old[j, j]}"
            for i, j in zip(*np.tril_indices(len(old)), strict=True)
        ]
        complete = " + ".join(f"y[t, {i}]" for i in range(self.pattern.n_series))
        loop = [f"while steady and t < n and not np.isnan({complete}):", *_indent(mean_step)]
        return ["if t % 8 == 0:", *_indent(test + loop)]

    def _forward(self, taped: list[Any], failure: str) -> list[str]:
        """Lines that leave the log likelihood in ``result`` and `taped` in ``tape``."""
        p, m = self.pattern.n_series, self.pattern.n_states
        errors = self.panel[:, m:]
        record = [f"tape[t, {k}] = {symbol}" for k, symbol in enumerate(taped)]
        prepare = []
        for i, precision in enumerate(self.precisions.flat):
            place = f"t * np.uint64({p}) + np.uint64({i})"
            prepare += [f"scale{i} = np.sqrt({precision})"]
            prepare += [f"low{i} = min(low{i}, {self.pivots[i]})"]
            prepare += [f"high{i} = max(high{i}, {self.unconditional[i]})"]
            record += [f"count += {self.present[i]}"]
            record += [f"scales[{place}] = choose({self.present[i]}, scale{i}, 1.0)"]
            record += [f"errors[{j}, {place}] = {e} * scale{i}" for j, e in enumerate(errors[i])]
        record += carry(self.means.flat, self.next_means.flat)
        if self.q > 1:
            cut = [f"{a} = choose(abs({a}) < FORGOTTEN, 0.0, {a})" for a in self.means[:, 1:].flat]
            record += ["if t % 64 == 63:", *_indent(cut)]
        record += ["t += np.uint64(1)"]
        each_period = [*self.next_means.flat, *taped, *errors.flat]
        covariances = [*self.next_cov.flat, *self.scaled[:, :m].flat, *self.precisions.flat]
        step = [_LATER, *statements([*each_period, *covariances]), *prepare, *record]
        step += self._steady([_LATER, *statements(each_period, needed(covariances)), *record])
        step += carry(self.cov.flat, self.next_cov.flat)
        tests = ["np.isfinite(result)", *(f"high{i} < STEEP * low{i}" for i in range(p))]
        for entry in self.pattern.parts["checked"].tolist():
            size, count, offset, stride = entry
            if size == 1 and not stride:
                tests += [f"values[{offset + k}] >= 0" for k in range(count)]
            else:
                tests.append(
                    f"are_covariances(values, {', '.join(f'np.int64({k})' for k in entry)})"
                )
        return [
            "n, count = len(y), 0",
            f"errors, scales = np.empty(({self.q}, n * {p})), np.empty(n * {p})",
            *self._start(),
            "t = np.uint64(0)",
            "while t < n:",
            *_indent(step),
            "result, mix, _ = integrate(errors)",
            "result += sum_of_logs(scales) - 0.5 * LOG_2PI * count",
            "valid = True",
            *(f"valid &= {test}" for test in tests),
            "if not valid:",
            f"    return {failure}",
        ]

    def loglik_source(self) -> str:
        """Return a module that defines ``run(values, y) -> loglik``."""
        return _function("run(values, y)", [*self._forward([], "np.nan"), "return result"])

    def _there_and_back(
        self, results: list, known: list, zeroed: list, finish: list[str], failure: str
    ) -> list[str]:
        """Filter, taping the `known` symbols that `results` need, then compute those backwards."""
        taped = [s for s in needed(results, known) if s in known and not s.name.startswith("v")]
        step = [_LATER, *(f"{symbol} = tape[t, {k}]" for k, symbol in enumerate(taped))]
        return [
            f"tape = np.empty((len(y), {len(taped)}))",
            *self._forward(taped, failure),
            *(f"mix{i}_{j} = mix[{i}, {j}]" for i in range(self.q) for j in range(self.q)),
            *(f"{name} = 0.0" for name in dict.fromkeys(zeroed)),
            "for back in range(n):",
            "    t = np.uint64(n - 1 - back)",
            *_indent([*step, *statements(results, known), *finish]),
        ]

    def means_source(self) -> str:
        """Return a module that defines ``run(values, y) -> (loglik, smoothed states)``."""
        m = self.pattern.n_states
        state = np.hstack([self.filtered_cov, self.filtered_means])
        score = self.program.inputs("r", m, 1)
        after = self.transition.T @ score
        weights = np.vstack([after, self.program.inputs("mix", 1, self.q).T])
        mean = (state @ weights)[:, 0]
        before = after - self.design.T @ (self.unmix.T @ (self.scaled @ weights))
        known = _symbols(state, self.unmix, self.scaled)
        step = [f"mean[t, {i}] = {value}" for i, value in enumerate(mean)]
        step += carry(score.flat, before.flat)
        body = [f"mean = np.empty((len(y), {m}))"]
        body += self._there_and_back(
            [*mean, *before.flat], known, [*score.flat], step, "np.nan, mean"
        )
        return _function("run(values, y)", [*body, "return result, mean"])

    def _adjoints(self, name: str, adjoint: np.ndarray, period: str) -> list[tuple[str, Any]]:
        """Pair each free entry's accumulator with its share of a matrix's adjoint."""
        pairs = []
        for row, column, offset, stride in self.pattern.parts[name].tolist():
            if offset >= self.pattern.first_free:
                weight = 0.5 if name.endswith("cov") and row == column else 1.0
                place = f"gradient[{offset} + {stride} * np.int64({period})]"
                target = place if stride else f"g{offset}"
                pairs.append((target, adjoint[row, column] * weight))
        return pairs

    def gradient_source(self) -> str:
        """Return a module that defines ``run(values, y) -> (loglik, gradient)``."""
        program, m, q = self.program, self.pattern.n_states, self.q
        gain = self.unmix.T @ self.scaled
        precision = symmetric(self.unmix.T @ (self.unmix * self.precisions))
        state = np.hstack([self.filtered_cov, self.filtered_means])
        known = _symbols(gain, precision, state)

        doubled, score = symmetric(program.inputs("n", m, m)), program.inputs("r", m, q)
        mix = program.inputs("mix", q, q)
        half = doubled @ self.transition
        sums = self._adjoints("transition", np.hstack([half, score]) @ state.T, "later")
        sums += self._adjoints("state_cov", doubled, "later")
        sums += self._adjoints("state_intercept", score, "later")
        after = np.hstack([symmetric(self.transition.T @ half), self.transition.T @ score])
        pull = -(gain[:, :m] @ after)
        pull[:, :m] -= gain[:, m:] @ after[:, m:].T
        pull[:, m:] -= gain[:, m:] @ mix.T @ mix
        noise = symmetric(-precision - pull @ gain.T)
        sums += self._adjoints("obs_cov", noise, "t")
        sums += self._adjoints("obs_intercept", pull[:, m:], "t")
        sums += self._adjoints("design", pull @ state.T - gain[:, :m], "t")
        cross = self.design.T @ (pull[:, :m] + 0.5 * noise @ self.design)
        sources = [
            *symmetric(after[:, :m] + cross + cross.T).flat,
            *(after[:, m:] + self.design.T @ pull[:, m:]).flat,
        ]
        first = self._adjoints("initial_cov", doubled, "0")
        first += self._adjoints("initial_mean", score, "0")

        results = [*sources, *(term for _, term in sums)]
        step = [f"{target} += {term}" for target, term in sums]
        step += carry([*doubled.flat, *score.flat], sources)
        totals = sorted({target for target, _ in sums + first if "[" not in target})
        zeroed = [*totals, *doubled.flat, *score.flat]
        body = ["gradient = np.zeros(len(values))"]
        body += self._there_and_back(results, known, zeroed, step, "np.nan, gradient")
        body += statements(term for _, term in first)
        body += [f"{target} += {term}" for target, term in first]
        body += [f"gradient[{name[1:]}] += {name}" for name in totals]
        return _function("run(values, y)", [*body, "return result, gradient"])
