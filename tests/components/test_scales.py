import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ucm_pymc as ucm
from ucm_pymc.statespace.graphs import INTERPRETED

Y = pd.Series(
    np.random.default_rng(0).normal(size=12), pd.period_range("2000Q1", periods=12, freq="Q")
)
PATH = np.random.default_rng(1).normal(size=12)


def noise_with(scale, y=Y):
    with pm.Model() as model:
        ucm.observe(y, ucm.Noise("noise", var=2.0, scale=scale))
    return model


def density(model, path):
    return model.logp().eval({model.value_vars[0]: path}, mode=INTERPRETED)


def normal(sd):
    return stats.norm.logpdf(Y, 0, np.sqrt(2) * sd).sum()


def test_the_square_of_a_heavy_tailed_scale_is_inverse_gamma():
    prior = stats.invgamma.logpdf(np.exp(PATH), 2.5, scale=2.5).sum() + PATH.sum()
    found = density(noise_with(ucm.HeavyTails("tails", nu=5)), PATH)
    assert found == pytest.approx(prior + normal(np.exp(PATH / 2)))


def test_a_volatility_starts_from_its_stationary_distribution():
    lags = np.abs(np.subtract.outer(range(12), range(12)))
    prior = stats.multivariate_normal.logpdf(PATH, cov=0.3 / (1 - 0.8**2) * 0.8**lags)
    found = density(noise_with(ucm.Volatility("vol", persistence=0.8, var=0.3)), PATH)
    assert found == pytest.approx(prior + normal(np.exp(PATH / 2)))


def test_a_random_walk_is_zero_at_first_and_multiplies_with_known_scales():
    known, h = pd.Series(3.0, Y.index[4:6]), np.r_[0, PATH[1:]]
    scale = known * ucm.Volatility("vol", persistence=1, var=0.3, level=0.4) / 2
    prior = stats.norm.logpdf(np.diff(h), 0, np.sqrt(0.3)).sum()
    sd = known.reindex(Y.index, fill_value=1) * np.exp((h + 0.4) / 2) / 2
    assert density(noise_with(scale), h[1:]) == pytest.approx(prior + normal(sd))


def test_one_object_is_one_path_and_can_serve_another_model():
    tails = ucm.HeavyTails("tails")
    for _ in range(2):
        with pm.Model() as model:
            ucm.observe(
                Y, ucm.AR("a", coef=0.5, var=1, scale=tails) + ucm.Noise("b", var=1, scale=tails)
            )
        assert [rv.name for rv in model.free_RVs] == ["tails_nu", "tails_square"]


def test_prior_draws_have_student_tails():
    drawn = pm.draw(noise_with(ucm.HeavyTails("t", nu=3))["y"], 400, 0, mode=INTERPRETED)
    assert_allclose(
        np.quantile(abs(drawn), [0.5, 0.9]), 2**0.5 * stats.t.ppf([0.75, 0.95], 3), 0.06
    )


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: noise_with(ucm.HeavyTails("t", nu=0)), "t_nu .* above zero"),
        (lambda: noise_with(ucm.Volatility("v", persistence=1.1)), "v_persistence .* at most 1"),
        (lambda: noise_with(ucm.Volatility("v", var=0)), "v_var .* above zero"),
        (lambda: noise_with(ucm.HeavyTails("noise")), "both named 'noise'"),
        (lambda: noise_with(ucm.HeavyTails("t") * ucm.Volatility("t")), "Two scales are named"),
        (lambda: ucm.HeavyTails("t") * ucm.Noise("noise"), "scale="),
        (lambda: ucm.Noise("noise") * ucm.HeavyTails("t"), "scale="),
        (lambda: ucm.HeavyTails(4), "its name"),
    ],
)
def test_misuse_is_refused_with_its_cause(declare, message):
    with pytest.raises((TypeError, ValueError), match=message):
        declare()


def test_regimes_and_latent_scales_are_refused_together():
    with pm.Model(), pytest.raises(ValueError, match="regimes"):
        var = ucm.Regime("regime").switch(1.0, 2.0)
        ucm.observe(Y, ucm.Noise("noise", var=var, scale=ucm.HeavyTails("t")))
