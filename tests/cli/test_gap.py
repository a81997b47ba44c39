import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import parse_qs, urlparse

import numpy as np
import pandas as pd
import pytest

import ucm_pymc as ucm
from ucm_pymc.data import indicators

US = ucm.datasets.us_macro()["1985":]
MONTHS = pd.period_range("1985-01", "2009-11", freq="M")
JOBLESS = pd.Series(6 + np.sin(np.arange(len(MONTHS)) / 9), MONTHS)
PRICES = pd.Series(100 * np.exp(0.0025 * np.arange(len(MONTHS))), MONTHS)


def last_row(out):
    period, *words = out.splitlines()[-1].split()
    return period, [float(word) for word in words]


@pytest.fixture
def files(ucm_command):
    US["gdp"].rename("value").to_csv("bip_real.csv")
    JOBLESS.rename("Arbeitslosenquote").to_csv("a.csv")
    PRICES.rename("All items").to_csv("hicp.csv")
    (0.8 + 0.01 * JOBLESS).rename("Capacity utilization").to_csv("b.csv")
    return ucm_command


def test_series_are_known_by_their_names_or_files_in_any_order(files):
    code, out, err = files("gap hicp.csv b.csv a.csv bip_real.csv --dry-run --end 2009Q3")
    assert (code, err) == (0, "")
    assert "gdp: 'value' in bip_real.csv" in out
    assert "inflation: 'All items' in hicp.csv, monthly values averaged" in out
    rate = JOBLESS["2009-07":"2009-09"].mean()
    expected = [100 * np.log(US["gdp"].iloc[-1]), rate, 3.0, 80 + rate]
    np.testing.assert_allclose(last_row(out)[1], expected, atol=1e-5)


def test_part_of_a_quarter_counts_for_a_rate_but_not_for_prices(files):
    out = files("gap bip_real.csv a.csv hicp.csv --dry-run").out
    assert "2009Q4 has 2 of its 3 values" in out
    period, values = last_row(out)
    assert period == "2009Q4"
    np.testing.assert_allclose(values, [np.nan, JOBLESS[-2:].mean(), np.nan], atol=1e-5)


def test_annual_gdp_makes_the_model_annual(files):
    out = files("gap bip_real.csv hicp.csv --frequency Y --dry-run").out
    period, values = last_row(out)
    assert period == "2008"
    np.testing.assert_allclose(values, [100 * np.log(US["gdp"]["2008"].mean()), 3.0], atol=1e-5)


def test_an_unadjusted_series_gets_a_seasonal(files):
    (US["gdp"] * (1 + 0.03 * (US.index.quarter == 4))).to_csv("raw.csv")
    code, out, err = files("gap raw.csv a.csv --dry-run")
    assert (code, err) == (0, "")
    assert "A seasonal is added for 'gdp', as" in out
    _, out, err = files("gap raw.csv a.csv --dry-run --no-seasonal")
    assert "is added" not in out
    assert "looks seasonal" in err
    assert files("fit raw.csv --dry-run").err.count("--seasonal") == 1
    assert not files("fit raw.csv --dry-run --seasonal").err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("bip_real.csv odd.csv", "Nothing is taken from odd.csv"),
        ("a.csv", "No series is clearly gdp"),
        ("nominal.csv", "No series is clearly gdp"),
        ("gdp.csv two.csv", "2 series could be unemployment"),
        ("gdp.csv people.csv", "not a rate in percent"),
        ("rates.csv", "--transform gdp=cumulate"),
        ("gdp.csv logs.csv", "price index or its logarithm"),
        ("gdp.csv yearly.csv", "is annual, and the model is quarterly"),
        ("gdp.csv -c jobs=1", "no role 'jobs'"),
        ("gdp.csv --frequency M", "quarterly or annual"),
        ("gdp.csv --previous absent", "no saved fit"),
        ("GDP", "nominal"),
    ],
)
def test_doubt_is_a_question_and_not_a_guess(files, line, cause):
    US["rate"].rename("x1").to_csv("odd.csv")
    US["gdp"].rename("GDP, current prices").to_csv("nominal.csv")
    pd.DataFrame({"jobless men": JOBLESS, "jobless women": JOBLESS + 1}).to_csv("two.csv")
    (1000 * JOBLESS).rename("unemployed").to_csv("people.csv")
    (100 * US["gdp"].pct_change()).to_csv("rates.csv")
    np.log(PRICES).rename("cpi").to_csv("logs.csv")
    US["unemployment"].groupby(US.index.year).mean().to_csv("yearly.csv")
    code, _, err = files(f"gap {line} --dry-run")
    assert code == 1
    assert cause in err


def test_columns_settle_the_doubt(files):
    pd.DataFrame({"jobless men": JOBLESS, "jobless women": JOBLESS + 1}).to_csv("two.csv")
    assert "'jobless women'" in files("gap gdp.csv two.csv -c unemployment=women --dry-run").out
    out = files("gap macro.csv -c inflation=none -c unemployment=rate --dry-run").out
    assert last_row(out)[1][1:] == [US["rate"].iloc[-1]]


def test_countries_are_matched_across_files(ucm_command):
    pd.DataFrame({"DK": US["gdp"], "SE": 2 * US["gdp"], "NO": US["gdp"]}).to_csv("namq_10_gdp.csv")
    pd.DataFrame({"SA,SE": JOBLESS, "SA,DK": JOBLESS + 1}).to_csv("une_rt_m.csv")
    code, out, _ = ucm_command("many namq_10_gdp.csv une_rt_m.csv -m output_gap --dry-run")
    assert code == 0
    assert "DK: 1985Q1 to 2009Q4; gdp (log100), unemployment (none)." in out
    assert "NO: 1985Q1 to 2009Q3; gdp (log100)." in out
    out = ucm_command("gap namq_10_gdp.csv une_rt_m.csv -c DK --dry-run").out
    assert last_row(out)[1][1] == pytest.approx(JOBLESS[-2:].mean() + 1, abs=1e-5)
    assert "3 series could be gdp" in ucm_command("gap namq_10_gdp.csv").err


def test_fred_ids_are_downloaded(ucm_command, monkeypatch, tmp_path):
    class Fred(BaseHTTPRequestHandler):
        def do_GET(self):
            name = parse_qs(urlparse(self.path).query)["id"][0]
            y = {"GDPC1": US["gdp"], "UNRATE": JOBLESS}[name].to_timestamp()
            self.send_response(200)
            self.end_headers()
            self.wfile.write(y.rename(name).rename_axis("observation_date").to_csv().encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Fred) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setattr(
            "ucm_pymc.data.datasets._FRED", f"http://127.0.0.1:{server.server_port}"
        )
        monkeypatch.setattr("ucm_pymc.data.datasets.cache_folder", lambda _: tmp_path)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        code, out, _ = ucm_command("gap UNRATE fred:gdpc1 --dry-run --end 2009Q3")
        server.shutdown()
    assert code == 0
    expected = [100 * np.log(US["gdp"].iloc[-1]), JOBLESS["2009-07":"2009-09"].mean()]
    np.testing.assert_allclose(last_row(out)[1], expected, atol=1e-5)


def test_prices_are_told_from_inflation_in_every_country(shared_data):
    panel = ucm.read_series(shared_data / "panel" / "quarterly.csv").filter(like="inflation")
    for _, rate in panel.dropna().items():
        index = 100 * np.exp(rate.cumsum() / 400)
        assert indicators.guess(rate, "inflation").how == "none"
        assert indicators.guess(rate / 100, "inflation").how == "times100"
        assert indicators.guess(index, "inflation").how == "growth"


@pytest.mark.slow
def test_a_database_gives_its_usual_series(ucm_command, shared_data):
    line = f"gap '{shared_data}/downloads/fred_qd_2025-06.csv' --dry-run"
    assert all(f"'{id}'" in ucm_command(line).out for id in ("GDPC1", "UNRATE", "PCEPILFE", "TCU"))
    assert len(last_row(ucm_command(f"{line} -c gdp=GDPC1 -c unemployment=UNRATE").out)[1]) == 2


@pytest.mark.slow
def test_two_quarters_of_notes(files):
    line = "gap bip_real.csv a.csv --draws 200 --tune 300 --chains 2"
    assert files(f"{line} --end 2009Q2 -o before").code == 0
    code, out, _ = files(f"{line} --previous before -o after")
    assert code == 0
    gap = ucm.load("after/fit.nc").component("gap")["mean"]
    assert f"In 2009Q3 the output gap was {gap['2009Q3']:+.1f}% of potential" in out
    assert "The previous fit put the gap in 2009Q2" in out
    assert "left out" not in Path("after/report.html").read_text("utf-8")
    np.testing.assert_allclose(pd.read_csv("after/levels.csv")["gdp"], US["gdp"], rtol=1e-6)
    assert pd.read_csv("after/indicators.csv")["contribution"].sum() == pytest.approx(gap["2009Q3"])
