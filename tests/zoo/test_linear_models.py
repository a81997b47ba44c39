import numpy as np
import pandas as pd
import pymc as pm
import pytest
import scipy.linalg
import scipy.stats
from numpy.testing import assert_allclose

import ucm_pymc as ucm
from tests.dense import System, cycle_matrices, trend_cycle_system
from tests.tools import loglik, reference_frame
from ucm_pymc.components.covariances import correlation_factor
from ucm_pymc.samplers.target import Target
from ucm_pymc.statespace.graphs import INTERPRETED, interpret

NAMES = ["cycle_rho", "cycle_frequency", "trend_slope_var", "cycle_var", "noise_var"]


@pytest.mark.parametrize(
    ("order", "parameters", "whole", "gapped", "cycle"),
    [
        (1, [0.884, 0.409, 46.1e-7, 466e-7, 32e-7], 735.120355, 717.614436,
         [-0.02789193, 0.00736648]),
        (2, [0.697, 0.272, 17.1e-7, 363e-7, 111e-7], 740.641885, 723.056924,
         [-0.04432721, 0.01113462]),
        (4, [0.461, 0.310, 43.0e-7, 159e-7, 157e-7], 737.542973, 719.916972,
         [-0.03140178, 0.01077746]),
    ],
)  # fmt: skip
def test_reference_likelihoods_and_smoothed_cycle(
    shared_data, order, parameters, whole, gapped, cycle
):
    y, priors = (
        np.log(reference_frame(shared_data, "us_2005_vintage")["gdp"]),
        dict(zip(NAMES, parameters, strict=True)),
    )
    model = ucm.zoo.trend_cycle(y, order, priors=priors)
    assert model.compile_logp(mode=INTERPRETED)({}) == pytest.approx(whole, abs=5e-7)
    ours = ucm.fit(model, states=False).component("cycle").loc["1982Q4", ["mean", "sd"]]
    assert_allclose(ours, cycle, atol=5e-9, rtol=0)
    y.iloc[[0, 2, 100, 101, 231]] = np.nan
    assert loglik(ucm.zoo.trend_cycle(y, order, priors=priors)) == pytest.approx(gapped, abs=5e-7)


def covariances(size):
    roots = np.random.default_rng(size).normal(size=(3, size, size))
    return dict(zip(["trend_slope_cov", "cycle_cov", "noise_cov"], roots @ roots.mT, strict=True))


def test_similar_cycles(macro):
    data = macro[["consumption", "investment", "gdp"]][:20].copy()
    data.iloc[:5, 1] = data.iloc[-1, 2] = np.nan
    fixed = {"cycle_rho": 0.6, "cycle_frequency": 0.4} | covariances(3)
    expected = trend_cycle_system(3, *fixed.values()).loglik(data)
    assert_allclose(loglik(ucm.zoo.similar_cycles(data, 3, priors=fixed)), expected, 1e-9)


def test_output_inflation_with_annual_gdp_at_first(macro):
    n, fixed = 24, {"cycle_rho": 0.6, "cycle_frequency": 0.4} | covariances(2)
    data = macro[["inflation", "gdp"]][4 : 4 + n]
    system = trend_cycle_system(2, *fixed.values())
    _, cov, flat = system.joint(n + 2)
    states, values = np.split(np.eye(len(cov)), [(n + 2) * system.m])
    gap = states[5 :: system.m]
    inflation, gdp = values[4::2] + 0.7 * gap[1:-1] - 0.2 * gap[:-2], values[5::2]
    annual = data["gdp"].groupby(data.index.asfreq("Y")).mean()[:2]
    cases = [
        (data, gdp, data["gdp"]),
        (
            [data[["inflation"]], data[["gdp"]][8:], annual],
            np.vstack([gdp[:4].mean(0), gdp[4:8].mean(0), gdp[8:]]),
            np.r_[annual, data["gdp"][8:]],
        ),
    ]
    for given, rows, observed in cases:
        pick = np.vstack([inflation, rows])
        static = System(
            pick @ flat,
            pick @ cov @ pick.T,
            np.eye(4),
            np.eye(4),
            np.zeros((4, 4)),
            diffuse=range(4),
        )
        model = ucm.zoo.output_inflation(given, priors=fixed | {"pressure": [0.7, -0.2]})
        assert_allclose(loglik(model), static.loglik([np.r_[data["inflation"], observed]]), 1e-8)


SERIES = [
    "gdp", "employment", "unemployment", "oil", "inflation", "core_inflation",
    "consumer_expectations", "professional_expectations", "rate",
]  # fmt: skip


@pytest.mark.parametrize("mixed", [False, True])
def test_phillips_curve(mixed):
    n, rng = 12, np.random.default_rng(0)
    data = pd.DataFrame(
        rng.normal(size=(n, 9)).cumsum(0), pd.period_range("2000Q1", periods=n, freq="Q"), SERIES
    )
    data.iloc[:6, 7] = np.nan
    given = [
        data[4:],
        data[:4].drop(columns="gdp"),
        pd.DataFrame({"gdp": [data["gdp"][:4].mean()]}, [2000]),
    ]
    model = ucm.zoo.phillips_curve(given if mixed else data)
    p = {rv.name: rng.uniform(0.2, 0.9, rv.type.shape) for rv in model.free_RVs}
    assert sum(np.size(value) for value in p.values()) == 72

    def cycle(rho, frequency, var):
        transition, _, stationary = cycle_matrices(1, rho, frequency, var)
        return scipy.linalg.toeplitz(
            [(np.linalg.matrix_power(transition, k) @ stationary)[0, 0] for k in range(n + 2)]
        )

    def response(weights):
        return sum(
            weight * np.eye(n, n + 2, 2 - lag) for lag, weight in enumerate(weights)
        ) + np.zeros((n, n + 2))

    cov = scipy.linalg.block_diag(
        *(
            cycle(*row)[2:, 2:]
            for row in zip(p["cycle_rho"], p["cycle_frequency"], p["cycle_var"], strict=True)
        )
    )
    for name, home in (("gap", "gdp"), ("energy", "oil")):
        loading = np.vstack(
            [response([1] if s == home else p.get(f"{s}_{name}", [])) for s in SERIES]
        )
        cov += (
            loading
            @ cycle(*(p[f"{name}_{part}"] for part in ("rho", "frequency", "var")))
            @ loading.T
        )
    trends = np.c_[np.eye(9)[:, [0, 1, 2, 3, 6, 7, 8]], np.arange(9) >= 4]
    shocks = trends @ np.diag(np.r_[p["trend_var"], p["trend_inflation_var"]]) @ trends.T
    cov += np.kron(shocks, np.minimum.outer(range(n), range(n)))
    mean = np.kron(np.r_[p["gdp_drift"], p["employment_drift"], np.zeros(7)], np.arange(n))
    y, pick = data.to_numpy().T.ravel(), np.eye(9 * n)
    pick = np.vstack([pick[:4].mean(axis=0), pick[4:]]) if mixed else pick
    pick = pick[pick @ np.isnan(y) == 0]
    flat = pick @ np.kron(trends, np.ones((n, 1)))
    static = System(
        flat, pick @ cov @ pick.T, np.eye(8), np.eye(8), np.zeros((8, 8)), diffuse=range(8)
    )
    assert_allclose(loglik(model, **p), static.loglik([pick @ np.nan_to_num(y - mean)]), 1e-9)


@pytest.mark.parametrize(
    "columns", [["gdp"], ["gdp", "rate"], ["gdp", "oil", "consumer_expectations", "rate"]]
)
def test_phillips_curve_takes_any_subset_with_gdp(columns):
    data = pd.DataFrame(
        np.random.default_rng(0).normal(size=(20, len(columns))).cumsum(0), columns=columns
    )
    model = ucm.zoo.phillips_curve(data)
    assert ("energy_rho" in model.named_vars) == ("oil" in columns)
    assert np.isfinite(
        loglik(model, **{rv.name: np.full(rv.type.shape, 0.5) for rv in model.free_RVs})
    )


def log_posterior(model, offsets):
    target = Target(model)
    function = interpret(target.variables, [model.logp()])
    return np.array(
        [function(*target.split(target.start + shift))[0] for shift in offsets[:, : target.size]]
    )


@pytest.mark.parametrize(
    "name", ["trend_cycle", "similar_cycles", "output_inflation", "phillips_curve"]
)
def test_default_posteriors_do_not_depend_on_the_units(name, macro):
    data = macro["gdp"][:30] if name == "trend_cycle" else macro[["gdp", "inflation"]][4:30]
    offsets = np.random.default_rng(0).normal(size=(3, 40)) / 3
    plain, scaled = (
        log_posterior(getattr(ucm.zoo, name)(data * factor), offsets) for factor in (1, 1e5)
    )
    assert np.ptp(plain) > 1
    assert np.ptp(plain - scaled) < 1e-7


def test_default_cycle_lasts_two_to_twenty_years_at_any_frequency():
    for frequency, per_year in (("Y", 1), ("Q", 4), ("M", 12)):
        y = pd.Series(np.sin(np.arange(30)), pd.period_range("2000", periods=30, freq=frequency))
        period = pm.draw(
            ucm.zoo.trend_cycle(y)["cycle_period"], 300, random_seed=0, mode=INTERPRETED
        )
        assert (
            2
            < period.min() / per_year
            < 4
            < np.median(period) / per_year
            < 7
            < period.max() / per_year
            < 20
        )


@pytest.mark.parametrize(
    ("spread", "shapes"),
    [("wide", [1.6824, 3.0472]), ("intermediate", [11.120, 31.360]), ("sharp", [75.582, 224.75])],
)
def test_harveys_beta_priors(spread, shapes):
    points = np.array([0.29, 0.31, 0.35])
    ours = pm.logp(ucm.priors.harvey(spread)["cycle_frequency"], points).eval(mode=INTERPRETED)
    assert_allclose(
        ours, scipy.stats.beta(*shapes, np.pi / 20, np.pi / 5).logpdf(points), atol=1e-3
    )


def test_harveys_prior_is_flat_on_a_covariance_matrix(macro):
    fixed = {
        "cycle_rho": 0.5,
        "cycle_frequency": 0.5,
        "trend_slope_cov": np.eye(3),
        "noise_cov": np.eye(3),
    }
    data = macro[["gdp", "consumption", "investment"]]
    model = ucm.zoo.similar_cycles(data / 100, priors=ucm.priors.harvey() | fixed)
    target = Target(model)
    (cov,) = model.replace_rvs_by_values([model["cycle_cov"]])
    function = interpret(target.variables, [model.logp(model.free_RVs), cov[np.tril_indices(3)]])

    def density_of_matrix(point):
        ends = [
            [function(*target.split(point + s * e))[1] for e in np.eye(6)] for s in (1e-5, -1e-5)
        ]
        return function(*target.split(point))[0] - np.linalg.slogdet(np.subtract(*ends) / 2e-5)[1]

    densities = [density_of_matrix(point) for point in np.random.default_rng(0).normal(size=(4, 6))]
    # The 3 by 3 correlation matrices have volume pi^2 / 2, and each variance adds a factor 1 / 2.
    assert_allclose(densities, -np.log(np.pi**2 / 16), 1e-6)


def test_correlation_factor_gives_unit_variances():
    factor = correlation_factor(np.array([0.5, -0.9, 0.3]), 3).eval(mode=INTERPRETED)
    assert_allclose((factor @ factor.T)[:, 0], [1, 0.5, -0.9])
    assert_allclose(np.square(factor).sum(axis=1), 1)


def test_a_cholesky_prior_serves_as_a_covariance(macro):
    prior = pm.LKJCholeskyCov.dist(n=2, eta=2, sd_dist=pm.HalfNormal.dist(shape=2))
    model = ucm.zoo.similar_cycles(macro[["gdp", "consumption"]][:20], priors={"cycle_cov": prior})
    assert {"cycle_cov", "cycle_corr"} <= {*model.named_vars}
    assert np.isfinite(log_posterior(model, np.zeros((1, 20))))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: ucm.zoo.trend_cycle(y, priors={"cycle_sd": 1}), "Unknown prior name 'cycle_sd'"),
        (lambda y: ucm.zoo.trend_cycle(y[:2]), "too few observations"),
        (lambda y: ucm.zoo.trend_cycle(y * np.nan), "too few"),
        (lambda y: ucm.zoo.trend_cycle(y * 0), "constant"),
        (lambda y: ucm.zoo.trend_cycle(np.c_[y, y]), "several series"),
        (lambda y: ucm.zoo.output_inflation(y), "needs the columns"),
        (lambda y: ucm.zoo.phillips_curve(y.rename("output")), "needs a column 'gdp'"),
        (
            lambda y: ucm.zoo.similar_cycles(np.c_[y, y**2], priors={"noise_cov": np.eye(3)}),
            "2 by 2",
        ),
        (lambda y: ucm.priors.harvey("narrow"), "Unknown spread"),
    ],
)
def test_bad_input_names_its_cause(gdp, call, message):
    with pytest.raises(ValueError, match=message):
        call(gdp)


@pytest.mark.filterwarnings("error:The flat prior")
def test_a_flat_prior_that_is_too_narrow_for_the_units_warns(macro):
    with pytest.warns(UserWarning, match="upper="):
        ucm.zoo.trend_cycle(macro["investment"], priors=ucm.priors.harvey())
    assert ucm.zoo.trend_cycle(macro["investment"], priors=ucm.priors.harvey(upper=1e4)).free_RVs
