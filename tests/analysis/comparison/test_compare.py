"""The comparison table, the average over models and their figure."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import ucm_pymc as ucm
from tests.analysis.comparison import cases
from ucm_pymc.analysis.comparison.compare import _verdict

pytestmark = pytest.mark.filterwarnings("error::ucm_pymc.FitWarning")


@pytest.fixture(scope="module")
def orders(gdp):
    return {order: cases.fixed_trend_cycle(gdp[:40], order) for order in (1, 2)}


def test_the_table_follows_from_the_evidences(gdp, orders):
    exact = pd.Series({k: cases.dense_trend_cycle(k).loglik(gdp[:40]) for k in orders})
    exact = exact.sort_values(ascending=False)
    table = ucm.compare(orders, prior_odds={1: 3, 2: 1})
    assert list(table.index) == list(exact.index)
    assert table.attrs["condition_on"] == 0
    assert_allclose(table["log_evidence"], exact)
    assert_allclose(table["bayes_factor"], np.exp(exact - exact.max()))
    odds = table.loc[1, "probability"] / table.loc[2, "probability"]
    assert odds == pytest.approx(3 * np.exp(exact[1] - exact[2]))
    assert table["probability"].sum() == pytest.approx(1)
    assert table["verdict"].iloc[0] == "best"
    assert_allclose(table["elpd_diff"], table["elpd_loo"] - table["elpd_loo"].max())


@pytest.mark.parametrize(
    ("odds", "words"),
    [(1, "very slight"), (2.9, "very slight"), (3.1, "slight"), (11, "strong"), (101, "decisive")],
)
def test_jeffreys_wording(odds, words):
    assert _verdict(-np.log(odds), False).startswith(words)


def test_loo_needs_no_stored_terms(gdp, orders):
    table = ucm.compare({"a": orders[2], "b": cases.fixed_trend_cycle(gdp[:40], states=False)})
    assert_allclose(table["elpd_loo"], float(orders[2].idata["log_likelihood"]["y"][0, 0].sum()))


def test_different_diffuse_states_are_conditioned_on_the_same_values():
    y = cases.level_data()
    fits = {"level": cases.level_fit(y), "smooth": cases.fixed_trend_cycle(y)}
    system = cases.dense_trend_cycle()
    # The second value is missing, so the first two take three periods.
    for asked, count, start in [(None, 2, y[:3]), (5, 5, y[:6])]:
        table = ucm.compare(fits, condition_on=asked)
        assert table.attrs["condition_on"] == count
        assert (table["note"] == f"given first {count}").all()
        level, smooth = table.loc["level"], table.loc["smooth"]
        assert smooth["log_evidence"] == pytest.approx(system.loglik(y) - system.loglik(start))
        error = level["log_evidence"] - cases.level_evidence(y, start)
        assert abs(error) < 3 * level["evidence_se"] < 0.05
    with pytest.raises(ValueError, match="first 2 values"):
        ucm.compare(fits, condition_on=1)
    with pytest.raises(ValueError, match="No data are left"):
        ucm.compare(fits, condition_on=38)


def test_the_scale_of_a_diffuse_loading_earns_no_bayes_factor(gdp):
    fits = {
        weight: cases.fixed_fit(
            gdp[:30], weight * ucm.RandomWalk("trend", var=weight**-2) + ucm.Noise("noise", var=0.5)
        )
        for weight in (1.0, 100.0)
    }
    raw = [ucm.log_evidence(fit)[0] for fit in fits.values()]
    assert raw[0] - raw[1] == pytest.approx(np.log(100))
    assert_allclose(ucm.compare(fits)["log_bayes_factor"], 0, atol=1e-8)


def test_bayes_factors_do_not_depend_on_the_units(gdp):
    def table(unit):
        y, noise = unit * gdp[:30].diff(), {"name": "noise", "var": unit**2}
        models = {
            "none": ucm.Noise(**noise),
            "walk": ucm.RandomWalk("trend", var=0.1 * unit**2) + ucm.Noise(**noise),
            "smooth": ucm.Trend("trend", slope_var=0.01 * unit**2) + ucm.Noise(**noise),
        }
        return ucm.compare({name: cases.fixed_fit(y, parts) for name, parts in models.items()})

    assert_allclose(table(1.0)["log_bayes_factor"], table(1e-7)["log_bayes_factor"], atol=1e-6)


def test_the_order_of_the_columns_does_not_matter_even_with_a_late_start(macro):
    first, system = cases.two_series(macro)
    fits = {"a": first, "b": cases.two_series(macro, ("consumption", "gdp"))[0]}
    table = ucm.compare(fits)
    assert table.attrs["condition_on"] == 0
    assert_allclose(table[["log_bayes_factor", "elpd_diff"]], 0, atol=1e-7)
    start = first.data.where(first.data.notna().cumsum() <= 3)
    expected = system.loglik(first.data) - system.loglik(start)
    assert_allclose(ucm.compare(fits, condition_on=3)["log_evidence"], expected)


def test_different_data_are_refused(gdp, macro, orders):
    revised, holed = gdp[:40].copy(), gdp[:40].copy()
    revised.iloc[7] += 1e-4
    holed.iloc[3] = np.nan
    others = {
        "differs first in 1960Q4": cases.fixed_trend_cycle(revised),
        "differs first in 1959Q4": cases.fixed_trend_cycle(holed),
        "one covers": cases.fixed_trend_cycle(gdp[:41]),
        "one has the series": cases.two_series(macro, n=40)[0],
    }
    for words, other in others.items():
        with pytest.raises(ValueError, match=f"different data: .*{words}"):
            ucm.compare({"a": orders[2], "b": other})
    assert (
        len(ucm.compare({"a": orders[2], "b": cases.fixed_trend_cycle(gdp[:40].rename("y"))})) == 2
    )


def test_bad_arguments(orders):
    with pytest.raises(TypeError, match="dict of fits"):
        ucm.compare(list(orders.values()))
    with pytest.raises(ValueError, match="no fits"):
        ucm.compare({})
    with pytest.raises(ValueError, match="a number for each"):
        ucm.compare(orders, prior_odds={1: 1})
    with pytest.raises(ValueError, match="not negative"):
        ucm.average_component(orders, weights={1: -1, 2: 2})
    with pytest.raises(ValueError, match="no component 'gap'"):
        ucm.average_component(orders, "gap")


def test_an_improper_prior_gets_no_bayes_factor(gdp, orders):
    with ucm.zoo.trend_cycle(gdp[:40], priors=cases.FIXED) as model:
        pm.Potential("bonus", pm.math.constant(50.0))
    fits = orders | {"improper": ucm.fit(model, draws=5, chains=1)}
    with pytest.warns(ucm.FitWarning, match="arbitrary constant"):
        table = ucm.compare(fits)
    assert list(table["bayes_factor"].isna()) == [False, False, True]
    assert table["probability"].isna().all()
    assert table.loc["improper", "verdict"] == "no Bayes factor"


def test_the_average_is_the_mixture_of_the_models(orders):
    shares = ucm.compare(orders)["probability"]
    parts = {name: fit.component("cycle") for name, fit in orders.items()}
    mean = sum(shares[name] * part["mean"] for name, part in parts.items())
    assert_allclose(ucm.average_component(orders)["mean"], mean)

    average = ucm.average_component(orders, weights={1: 1, 2: 3}, prob=0.9)
    distributions = [scipy.stats.norm(part["mean"], part["sd"]) for part in parts.values()]

    def mixed(function):
        return 0.25 * function(distributions[0]) + 0.75 * function(distributions[1])

    assert_allclose(mixed(lambda distribution: distribution.cdf(average["upper"])), 0.95, atol=1e-4)
    assert_allclose(
        mixed(lambda distribution: distribution.cdf(0)), average["prob_negative"], atol=1e-4
    )
    assert_allclose(
        mixed(lambda distribution: distribution.moment(2)),
        average["sd"] ** 2 + average["mean"] ** 2,
    )


def test_the_figure_shows_the_table_and_the_average(orders):
    fits = {"$1$": orders[1], "_2": orders[2]}
    table, figure = ucm.compare(fits), ucm.plots.compare(fits)
    figure.canvas.draw()
    assert_allclose(figure.axes[0].lines[0].get_xdata().astype(float), table["log_bayes_factor"])
    drawn = {line.get_label(): line.get_ydata() for line in figure.axes[2].lines}
    assert_allclose(drawn["average"], ucm.average_component(fits)["mean"])
    assert len(figure.axes[2].get_legend().get_texts()) == 3
    assert len(ucm.plots.compare(table).axes) == 2
    plt.close("all")
