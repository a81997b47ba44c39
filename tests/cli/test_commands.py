import pickle
from pathlib import Path

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import ucm_pymc as ucm
from ucm_pymc.cli import fitting, models
from ucm_pymc.cli.parser import make_parser

QUICK = "--draws 60 --tune 200 --chains 2"
OWN_MODEL = """
import pymc as pm
import ucm_pymc as ucm

def build(data, var=0.1):
    with pm.Model() as model:
        wave = ucm.Cycle("wave", rho=0.8, frequency=0.3, var=var)
        ucm.observe(data, ucm.Trend("potential", slope_var=0.01) + wave)
    return model
"""


@pytest.fixture
def no_report(monkeypatch):
    """Spare the drawing where a test is about something else."""
    monkeypatch.setattr("ucm_pymc.reporting.standard.Standard.stages", lambda _: [])


@pytest.mark.filterwarnings("always::UserWarning")
def test_fit_gives_what_the_library_gives(ucm_command, gdp):
    code, out, err = ucm_command(f"fit gdp.csv --start 1980 --seed 5 {QUICK}")
    assert code == 0
    assert err.startswith("ucm: warning:")
    assert "--draws" in err
    with pytest.warns(ucm.FitWarning):
        model = ucm.zoo.trend_cycle(gdp["1980":])
        gap = ucm.fit(model, draws=60, tune=200, chains=2, random_seed=5).component("cycle")
    np.testing.assert_allclose(pd.read_csv("ucm_gdp/gap.csv", index_col=0), gap, atol=1e-8)
    mean, _, lower, upper, _ = gap.iloc[-1]
    assert f"was {mean:+.1f}% of trend (95% band {lower:+.1f}% to {upper:+.1f}%)" in out
    assert "cycle_rho" in out
    assert Path("ucm_gdp/components.png").read_bytes().startswith(b"\x89PNG")
    assert "ucm fit gdp.csv --start 1980 --seed 5" in Path("ucm_gdp/report.html").read_text("utf-8")

    written = {path: path.read_bytes() for path in Path("ucm_gdp").iterdir()}
    code, out, err = ucm_command("fit gdp.csv")
    assert (code, out) == (1, "")
    assert "--overwrite" in err
    assert written == {path: path.read_bytes() for path in Path("ucm_gdp").iterdir()}


def test_demo_takes_a_free_folder(ucm_command, fixed_flags, no_report):
    for folder in ("ucm_demo", "ucm_demo_2"):
        code, out, err = ucm_command(f"demo {fixed_flags}")
        assert (code, err) == (0, "")
        assert "In 2009Q3 the gap in gdp was -" in out
        assert Path(folder, "fit.nc").exists()


def test_saved_fits_are_forecast_compared_and_reported(ucm_command, fixed_flags, no_report):
    Path("own.py").write_text(OWN_MODEL)
    assert (
        ucm_command(
            f"fit gdp.csv -o zoo {fixed_flags} --outliers 1980:1981Q1 --prior outlier_var=4"
        ).code
        == 0
    )
    assert ucm_command("fit gdp.csv -o own --model own.py --option var=0.5 --draws 5").code == 0
    fits = {name: ucm.load(f"{name}/fit.nc") for name in ("zoo", "own")}
    assert (fits["zoo"].component("outlier")["sd"] > 0).sum() == 5

    assert ucm_command("compare zoo mine=own/fit.nc -o both.csv").code == 0
    table = pd.read_csv("both.csv", index_col=0).rename({"mine": "own"})
    np.testing.assert_allclose(table["log_evidence"], ucm.compare(fits)["log_evidence"])

    Path("given.csv").write_text("quarter,assumed\n2009Q4,13000\n2010Q1,13100\n")
    assert ucm_command("forecast own --steps 3 --given given.csv -o ahead.csv").code == 0
    ahead = pd.read_csv("ahead.csv", index_col=0)
    np.testing.assert_allclose(ahead["level"].iloc[:2], [13000, 13100])
    given = pd.DataFrame({"gdp": 100 * np.log([13000, 13100, np.nan])})
    np.testing.assert_allclose(ahead["upper"], fits["own"].forecast(3, given=given)["upper"])
    assert "exists already" in ucm_command("forecast own -o ahead.csv").err

    code, out, _ = ucm_command("report own --prob 0.8")
    assert code == 0
    assert "80% band" in out
    assert "fit.html" in out


@pytest.mark.parametrize("name", ["kildemark", "harvey-sharp"])
def test_the_papers_priors_follow_the_units(name, gdp):
    args = make_parser().parse_args(
        ["demo", "--priors", name, "--prior", "cycle_rho=Beta(4, beta=2)"]
    )
    logs, percent = (models.priors_of(args, is_percent) for is_percent in (False, True))
    percent = pickle.loads(cloudpickle.dumps(percent))  # as on the way to a worker
    for value in (1e-7, 1e-3, 5.0):
        expected = pm.logp(logs["cycle_var"], value).eval(mode="FAST_COMPILE")
        found = pm.logp(percent["cycle_var"], 1e4 * value).eval(mode="FAST_COMPILE")
        # PyTensor 2 holds a round bound such as 10,000 in single precision.
        assert found + np.log(1e4) == pytest.approx(expected, abs=1e-6)
    assert pm.logp(logs["cycle_rho"], 0.5).eval(mode="FAST_COMPILE") == pytest.approx(np.log(1.25))


def test_many_gathers_reports_failures_and_continues(ucm_command, fixed_flags):
    data = ucm.datasets.us_macro()[["gdp", "consumption"]].assign(flat=5000.0)
    data.rename(columns={"gdp": "=gdp"}).to_csv("panel.csv")
    line = f"many panel.csv -o out --workers 1 {fixed_flags}"
    code, out, err = ucm_command(line)
    assert code == 1
    assert "2 of 3 fits" in out
    assert "flat: 'flat' is constant" in err
    assert list(pd.read_csv("out/latest.csv")["fit"]) == ["'=gdp", "consumption"]
    assert "flat" in Path("out/problems.csv").read_text()
    saved = {path: path.stat().st_mtime_ns for path in Path("out/fits").iterdir()}
    assert "--resume" in ucm_command(line).err
    assert ucm_command(f"{line} --resume -c 1 -c 2").code == 0
    assert saved == {path: path.stat().st_mtime_ns for path in Path("out/fits").iterdir()}
    assert not Path("out/problems.csv").exists()
    assert "differs in its data" in ucm_command(f"{line} --resume --end 2000").err


def test_a_release_is_taken_in_the_units_of_the_fitted_file(ucm_command, fixed_flags, no_report):
    assert ucm_command(f"fit macro.csv -c y=gdp --end 2009Q1 -o old {fixed_flags}").code == 0
    levels = ucm.datasets.us_macro()["gdp"]
    levels["2009Q1"] += 50
    levels["2009Q1":"2009Q2"].to_csv("spring.csv")
    levels["2009Q3":].to_csv("summer.csv")
    line = "forecast old --release spring.csv --release summer.csv --steps 2 -o ahead.csv"
    assert ucm_command(line).code == 0
    expected = ucm.load("old/fit.nc").extend(100 * np.log(levels.rename("y"))).forecast(2)
    np.testing.assert_allclose(pd.read_csv("ahead.csv")["upper"], expected["upper"])
    assert "In 2009Q2 the gap in y" in ucm_command("report old --release spring.csv").out
    (1.2 * levels["2009Q1":]).to_csv("rebased.csv")
    assert "new base year" in ucm_command("forecast old --release rebased.csv").err
    assert "no file to read" in ucm_command("forecast old --sheet 2").err


def test_a_failing_report_leaves_the_old_results_and_the_new_fit(
    ucm_command, fixed_flags, no_report, monkeypatch
):
    assert ucm_command(f"fit gdp.csv -o out --end 2000 {fixed_flags}").code == 0
    old = {path: path.read_bytes() for path in Path("out").iterdir()}
    monkeypatch.setattr("ucm_pymc.reporting.standard.Standard.stages", lambda _: 1 / 0)
    code, _, err = ucm_command(f"fit gdp.csv -o out --overwrite {fixed_flags}")
    assert code == 1
    assert "new_results" in err
    assert old == {path: path.read_bytes() for path in old}
    assert len(ucm.load("out/new_results/fit.nc").data) == 203


def test_the_beveridge_nelson_filter_gets_a_report(ucm_command, gdp):
    code, out, _ = ucm_command(
        "fit gdp.csv -m beveridge_nelson --option delta=0.2 --prob 0.8 -o bn"
    )
    expected = ucm.beveridge_nelson(gdp, delta=0.2, prob=0.8)
    assert code == 0
    assert f"gap in gdp was {expected['mean'].iloc[-1]:+.1f}% of trend (80% band" in out
    np.testing.assert_allclose(pd.read_csv("bn/gap.csv", index_col=0), expected)
    assert "ratio of 0.2." in Path("bn/report.html").read_text("utf-8")


def test_a_report_does_not_pass_on_keys():
    address = "https://me:word@office.example/gdp?id=DK&api_key=123&format=csv"
    expected = "https://office.example/gdp?id=DK&api_key=...&format=csv"
    assert fitting._without_secrets(address) == expected


DOWNLOADS = {
    "fred_DATE_GDPC1.csv": ("", "2023Q4", 22672.859),
    "fred_GDPC1.xlsx": ("", "2025Q2", 23770.976),
    "fred_qd_2025-06.csv": ("-c GDPC1", "2025Q1", 23512.717),
    "ons_ABMI.csv": ("", "2024Q3", 639452),
    "denmark_no_header.xlsx": ("", "2023", 61564.209868),
    "statbank_NAN1_danish.xlsx": ("-c 'BNP; 2010-priser'", "2018", 2050.5),
}


@pytest.mark.parametrize("name", DOWNLOADS)
def test_untouched_downloads_reach_the_model_in_100_log(ucm_command, shared_data, name):
    flags, period, value = DOWNLOADS[name]
    code, out, err = ucm_command(f"fit '{shared_data}/downloads/{name}' {flags} --dry-run")
    assert (code, err) == (0, "")
    assert out.split()[-2] == period
    assert float(out.split()[-1]) == pytest.approx(100 * np.log(value))


@pytest.mark.slow
@pytest.mark.parametrize("name", DOWNLOADS)
def test_untouched_downloads_give_a_report(ucm_command, shared_data, name):
    flags, period, _ = DOWNLOADS[name]
    assert ucm_command(f"fit '{shared_data}/downloads/{name}' {flags} -o out").code == 0
    page = Path("out/report.html").read_text("utf-8")
    assert f"In {period} the gap" in page
    assert "left out" not in page
    assert (pd.read_csv("out/parameters.csv")["r_hat"] < 1.01).all()
    assert 1 < pd.read_csv("out/gap.csv")["mean"].std() < 6
