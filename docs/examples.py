"""Run the examples of the README and the manual, and draw their pictures.

``python docs/examples.py [PAGE...]`` redraws the pictures of the pages, by default of all. A
picture belongs to the example that it directly follows. Blocks marked ``python`` or ``sh`` are run,
in one namespace and one empty folder for each page. Others are only shown.
"""

import contextlib
import io
import re
import shlex
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

from ucm_pymc.cli import main as command

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(
    r"^```(?P<language>python|sh)\n(?P<code>.*?)^```\n(?:\n!\[[^]]*\]\((?P<picture>[^)]+)\))?",
    re.MULTILINE | re.DOTALL,
)


def examples(page):
    return list(EXAMPLE.finditer(page.read_text("utf-8")))


def save(figure, path):
    """Write a PNG with a palette, which is a third of the size."""
    raw = io.BytesIO()
    figure.savefig(raw, format="png", dpi=96)
    image = Image.open(raw).convert("RGB")
    image.quantize(64, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def run(page, *, redraw=False):
    names = {"__name__": "example"}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for example in examples(page):
            if example["language"] == "sh":
                for line in example["code"].splitlines():
                    program, *words = shlex.split(line, comments=True)
                    assert program == "ucm" and command(words) == 0, f"{page.name}: {line}"
                continue
            # Blank lines make a traceback give the line in the page.
            above = "\n" * example.string.count("\n", 0, example.start("code"))
            try:
                exec(compile(above + example["code"], str(page), "exec"), names)
                if example["picture"]:
                    assert plt.get_fignums(), f"{page.name}: nothing draws {example['picture']}"
                    if redraw:
                        save(plt.gcf(), page.parent / example["picture"])
            finally:
                plt.close("all")


if __name__ == "__main__":
    plt.switch_backend("agg")
    chosen = [Path(name).resolve() for name in sys.argv[1:]]
    for page in chosen or [p for p in PAGES if any(e["picture"] for e in examples(p))]:
        print(page.relative_to(ROOT), flush=True)
        run(page, redraw=True)
