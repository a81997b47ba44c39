import re

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tsa.filters.hp_filter import hpfilter

import ucm_pymc as ucm
from ucm_pymc.reporting import changes, hindsight
from ucm_pymc.reporting.findings import Findings
from ucm_pymc.results.posterior import layout_of


def fitted(data, gap_var=0.4):
    """A Gaussian model with fixed parameters and the output gap's components."""
    with pm.Model() as model:
        gap = ucm.Cycle("gap", rho=0.9, frequency=0.25, var=gap_var)
        equations = {"gdp": ucm.Trend("potential", slope_var=0.002) + gap}
        if "unemployment" in data:
            jobs = ucm.RandomWalk("nairu", var=0.02) + ucm.Noise("noise", var=0.05)
            equations["unemployment"] = jobs - 0.5 * gap
        ucm.observe(data, equations)
    fit = ucm.fit(model, draws=4, chains=1, random_seed=1, states=False)
    components = layout_of(fit).components
    components["potential_growth"] = components["potential_slope"]
    return fit


@pytest.fixture(scope="module")
def data(macro):
    return macro[["gdp", "unemployment"]]["1985":]


def gap_of(data, **options):
    return fitted(data, **options).component("gap")["mean"]


def test_the_note_states_the_last_quarter_of_gdp_in_levels(data, tmp_path):
    ragged = data.assign(gdp=data["gdp"][:"2009Q2"])
    fit = fitted(ragged)
    text = ucm.report(fit, tmp_path / "us.html", previous=fitted(data[:"2009Q1"])).read_text(
        "utf-8"
    )
    gap = fit.component("gap")["mean"]
    assert f"In 2009Q2 the output gap was {gap['2009Q2']:+.1f}% of potential" in text
    assert f"For 2009Q3, which has no GDP yet, the indicators point to {gap.iloc[-1]:+.1f}%" in text
    hp = hpfilter(ragged["gdp"].dropna(), 1600)[0]
    assert f"puts the gap in 2009Q2 at {hp.iloc[-1]:+.1f}%" in text
    assert "not real-time estimates" in text
    assert "left out" not in text
    assert re.findall(r'class="sheet"><h2>(\w+)', text) == ["What", "Diagnostics"]

    levels = pd.read_csv(tmp_path / "us_levels.csv", index_col=0)
    np.testing.assert_allclose(levels["gdp"], ucm.datasets.us_macro()["gdp"]["1985":"2009Q2"])
    np.testing.assert_allclose(
        100 * np.log(levels["gdp"] / levels["potential"]), gap[:-1], atol=1e-7
    )
    record = pd.read_csv(tmp_path / "us_revisions.csv", index_col=0)["this model"]
    first, last = re.search(r"From (\w+) to (\w+), later", text).groups()
    expected = ucm.revision_statistics(fit, "gap", start=first, end=last).iloc[0]
    np.testing.assert_allclose(record, expected[record.index])


@pytest.mark.parametrize("kind", ["annual", "short", "undated"])
def test_any_sample_gets_a_note(data, tmp_path, kind):
    samples = {"annual": data.groupby(data.index.year).mean(), "short": data["2007":]}
    fit = fitted(samples.get(kind, data.reset_index(drop=True)))
    text = ucm.report(fit, tmp_path / "us.html").read_text("utf-8")
    assert f"the output gap was {fit.component('gap')['mean'].iloc[-1]:+.1f}" in text
    assert ("too short to have a record" in text) == (kind == "short")
    assert ("λ = 6.25" in text) == (kind == "annual")


def test_an_indicator_adds_what_it_changes_in_the_estimate(data):
    parts = changes.indicator_contributions(Findings(fitted(data)))
    alone, both = gap_of(data[["gdp"]]).iloc[-1], gap_of(data).iloc[-1]
    assert abs(both - alone) > 0.1
    np.testing.assert_allclose(parts, [alone, both - alone], atol=1e-6)


def test_a_change_is_split_into_its_causes(data):
    old = data[:"2009Q2"].copy()
    old.loc["2009Q1":, "gdp"] += 0.8
    previous = fitted(old, gap_var=0.2)
    table = changes.changes_since(Findings(fitted(data)), previous)
    assert list(table) == ["2009Q2", "2009Q3"]
    steps = [gap_of(old, gap_var=0.2), gap_of(old), gap_of(data[:"2009Q2"]), gap_of(data)]
    first, estimated, revised, now = (gap["2009Q2"] for gap in steps)
    column = table["2009Q2"]
    np.testing.assert_allclose(
        [*column[["previous estimate", "new parameters", "revised data", "now"]]],
        [first, estimated - first, revised - estimated, now],
        atol=1e-6,
    )
    assert column.filter(like="new data").sum() == pytest.approx(now - revised, abs=1e-6)
    expected = previous.forecast(1, component="gap")["mean"].item()
    assert table.loc["previous estimate", "2009Q3"] == pytest.approx(expected)


def test_an_unrelated_fit_is_no_previous_one(data, tmp_path):
    fit, other = fitted(data[:"2005"]), data.assign(gdp=data["gdp"].to_numpy()[::-1])[:"2004"]
    for previous, cause in ((fitted(data), "an earlier fit"), (fitted(other), "correlate only")):
        with pytest.raises(ValueError, match=cause):
            ucm.report(fit, tmp_path / "new" / "us.html", previous=previous)
    assert not list(tmp_path.iterdir())


@given(st.integers(5, 60), st.sampled_from([6.25, 1600.0]), st.integers(0, 99))
def test_the_quick_hp_filter_is_that_of_statsmodels(length, smoothing, seed):
    y = np.random.default_rng(seed).normal(0.5, 1, length).cumsum()
    np.testing.assert_allclose(
        hindsight.hp_cycle(y, smoothing), hpfilter(y, smoothing)[0], atol=1e-8
    )
    first = hindsight.hp_first_estimates(pd.Series(y), smoothing, slice(3, 5))
    assert first[4] == pytest.approx(hpfilter(y[:5], smoothing)[0][-1], abs=1e-8)
