"""Put one fault at a time into a copy of the source, and see that the quick tests notice.

    python -m tests.deliberate_faults

The copy has no reference data beside it. Each fault names the folder of tests to run.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# The source file, the right text, the wrong text, and the tests.
FAULTS = [
    (
        "kernels/linear/simulation.py",
        "weight = root[k, i]",
        "weight = root[k, i] ** 2",
        "kernels/linear",
    ),
    (
        "kernels/linear/filtered.py",
        "innovation[t, i] = -row[0]",
        "innovation[t, i] = row[0]",
        "analysis/checks",
    ),
    (
        "kernels/scales/sweep.py",
        "absorb(reach, cumulant, m + p, scratch)",
        "pass",
        "kernels/scales",
    ),
    (
        "components/cycle.py",
        "cells(-rho * pt.sin(frequency))",
        "cells(rho * pt.sin(frequency))",
        "components/test_components.py",
    ),
    (
        "components/assembly.py",
        "[chain[term.lag - 1]]",
        "[chain[0]]",
        "components/test_components.py",
    ),
    ("components/scales.py", "pt.sqrt(var)", "var", "components/test_scales.py"),
    (
        "analysis/forecast/forecasts.py",
        "paths[:, lag:] - paths[:, :-lag]",
        "paths[:, lag:] - paths[:, lag - 1 : -1]",
        "analysis/forecast/test_forecasts.py",
    ),
    (
        "analysis/sequential.py",
        "y[row + 1 :] = np.nan",
        "y[row + 2 :] = np.nan",
        "analysis/realtime",
    ),
    (
        "analysis/spectral/model_spectra.py",
        "return -centre - np.angle(",
        "return centre + np.angle(",
        "analysis/spectral",
    ),
    (
        "analysis/checks/residuals.py",
        "mean / np.sqrt(np.where(",
        "mean / np.abs(np.where(",
        "analysis/checks",
    ),
]


def is_noticed(name, right, wrong, tests):
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "project")
        for part in ("ucm_pymc", "tests", "models"):
            shutil.copytree(ROOT / part, copy / part)
        shutil.copy(ROOT / "pyproject.toml", copy)
        source = copy / "ucm_pymc" / name
        text = source.read_text("utf-8")
        if text.count(right) != 1:
            raise SystemExit(f"{name} no longer holds '{right}' once. Update FAULTS.")
        source.write_text(text.replace(right, wrong), "utf-8")
        command = [sys.executable, "-m", "pytest", "-xq", "--tb=no", f"tests/{tests}"]
        env = os.environ | {"PYTHONPATH": str(copy)}
        run = subprocess.run(command, cwd=copy, env=env, capture_output=True, text=True)
    failed = [line for line in run.stdout.splitlines() if line.startswith(("FAILED", "ERROR"))]
    print(name, "->", failed[0] if failed else "NOT NOTICED", flush=True)
    return run.returncode == 1


if __name__ == "__main__":
    chosen = [fault for fault in FAULTS if not sys.argv[1:] or fault[0] in sys.argv[1:]]
    sys.exit(not all([is_noticed(*fault) for fault in chosen]))  # noqa: C419  run them all
