import numpy as np
import pytest
from numpy.testing import assert_allclose

import ucm_pymc as ucm
from tests.tools import loglik
from ucm_pymc.dsge import IndeterminacyError

KEYNESIAN = {
    **{"sigma": 2.0, "slope": 0.05, "phi_pi": 1.5, "phi_y": 0.125, "smoothing": 0.0},
    **{"demand_rho": 0.0, "markup_rho": 0.0, "demand_var": 1.0, "markup_var": 100.0},
    **{"policy_var": 0.0, "potential_slope_var": 0.01, "trend_inflation_var": 0.1},
    **{"neutral_rate_var": 0.1, "noise_var": 0.1},
}
GROWTH = {"sigma": 1.0, "gamma": 0.7, "rho": 0.9, "technology_var": 1.0, "noise_var": 0.5}
GROWTH["trend_slope_cov"] = 0.01 * np.eye(3)
MODELS = [(ucm.zoo.new_keynesian, KEYNESIAN), (ucm.zoo.real_business_cycle, GROWTH)]


def responses(model, shock, **chosen):
    fit = ucm.Fit(model, {}, states=False)
    return ucm.impulse_response(fit, 5, **chosen)["mean"][shock].to_numpy()


def test_white_noise_shocks_give_the_closed_form(macro):
    model = ucm.zoo.new_keynesian(macro, priors=KEYNESIAN)
    gap = 1 / (1 + (0.125 + 1.5 * 0.05) / 2)
    assert_allclose(responses(model, "demand", component="gap"), gap * np.eye(6)[0])
    assert responses(model, "demand", series="rate")[0] == pytest.approx(4 * 0.2 * gap)
    assert responses(model, "markup", series="gdp")[0] == pytest.approx(-10 * 0.0375 * gap)
    # A quarter's rise in prices stays in the change over four quarters for a year.
    assert_allclose(responses(model, "demand", series="inflation"), [0.05 * gap] * 4 + [0, 0])
    quarterly = ucm.zoo.new_keynesian(macro, inflation_periods=1, priors=KEYNESIAN)
    assert_allclose(responses(quarterly, "demand", series="inflation"), 0.2 * gap * np.eye(6)[0])


def test_a_passive_taylor_rule_is_indeterminate(macro):
    with pytest.raises(IndeterminacyError):
        ucm.zoo.new_keynesian(macro, priors=KEYNESIAN | {"phi_pi": 0.9})


def test_full_depreciation_gives_constant_hours_and_shares(macro):
    model = ucm.zoo.real_business_cycle(macro, priors=GROWTH | {"delta": 1.0})
    powers = np.arange(1, 7)
    for series in ("gdp", "consumption", "investment"):
        found = responses(model, "technology", series=series)
        assert_allclose(found, (0.9**powers - 0.33**powers) / (0.9 - 0.33))
    assert_allclose(responses(model, "technology", component="hours"), 0, atol=1e-12)


def test_the_growth_model_obeys_its_log_linear_equations(macro):
    model = ucm.zoo.real_business_cycle(macro, priors=GROWTH | {"sigma": 2.0})
    names = ["cycle", "consumption_cycle", "investment_cycle", "hours", "rental"]
    y, c, i, hours, rental = (responses(model, "technology", component=name) for name in names)
    share = 0.33 * 0.025 / (1 / 0.99 - 0.975)
    assert_allclose(y, (1 - share) * c + share * i)
    assert_allclose(1.7 * hours, y - 2 * c)
    assert_allclose(2 * np.diff(c), (1 - 0.99 * 0.975) * rental[1:])


@pytest.mark.parametrize(("zoo", "fixed"), MODELS)
def test_estimated_and_fixed_parameters_give_one_likelihood(macro, zoo, fixed):
    free = {name: fixed[name] for name in ("sigma", "gamma", "phi_y", "rho") if name in fixed}
    model = zoo(macro, priors={name: fixed[name] for name in fixed.keys() - free})
    assert loglik(model, **free) == pytest.approx(loglik(zoo(macro, priors=fixed)), abs=1e-6)


@pytest.mark.parametrize(("zoo", "fixed"), MODELS)
def test_options(macro, zoo, fixed):
    data = macro.loc["1990":]
    early = macro.loc["1980":"1989"].groupby(lambda period: period.asfreq("Y")).mean()
    model = zoo([early, data], outliers=["2008Q4"], priors=fixed | {"outlier_var": 9.0})
    fit = ucm.Fit(model, {}, states=False)
    assert fit.component("outlier", series="gdp")["sd"]["2008Q4"] > 0
    assert str(fit.data.index[0]) == "1980Q1"
    with pytest.raises(ValueError, match="needs the columns"):
        zoo(data[["gdp"]])
    with pytest.raises(ValueError, match="sigma is fixed at"):
        zoo(data, priors={"sigma": -1})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*looks like an outlier")
@pytest.mark.parametrize(
    ("name", "gap"), [("new_keynesian", "gap"), ("real_business_cycle", "cycle")]
)
def test_default_fits_converge_and_find_the_recessions(macro, name, gap):
    fit = ucm.fit(getattr(ucm.zoo, name)(macro), random_seed=1)
    assert fit.summary()["r_hat"].max() < 1.02
    assert (fit.component(gap)["mean"][["1975Q1", "1982Q4", "2009Q2"]] < 0).all()
