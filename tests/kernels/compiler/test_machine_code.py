import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ucm_pymc

CALLEE = """from {jit} import inner

@inner
def factor():
    return {value}
"""
MIDDLE = """from {jit} import inner
{statement}

@inner
def middle():
    return {call}()
"""
CALLER = """from {jit} import kernel
from ucm_pymc.kernels.trial.middle import middle

@kernel
def run():
    return middle()
"""
SCRIPT = "from ucm_pymc.kernels.trial.caller import run; print(run(), len(run.stats.cache_hits))"


@pytest.mark.parametrize(
    ("statement", "call"),
    [
        ("from ucm_pymc.kernels.trial.deep.callee import (\n    factor,\n)", "factor"),
        ("from ucm_pymc.kernels.trial.deep import callee", "callee.factor"),
    ],
)
def test_a_changed_callee_in_a_subpackage_recompiles_its_caller(tmp_path, statement, call):
    package = tmp_path / "ucm_pymc"
    shutil.copytree(Path(ucm_pymc.__file__).parent, package)
    folder, jit = package / "kernels" / "trial", "ucm_pymc.kernels.compiler.jit"
    (folder / "deep").mkdir(parents=True)
    (folder / "caller.py").write_text(CALLER.format(jit=jit))
    (folder / "middle.py").write_text(MIDDLE.format(jit=jit, statement=statement, call=call))

    def result_and_cache_hits(value):
        (folder / "deep" / "callee.py").write_text(CALLEE.format(jit=jit, value=value))
        environment = os.environ | {"UCM_PYMC_CACHE": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", SCRIPT]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert result_and_cache_hits(2) == ["2", "0"]
    assert result_and_cache_hits(2) == ["2", "1"]
    assert result_and_cache_hits(3) == ["3", "0"]
