import shlex
from typing import NamedTuple

import pytest

import ucm_pymc as ucm
from ucm_pymc.cli import main


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def ucm_command(tmp_path, monkeypatch, capsys):
    """Run a command line in a folder that holds gdp.csv and macro.csv."""
    data = ucm.datasets.us_macro()
    data.to_csv(tmp_path / "macro.csv")
    data["gdp"].to_csv(tmp_path / "gdp.csv")
    monkeypatch.chdir(tmp_path)

    def run(line):
        code = main(shlex.split(line))
        return Outcome(code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def fixed_flags():
    values = "trend_slope_var=.002 cycle_rho=.7 cycle_frequency=.3 cycle_var=.4 noise_var=.1"
    return "".join(f"--prior {value} " for value in values.split()) + "--draws 5 --chains 1"
