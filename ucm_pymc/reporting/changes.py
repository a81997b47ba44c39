"""Why an estimate is what it is: by indicator, and against an earlier fit."""

import numpy as np
import pandas as pd

from ucm_pymc._utils.errors import UnavailableError
from ucm_pymc.analysis.forecast.forecasts import forecast
from ucm_pymc.analysis.realtime.news import split_update
from ucm_pymc.kernels.compiler.jit import Floats
from ucm_pymc.reporting.findings import Findings, Subject, last_period
from ucm_pymc.results.posterior import Posterior, layout_of, systems_of

# The parts vary little with the parameters, so few draws give their means to two decimals.
_DRAWS = 200
_LEAST_LIKENESS = 0.7
EARLIER, REVISIONS, ESTIMATION, NOW = "previous estimate", "revised data", "new parameters", "now"


def _split(found: Findings, old: Floats) -> pd.DataFrame:
    """Return the estimate from `old` data, and the mean effects of revisions and of each series."""
    systems, layout = systems_of(found.fit), layout_of(found.fit)
    owners = np.array([getattr(layout.aggregates.get(c), "series", c) for c in layout.columns])
    is_new = np.isnan(old) & ~np.isnan(systems.y)
    names = [name for name in layout.series if is_new[:, owners == name].any()]
    readout = layout.readout(str(found.subject.component), found.subject.row)
    arrivals = [is_new & (owners == name) for name in names]
    parts = split_update(systems, old, readout, arrivals, _DRAWS).mean(axis=0)
    columns = pd.MultiIndex.from_tuples([("revisions", ""), *(("news", name) for name in names)])
    return pd.DataFrame(parts[:, 1:-1], layout.index, columns)


def indicator_contributions(found: Findings) -> pd.Series:
    """Split the latest estimate into what the main series alone gives and what each other adds.

    An indicator adds the effect of its surprise: its values less those that the main series
    predicts. The parameters and scales are the fit's throughout, so the parts add up.
    """
    assert found.gap is not None
    layout, main = layout_of(found.fit), found.subject.series
    owners = np.array([getattr(layout.aggregates.get(c), "series", c) for c in layout.columns])
    alone = np.where(owners == main, systems_of(found.fit).y, np.nan)
    added = _split(found, alone).iloc[found.now].drop("revisions", level=0).droplevel(0)
    own = pd.Series({main: found.gap["mean"].iloc[found.now] - added.sum()})
    return pd.concat([own, added]).rename_axis("series").rename("contribution")


def check_previous(previous: Posterior, subject: Subject, data: pd.DataFrame) -> None:
    """Refuse an earlier fit that the new one, of these data, cannot be set against."""
    layout, old = layout_of(previous), previous.data
    if subject.component not in layout.components or subject.series not in layout.series:
        raise ValueError(
            f"The previous fit has no {subject.component or 'gap'} of {subject.series}; its "
            f"components are {', '.join(layout.components)}. Give a fit of the same model."
        )
    is_alike = getattr(old.index, "freq", None) == getattr(data.index, "freq", None)
    if not is_alike or last_period(previous, subject.series) not in data.index:
        raise ValueError(
            f"The previous fit runs from {old.index[0]} to {old.index[-1]}, and the new one from "
            f"{data.index[0]} to {data.index[-1]}. Give an earlier fit of the same frequency."
        )
    both = pd.concat([old[subject.series], data[subject.series]], axis=1).diff().dropna()
    if len(both) > 12 and both.corr().iloc[0, 1] < _LEAST_LIKENESS:
        raise ValueError(
            f"The changes in {subject.series} correlate only {both.corr().iloc[0, 1]:.2f} between "
            "the previous fit and the new one, so these are not two releases of one series."
        )


def changes_since(found: Findings, previous: Posterior) -> pd.DataFrame:
    """Lead from an earlier fit's estimate to today's, in its last period and in the present one.

    The effects of the data are measured with today's parameters. What is left is put down to
    the parameters, so each column adds up.
    """
    assert found.gap is not None
    subject, layout = found.subject, layout_of(found.fit)
    name, row = str(subject.component), subject.row
    earlier = previous.component(name, series=row)["mean"]
    periods = pd.Index([last_period(previous, subject.series), found.period]).unique()
    if (steps := layout.index[: found.now + 1].difference(earlier.index)).size:
        count = int((steps > earlier.index[-1]).sum())
        try:
            ahead = forecast(previous, count, component=name, series=row) if count else None
            earlier = earlier if ahead is None else pd.concat([earlier, ahead["mean"]])
        except UnavailableError:
            periods = periods[:1]
    old = previous.data.reindex(index=layout.index, columns=layout.columns).to_numpy()
    parts = _split(found, old).loc[periods]
    rows = {EARLIER: earlier[periods], REVISIONS: parts["revisions"]}
    rows |= {f"new data on {key}": parts[kind, key] for kind, key in parts if kind == "news"}
    now = found.gap["mean"][periods]
    rows |= {ESTIMATION: now - sum(rows.values()), NOW: now}
    return pd.DataFrame(rows).T.rename(columns=str).rename_axis(index="source", columns=None)
