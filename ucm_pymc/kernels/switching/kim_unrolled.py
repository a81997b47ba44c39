"""Source code of Kim's filter and its adjoint with one small system's sizes and zeros built in.

It goes on from the opening periods of `ucm_pymc.kernels.switching.kim`, with every scalar in a
register. What the regimes share is computed once. Probabilities are rescaled each period instead of
being logged; where one would underflow, or a variance is singular, the result is NaN and the
general filter takes over.
"""

from functools import reduce
from typing import Any

import numpy as np

from ucm_pymc.kernels.codegen.autodiff import Differentiable
from ucm_pymc.kernels.codegen.source import indent, module
from ucm_pymc.kernels.codegen.symbolic import Symbol, carry, needed, statements, symmetric
from ucm_pymc.kernels.pattern import ONE
from ucm_pymc.kernels.switching.pattern import SwitchingPattern

_SIGNATURE = "run(values, y, start, logs, distributions)"


class UnrolledKim:
    """One period of the filter, in symbols."""

    def __init__(self, pattern: SwitchingPattern) -> None:
        self.pattern, self.program = pattern, Differentiable()
        program, m, count = self.program, pattern.n_states, len(pattern.regimes)
        #: Each value's symbol, with its offset and its place in `values`.
        self.sources: dict[Symbol, tuple[int, str]] = {}
        self.present = [program.apply(f"not np.isnan(y[t, {i}])") for i in range(pattern.n_series)]
        #: For each series, the variances of all branches before and after their terms cancel.
        self.variances: list[list[tuple[Any, Any]]] = [[] for _ in self.present]
        probabilities = program.inputs("w", 1, count)[0]
        distributions = [
            self._distribution(program.inputs(f"p{i}_", m + 1, m)) for i in range(count)
        ]
        branches = [
            [self._branch(distribution, j) for distribution in distributions] for j in range(count)
        ]

        misfits = [sum(e * e * precision for e, precision in b[1]) for row in branches for b in row]
        self.least = reduce(lambda a, b: program.apply("min({}, {})", a, b), misfits)
        self.weights, self.totals, merged = [], [], []
        for j, row in enumerate(branches):
            priors = [
                probabilities[i] * self._value(pattern.chain + i * count + j) for i in range(count)
            ]
            own = [self._likelihood(misfits[j * count + i], b[1]) for i, b in enumerate(row)]
            self.weights += list(zip(own, row, strict=True))
            weighted = [
                (a * b, distribution)
                for a, b, (distribution, _) in zip(priors, own, row, strict=True)
            ]
            total, distribution = reduce(self._merge, weighted)
            self.totals.append(total)
            merged.append(distribution)
        self.total: Any = sum(self.totals)
        self.inverse = program.apply("1.0 / {}", self.total)
        lower = [(i, j) for i in range(m + 1) for j in range(min(i + 1, m))]
        #: The places of the carried symbols in `distributions`, after those of the probabilities.
        self.places = [(k, i, j) for k in range(count) for i, j in lower]
        self.old = [*probabilities, *(distributions[k][i, j] for k, i, j in self.places)]
        self.new = [total * self.inverse for total in self.totals]
        self.new += [merged[k][i, j] for k, i, j in self.places]

    @staticmethod
    def _distribution(matrix: np.ndarray) -> np.ndarray:
        return np.vstack([symmetric(matrix[:-1]), matrix[-1:]])

    def _value(self, offset: int, stride: int = 0) -> Any:
        if offset == ONE:
            return 1.0
        place = f"{offset} + {stride} * np.int64(t)" if stride else str(offset)
        program = self.program
        symbol = program.apply(f"values[{place}]") if stride else program.input(f"v{offset}")
        self.sources[symbol] = offset, place
        return symbol

    def _matrix(self, name: str, regime: int) -> np.ndarray:
        pattern = self.pattern.regimes[regime]
        dense = np.full(pattern.shape(name), 0.0, dtype=object)
        for row, column, offset, stride in pattern.parts[name].tolist():
            dense[row, column] += self._value(offset, stride)
        return symmetric(dense) if name.endswith("cov") else dense

    def _branch(
        self, distribution: np.ndarray, regime: int
    ) -> tuple[np.ndarray, list[tuple[Any, Any]]]:
        """Return the next period's distribution under a regime, with errors and precisions."""
        m, apply = self.pattern.n_states, self.program.apply
        transition, design = self._matrix("transition", regime), self._matrix("design", regime)
        cov = symmetric(
            transition @ distribution[:m] @ transition.T + self._matrix("state_cov", regime)
        )
        mean = transition @ distribution[m] + self._matrix("state_intercept", regime)[:, 0]
        cross, noise = design @ cov, self._matrix("obs_cov", regime)
        terms = (design * design) @ cov.diagonal() + noise.diagonal()
        mean = np.r_[mean, design @ mean + self._matrix("obs_intercept", regime)[:, 0]]
        cov = symmetric(np.block([[cov, cross.T], [cross, cross @ design.T + noise]]))
        errors = []
        for i, present in enumerate(self.present):
            column = cov[m + i]
            error = apply(f"choose({{}}, y[t, {i}], 0.0)", present) - mean[m + i]
            precision = apply("choose({}, 1.0, 0.0) / {}", present, column[m + i])
            errors.append((error, precision))
            self.variances[i].append((terms[i], column[m + i]))
            gain = column * precision
            mean, cov = mean + gain * error, symmetric(cov - np.outer(gain, column))
        return np.vstack([cov[:m, :m], mean[None, :m]]), errors

    def _likelihood(self, misfit: Any, errors: list[tuple[Any, Any]]) -> Any:
        apply = self.program.apply
        pairs = zip(self.present, errors, strict=True)
        scales = [apply("choose({}, {}, 1.0)", present, pair[1]) for present, pair in pairs]
        root = apply("np.sqrt({})", np.prod(np.array(scales)))
        return root * apply("np.exp({})", (self.least - misfit) * 0.5)

    def _merge(self, first: tuple, second: tuple) -> tuple[Any, np.ndarray]:
        """Collapse two weighted distributions into one."""
        total = first[0] + second[0]
        inverse = self.program.apply("1.0 / {}", total)
        stay, move, apart = first[0] * inverse, second[0] * inverse, second[1][-1] - first[1][-1]
        step = apart * move
        cov = first[1][:-1] * stay + second[1][:-1] * move + np.outer(step, apart * stay)
        return total, np.vstack([symmetric(cov), first[1][-1] + step])

    @property
    def cost(self) -> int:
        """The number of operations in one period."""
        return len(needed(self.new))

    def _forward(self, taped: list[Any], failure: str) -> list[str]:
        """Lines that leave the log likelihood in ``result`` and `taped` in ``tape``."""
        series, watched = range(len(self.present)), []
        step = [f"tape[t, {k}] = {symbol}" for k, symbol in enumerate(taped)]
        for i, pairs in enumerate(self.variances):
            for terms, pivot in dict.fromkeys(pairs):
                watched += [terms, pivot]
                step += [f"high{i} = max(high{i}, {terms})", f"low{i} = min(low{i}, {pivot})"]
        step += [f"rarest = min(rarest, {total})" for total in self.totals]
        step += [f"count += {present}" for present in self.present]
        step += [f"totals[t] = {self.total}", f"misfit += {self.least}"]
        step = statements([*self.new, *watched]) + step + carry(self.old, self.new)
        starts = [f"np.exp(logs[{k}])" for k in range(len(self.totals))]
        starts += [f"distributions[{k}, {i}, {j}]" for k, i, j in self.places]
        tests = ["np.isfinite(result)", "rarest > 1e-140"]
        tests += [f"high{i} < STEEP * low{i}" for i in series]
        return [
            "n, count, misfit, rarest, totals = len(y), 0, 0.0, 1.0, np.empty(len(y))",
            *(f"{s} = values[{place}]" for s, (_, place) in self.sources.items() if not s.text),
            *(f"high{i}, low{i} = 0.0, np.inf" for i in series),
            *carry(self.old, starts),
            "for period in range(start, n):",
            *indent(["t = np.uint64(period)", *step]),
            "result = sum_of_logs(totals[start:]) - 0.5 * (misfit + LOG_2PI * count)",
            "valid = True",
            *(f"valid &= {test}" for test in tests),
            "if not valid:",
            f"    return {failure}",
        ]

    def loglik_source(self) -> str:
        """Return a module whose ``run`` gives the log likelihood of the periods from `start`."""
        return module(_SIGNATURE, [*self._forward([], "np.nan"), "return result"])

    def gradient_source(self) -> str:
        """Return a module whose ``run`` adds adjoints of `values`, `logs` and `distributions`."""
        program, count = self.program, len(self.totals)
        slow = [s for s in needed(self.new) if s.text.startswith("np.") or " / " in s.text]
        carried = list(program.inputs("b", 1, len(self.new))[0])
        seeds = [*zip(self.new, carried, strict=True), (self.total, self.inverse)]
        # The square roots have no rule: their share goes straight to each branch's variances.
        weight_bars = program.adjoints(seeds)
        for k, (weight, (_, errors)) in enumerate(self.weights):
            if all(weight is not other for other, _ in self.weights[:k]):
                pull = weight_bars[weight] * weight * -0.5
                for i, (_, precision) in enumerate(errors):
                    seeds.append((self.variances[i][k][1], pull * precision))
        bars = program.adjoints(seeds)

        earlier = [bars.get(symbol, 0.0) for symbol in self.old]
        first_free, sums, totals = self.pattern.regimes[0].first_free, [], []
        for symbol, (offset, place) in self.sources.items():
            if offset >= first_free and symbol in bars:
                sums.append((f"gradient[{place}]" if symbol.text else f"g{offset}", bars[symbol]))
                totals += [] if symbol.text else [offset]
        results, known = [*earlier, *(term for _, term in sums)], [*self.old, *slow]
        taped = [symbol for symbol in needed(results, known) if symbol in set(known)]
        step = ["t = np.uint64(n - 1 - back)"]
        step += [f"{symbol} = tape[t, {k}]" for k, symbol in enumerate(taped)]
        step += statements(results, known) + [f"{target} += {term}" for target, term in sums]
        body = [
            f"tape, gradient = allocate(len(y), np.int64({len(taped)})), np.zeros(len(values))",
            "bar_logs, bar_distributions = np.zeros(logs.shape), np.zeros(distributions.shape)",
            *self._forward(taped, "np.nan, gradient, bar_logs, bar_distributions"),
            *(f"{name} = 0.0" for name in [*carried, *(f"g{offset}" for offset in totals)]),
            "for back in range(n - start):",
            *indent(step + carry(carried, earlier)),
            *(f"gradient[{offset}] += g{offset}" for offset in totals),
            *(f"bar_logs[{k}] = {carried[k]} * np.exp(logs[{k}])" for k in range(count)),
        ]
        for (k, i, j), bar in zip(self.places, carried[count:], strict=True):
            is_mirrored = j < i < self.pattern.n_states
            mirror = f"bar_distributions[{k}, {j}, {i}] = 0.5 * " if is_mirrored else ""
            body.append(f"bar_distributions[{k}, {i}, {j}] = {mirror}{bar}")
        return module(_SIGNATURE, [*body, "return result, gradient, bar_logs, bar_distributions"])
