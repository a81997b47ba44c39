import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ucm_pymc as ucm
from ucm_pymc.cli.console import as_flags

LEVELS = ucm.datasets.us_macro()["gdp"]


def last_value(out):
    return float(out.split()[-1])


@pytest.mark.parametrize("words", ["--help", "fit --help", "many -h", "fit absent.csv"])
def test_help_and_early_errors_need_no_pymc(words, tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "ucm_pymc", *words.split()]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & {"pymc", "pytensor", "numba", "matplotlib"}
    assert done.returncode == ("absent" in words)
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("values", "said"),
    [
        (LEVELS, "took 100 x log"),
        (LEVELS / 1000, "took 100 x log"),
        (LEVELS / 100, "took 100 x log"),
        (LEVELS / 10, "took 100 x log"),
        (LEVELS * 1e9, "took 100 x log"),
        (LEVELS.rename("LNS12000000") / 10, "took 100 x log"),
        (np.log(LEVELS / 2000).rename("ln_gdp"), "multiplied by 100"),
        (np.log(LEVELS), "multiplied by 100"),
        (np.log(LEVELS * 1e9), "multiplied by 100"),
        (100 * np.log(LEVELS), "100 x log already"),
        (100 * np.log(LEVELS / LEVELS.iloc[0]), "left as it is"),
    ],
)
def test_any_usual_unit_becomes_100_log(ucm_command, values, said):
    values.to_csv("y.csv")
    code, out, err = ucm_command("fit y.csv --dry-run")
    assert (code, err) == (0, "")
    assert said in out
    change = last_value(out) - float(out.splitlines()[-2].split()[-1])
    assert change == pytest.approx(100 * np.log(LEVELS).diff().iloc[-1], abs=1e-4)


def test_growth_rates_are_noticed_and_can_be_cumulated(ucm_command):
    (100 * LEVELS.pct_change()).to_csv("y.csv")
    assert "looks like growth rates" in ucm_command("fit y.csv --dry-run").err
    _, out, err = ucm_command("fit y.csv --dry-run --transform cumulate")
    assert not err
    assert last_value(out) == pytest.approx(100 * np.log(LEVELS.iloc[-1] / LEVELS.iloc[0]))


@pytest.mark.parametrize(
    ("values", "warning"),
    [
        (LEVELS * (1 + 0.01 * (LEVELS.index.quarter == 4)), "looks seasonal"),
        (LEVELS.mask(LEVELS.index == "1980Q1", 0), "is 0 in 1980Q1"),
        (100 * np.log(ucm.datasets.us_macro()["investment"]), "levels or in logarithms"),
    ],
)
def test_doubtful_series_get_a_warning(ucm_command, values, warning):
    values.to_csv("y.csv")
    code, _, err = ucm_command("fit y.csv --dry-run")
    assert code == 0
    assert warning in err


def test_many_series_are_listed_and_chosen(ucm_command):
    code, out, err = ucm_command("fit macro.csv")
    assert code == 1
    assert "7  1960Q1 to 2009Q3  inflation" in out
    assert "--column" in err
    for choice in ("consumption", "2", "CONS"):
        assert "of 'consumption'" in ucm_command(f"fit macro.csv -c {choice} --dry-run").out
    _, out, err = ucm_command("fit macro.csv -c ment")
    assert "3 series match" in err
    assert "investment" in out
    assert "gdp" not in out
    assert "1960Q1 to 1999Q4" in ucm_command("fit macro.csv -c infl --end 1999 --dry-run").out


def test_columns_get_their_roles(ucm_command):
    flags = "-c gdp -c inflation=cpi --transform inflation=growth --start 1970 --dry-run"
    out = ucm_command(f"fit macro.csv --model output-inflation {flags}").out
    assert "'inflation' stands for 'cpi'" in out
    assert "1970Q1 to 2009Q3, 159 periods." in out
    cpi = ucm.datasets.us_macro()["cpi"]
    assert last_value(out) == pytest.approx(400 * np.log(cpi).diff().iloc[-1], abs=1e-5)
    out = ucm_command("fit macro.csv --model phillips_curve --dry-run").out
    assert "'unemployment', 'inflation', 'rate': left as it is" in out


def test_of_two_frequencies_the_quarterly_is_taken(ucm_command):
    annual = LEVELS.groupby(LEVELS.index.year).mean()
    pd.concat([annual, LEVELS]).to_csv("both.csv")
    out = ucm_command("fit both.csv --dry-run").out
    assert "203 periods" in out
    assert "--frequency Y" in out
    assert "51 periods" in ucm_command("fit both.csv --dry-run --frequency Y").out


def test_advice_names_flags():
    advice = "Pass decimal=',' or dayfirst=False, missing='n. v.', outliers=['2020Q1', '2020Q2']."
    expected = "Pass --decimal ',' or --monthfirst, --missing 'n. v.', --outliers 2020Q1,2020Q2."
    assert as_flags(advice) == expected


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fit absent.csv", "absent.csv"),
        ("fit empty.csv", "empty"),
        ("fit marks.csv", "--missing withheld"),
        ("fit flat.csv", "constant"),
        ("fit gdp.csv --draws 0", "'0' is not a whole number above 0"),
        ("fit gdp.csv --colour red", "--colour"),
        ("fit gdp.csv --start 2020", "run from 1959Q1 to 2009Q3"),
        ("fit gdp.csv --start 2009Q3", "too few"),
        ("fit gdp.csv --end later", "not a period"),
        ("fit gdp.csv -c bnp", "No series matches 'bnp'"),
        ("fit macro.csv -c gdp -c cpi", "takes one series"),
        ("fit macro.csv -c inflation --transform log", "needs values above 0"),
        ("fit gdp.csv --transform sqrt", "Unknown --transform"),
        ("fit gdp.csv --model arima", "Unknown --model"),
        ("fit gdp.csv --model output_inflation", "--column inflation=SERIES"),
        ("fit macro.csv --model phillips_curve --order 2", "takes no --order"),
        ("fit gdp.csv --prior rho=0.5", "Unknown prior name"),
        ("fit gdp.csv --prior cycle_rho", "NAME=VALUE"),
        ("fit gdp.csv --prior 'cycle_rho=exit(3)'", "Cannot read the prior"),
        ("fit gdp.csv --outliers 2020", "outside the sample"),
        ("fit gdp.csv --component cycel", "no component 'cycel'"),
        ("fit gdp.csv --output gdp.csv/below", "Cannot write in"),
        ("fit gdp.csv --model absent.py", "no model file"),
        ("fit gdp.csv --model faulty.py", "faulty.py, line 2: KeyError"),
        ("fit gdp.csv --model faulty.py:other", "must define a function other(data)"),
        ("fit gdp.csv macro.csv", "from one file"),
        ("fit gdp.csv --order 1 --option order=2", "Keep one"),
        ("fit gdp.csv --prior cycle_rho=.5 --prior cycle_rho=.6", "two values"),
        ("fit gdp.csv --transform log --transform none", "given twice"),
        ("fit gdp.csv --dayfirst --monthfirst", "not allowed with"),
        ("fit gdp.csv -m kim_nelson --seasonal", "takes no --seasonal"),
        ("fit gdp.csv -m beveridge_nelson --draws 9", "takes no --draws"),
        ("many gdp.csv --step 2", "--rolling or --expanding"),
        ("many gdp.csv --resume --overwrite", "Choose one"),
        ("many gdp.csv --rolling 99", "exceeds"),
        ("many gdp.csv --span 1990", "FIRST:LAST"),
        ("report gdp.csv", "not a saved fit"),
        ("forecast absent", "no saved fit"),
        ("compare gdp.csv", "two or more"),
    ],
)
def test_an_error_is_one_line_and_comes_before_sampling(ucm_command, line, cause):
    Path("empty.csv").touch()
    LEVELS.astype(object).mask(LEVELS.index == "1980Q1", "withheld").to_csv("marks.csv")
    (0 * LEVELS + 5).to_csv("flat.csv")
    Path("faulty.py").write_text("def model(data):\n    return data['bnp']\n")
    code, out, err = ucm_command(line)
    assert code in (1, 2)
    assert len(err.splitlines()) == 1
    assert cause in err
    assert "Sampling" not in out
    assert not list(Path().glob("ucm_*"))
