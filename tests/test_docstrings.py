"""Run the example of every public function and class."""

import doctest
import inspect

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import ucm_pymc as ucm


def public(home=ucm, prefix=""):
    for name in home.__all__:
        item = getattr(home, name)
        if inspect.ismodule(item):
            yield from public(item, f"{name}.")
        elif callable(item) and not (inspect.isclass(item) and issubclass(item, ValueError)):
            yield prefix + name, item


ITEMS = dict(public())


@pytest.mark.parametrize("name", ITEMS)
def test_the_example_runs(name, gdp, gdp_fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    item, names = (
        ITEMS[name],
        {"np": np, "pd": pd, "pm": pm, "ucm": ucm, "gdp": gdp, "fit": gdp_fit},
    )
    ours = [base for base in getattr(item, "__mro__", ()) if base.__module__.startswith("ucm_pymc")]
    members = [m for base in ours for key, m in vars(base).items() if not key.startswith("_")]
    assert ">>>" in inspect.getdoc(item), "a public docstring needs an example"
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for part in [item, *members]:
        text = inspect.getdoc(part) or ""
        runner.run(doctest.DocTestParser().get_doctest(text, dict(names), name, None, 0))
    plt.close("all")
    assert runner.failures == 0
