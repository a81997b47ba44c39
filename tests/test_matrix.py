"""Every zoo model against every verb: each cell works, or says why it cannot."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import ucm_pymc as ucm

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::ucm_pymc.FitWarning")]

# The columns, the component that is the gap, and its row.
MODELS = {
    "trend_cycle": (["gdp"], "cycle", None),
    "similar_cycles": (["gdp", "investment"], "cycle", "gdp"),
    "output_inflation": (["inflation", "gdp"], "cycle", "gdp"),
    "phillips_curve": (["gdp", "unemployment", "inflation"], "gap", None),
    "kim_nelson": (["gdp"], "cycle", None),
    "new_keynesian": (["gdp", "inflation", "rate"], "gap", None),
    "real_business_cycle": (["gdp", "consumption", "investment"], "cycle", None),
}
SHORT = {"draws": 100, "tune": 150, "chains": 2, "random_seed": 1}
STATISTICS = ["mean", "sd", "lower", "upper", "prob_negative"]


def refusal(name, sampler):
    """What the error must mention, or None if the cell works."""
    if name == "kim_nelson":
        return "particle" if sampler == "gibbs" else None
    return "metropolis" if sampler == "particle" else None


class Case:
    def __init__(self, name, macro):
        columns, self.gap, self.row = MODELS[name]
        self.name, self.longer = name, macro.loc["1985":"2003", columns]
        self.model = getattr(ucm.zoo, name)(self.longer[:-4])
        self.fit = ucm.fit(self.model, **SHORT)

    def cycle(self, fit, **options):
        return fit.component(self.gap, series=self.row, **options)


# One worker takes all cells of a model, so that it is fitted once.
@pytest.fixture(
    scope="module", params=[pytest.param(m, marks=pytest.mark.xdist_group(m)) for m in MODELS]
)
def case(request, macro):
    return Case(request.param, macro)


@pytest.mark.parametrize("sampler", ["nuts", "metropolis", "gibbs", "particle"])
def test_fit(case, sampler):
    options = SHORT | {"sampler": sampler, "thin": 1 if sampler == "nuts" else 10}
    if message := refusal(case.name, sampler):
        with pytest.raises(ValueError, match=message):
            ucm.fit(case.model, **options)
        return
    ours, usual = case.cycle(ucm.fit(case.model, **options)), case.cycle(case.fit)
    assert ((ours["mean"] - usual["mean"]).abs() / usual["sd"]).mean() < 0.5


def test_summary(case):
    table = case.fit.summary()
    assert {rv.name for rv in case.model.free_RVs} <= {row.split("[")[0] for row in table.index}
    assert (table["lower"] < table["upper"]).all()


def test_component(case):
    smoothed, filtered = case.cycle(case.fit), case.cycle(case.fit, kind="filtered")
    assert list(smoothed) == STATISTICS and smoothed.index.equals(case.longer.index[:-4])
    assert smoothed["sd"].mean() < filtered["sd"].mean()
    assert (
        abs(smoothed["mean"].iloc[-1] - filtered["mean"].iloc[-1]) < 0.2 * smoothed["sd"].iloc[-1]
    )


def test_plot(case):
    figure = case.fit.plot()
    assert len(figure.axes) >= 2 and all(ax.lines or ax.collections for ax in figure.axes)
    plt.close(figure)


def test_forecast(case):
    forecast = case.fit.forecast(4, series="gdp")
    assert forecast.index.equals(case.longer.index[-4:])
    assert ((case.longer["gdp"][-4:] - forecast["mean"]).abs() < 4 * forecast["sd"]).all()


def test_extend(case):
    longer = case.cycle(case.fit.extend(case.longer), kind="filtered")
    assert longer.index.equals(case.longer.index)
    # New data cannot change what was known before them.
    before = case.cycle(case.fit, kind="filtered")
    np.testing.assert_allclose(longer["mean"][:-4], before["mean"], atol=1e-8)


def test_turning_points(case):
    kinds = ucm.turning_points(case.fit, case.gap, series=case.row)["kind"]
    assert len(kinds) and set(kinds) <= {"peak", "trough"}


def test_save_load_and_compare(case, tmp_path):
    case.fit.save(tmp_path / "fit.nc")
    loaded = ucm.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(case.cycle(loaded), case.cycle(case.fit))
    table = ucm.compare({"fitted": case.fit, "loaded": loaded})
    np.testing.assert_allclose(table["probability"], 0.5)


def test_report(case, tmp_path):
    ucm.report(case.fit, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "2002Q4" in page and "<img" in page
