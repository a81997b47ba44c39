"""`Fits`: many fits by label, and their results in single tables."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, TypeVar

import pandas as pd

from ucm_pymc.results.posterior import Posterior

P = TypeVar("P", bound=Posterior)


class Posteriors(Mapping[Any, P]):
    """Posteriors by label, each held or loaded on demand: all of `Fits` that figures need."""

    def __init__(
        self,
        fits: Mapping[Any, P | Callable[[], P]],
        failures: Mapping[Any, str] | None = None,
    ) -> None:
        self._fits, self.failures = dict(fits), dict(failures or {})

    def __getitem__(self, label: Hashable) -> P:
        if label in self.failures:
            raise KeyError(f"The fit of {label} failed: {self.failures[label]}")
        # A fit grows as it caches its smoothed moments, so none that we loaded is kept.
        found = self._fits[label]
        return found() if callable(found) else found

    def __contains__(self, label: object) -> bool:
        return label in self._fits

    def __iter__(self) -> Iterator:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        labels = [str(label) for label in self]
        shown = labels if len(labels) <= 5 else [*labels[:2], "...", labels[-1]]
        failed = f"; {len(self.failures)} failed" if self.failures else ""
        return f"<{len(self)} fits: {', '.join(shown)}{failed}>"

    @property
    def warnings(self) -> dict[Any, list[str]]:
        """The `Fit.warnings` of each fit that has any."""
        return {label: warned for label, fit in self.items() if (warned := fit.warnings)}

    def gather(self, function: Callable[[P], Any]) -> Any:
        """Apply a function to each fit and stack the results.

        Parameters
        ----------
        function : callable
            From a `Fit` to a DataFrame, a Series, a dict or a number.

        Returns
        -------
        pandas.DataFrame or pandas.Series
            Its first index level, ``fit``, holds the labels. A Series or dict becomes a row.
        """
        if not self:
            reasons = [f" {label}: {why}" for label, why in self.failures.items()]
            raise ValueError(f"There are no fits to gather.{''.join(reasons[:1])}")
        results = [function(fit) for fit in self.values()]
        labels = pd.Index(list(self), name="fit", tupleize_cols=False)
        if isinstance(results[0], pd.DataFrame):
            inner = list(results[0].index.names)
            stacked = pd.concat(results, keys=range(len(labels)), names=["fit", *inner])
            stacked.index = stacked.index.set_levels([labels], level=[0])
            return stacked
        if isinstance(results[0], pd.Series | Mapping):
            return pd.DataFrame([dict(result) for result in results], labels)
        return pd.Series(results, labels)

    def summary(self, *, prob: float = 0.95) -> pd.DataFrame:
        """Stack each `Fit.summary`, on the index ``(fit, parameter)``."""
        return self.gather(lambda fit: fit.summary(prob=prob))

    def component(self, name: str, **options: Any) -> pd.DataFrame:
        """Stack each `Fit.component`, whose options it takes, on the index ``(fit, time)``."""
        return self.gather(lambda fit: fit.component(name, **options))

    def latest(self, name: str, **options: Any) -> pd.DataFrame:
        """Give a component in each fit's last period with data: over vintages, its real-time value.

        Parameters
        ----------
        name, **options
            As for `Fit.component`.

        Returns
        -------
        pandas.DataFrame
            A row for each fit, with ``time`` and the columns of `Fit.component`.
        """

        def last(fit: P) -> dict[str, Any]:
            period = fit.data.last_valid_index()
            return {"time": period, **fit.component(name, **options).loc[period]}

        return self.gather(last)
