"""Build what the site has beyond its Markdown files.

The first page is the README, the API reference comes from the docstrings, and the notebooks are
shown with their stored outputs. Equations become MathML, which needs neither scripts nor a network,
and citations become links to the bibliography.
"""

import base64
import html
import inspect
import json
import re
import textwrap
from operator import attrgetter
from pathlib import Path

import griffe
from latex2mathml.converter import convert
from mkdocs.structure.files import File
from mkdocs.utils import get_relative_url

import ucm_pymc as ucm
from ucm_pymc.components.expression import Expression

ROOT = Path(__file__).resolve().parents[1]
ENTRY = re.compile(r"^- \*\*(.+?) \((\d{4})\)\*\*", re.MULTILINE)


class Docstrings(griffe.Extension):
    """Rewrite the docstrings' reStructuredText in Markdown."""

    def on_instance(self, *, obj, **_):
        if obj.docstring is None:
            return
        text = re.sub(r":math:`([^`]+)`", r"$\1$", obj.docstring.value)
        text = re.sub(r"^\.\. math::(.*\n\n?(?: +.+\n?)*)", _display, text, flags=re.MULTILINE)
        # griffe would show the first of a parameter's choices as its default.
        text = re.sub(r"^(\w+ : )\{(.+?)\}", r"\1one of \2", text, flags=re.MULTILINE)
        obj.docstring.value = re.sub(r"(?<=See Also\n--------\n)(?:.+\n?)+", _bullets, text)


def _display(match):
    latex = textwrap.dedent(match[1]).strip()
    return f"$$\n\\begin{{aligned}}\n{latex}\n\\end{{aligned}}\n$$\n"


def _bullets(match):
    return re.sub(r"^(\S.*?)(?: (:)|$)", r"- `\1`\2", match[0], flags=re.MULTILINE)


def _members(name):
    item = attrgetter(name)(ucm)
    if inspect.ismodule(item):
        members = {f"{name}.{member}": getattr(item, member) for member in item.__all__}
        return {label: member for label, member in members.items() if callable(member)}
    # Every component has the methods of Expression, which follows the last of them.
    return {name: item} | ({"Expression": Expression} if name == "Noise" else {})


def reference(markdown):
    """Follow each section of the API page with the docstrings of the names that it lists."""
    head, *sections = re.split(r"^(?=## )", markdown, flags=re.MULTILINE)
    shown = set()
    for k, section in enumerate(sections):
        for name in re.findall(r"`ucm\.([\w.]+)`", section):
            for label, item in _members(name).items():
                if item not in shown:
                    shown.add(item)
                    path = f"{item.__module__}.{item.__name__}"
                    options = {"heading": label, "toc_label": label}
                    options["inherited_members"] = item is ucm.Fit
                    sections[k] = sections[k].replace(f"`ucm.{label}`", f"[`ucm.{label}`](#{path})")
                    sections[k] += f"\n::: {path}\n    options: {json.dumps(options)}\n"
    return "\n".join([head, *sections])


def notebook(path):
    """Return a notebook's page, and its pictures by file name."""
    parts, pictures = [], {}
    for cell in json.loads(path.read_text("utf-8"))["cells"]:
        source = "".join(cell["source"])
        parts.append(f"```python\n{source}\n```" if cell["cell_type"] == "code" else source)
        for output in cell.get("outputs", []):
            data = {kind: "".join(value) for kind, value in output.get("data", {}).items()}
            if "image/png" in data:
                name = f"{path.stem}_{len(pictures)}.png"
                pictures[name] = base64.b64decode(data["image/png"])
                parts.append(f"![The figure that the code above draws]({name})")
            elif "text/html" in data:
                plain = r'<style.*?</style>| (border|class|style)="[^"]*"'
                parts.append(re.sub(plain, "", data["text/html"], flags=re.DOTALL))
            else:
                text = data.get("text/plain") or "".join(output.get("text", ""))
                parts.append(f"```text\n{text.rstrip()}\n```")
    parts.append(f"This page is the notebook `notebooks/{path.name}`.")
    return "\n\n".join(parts), pictures


def on_files(files, config):
    for path in sorted((ROOT / "notebooks").glob("*.ipynb")):
        page, pictures = notebook(path)
        for name, content in {f"{path.stem}.md": page, **pictures}.items():
            files.append(File.generated(config, f"notebooks/{name}", content=content))
    return files


def _anchor(authors, year):
    return re.sub(r"\W+", "-", f"{authors} {year}").lower()


def on_page_markdown(markdown, page, **_):
    name = page.file.src_uri
    if name == "index.md":
        text = (ROOT / "README.md").read_text("utf-8")
        text = re.sub(r"\[([^]]+)\]\((?!docs/|notebooks/\w)[^)]*\)", r"\1", text)
        return text.replace("](docs/", "](").replace(".ipynb)", ".md)")
    if name == "bibliography.md":
        return ENTRY.sub(lambda m: f"{m[0]}{{#{_anchor(m[1], m[2])}}}", markdown)
    if name == "api.md":
        return reference(markdown)
    return re.sub(r"\]\(\.\./([./]*notebooks/\w+)\.ipynb\)", r"](\1.md)", markdown)


def _mathml(match):
    latex = html.unescape(match["latex"]).strip()
    if match["tag"] == "span":
        return convert(latex)
    rows = re.sub(r"\\(begin|end)\{aligned\}", "", latex).split(r"\\")

    def cell(text):
        # The empty group keeps the space around a relation that opens a cell.
        inner = re.sub(r"</?math[^>]*>", "", convert("{}" + text, display="block"))
        return f"<mtd>{inner}</mtd>"

    table = "".join(f"<mtr>{''.join(map(cell, row.split('&')))}</mtr>" for row in rows)
    math = f'<math display="block"><mtable displaystyle="true">{table}</mtable></math>'
    return f'<div class="equations">{math}</div>'


def _link_citations(content, target):
    anchors = {}
    for authors, year in ENTRY.findall((ROOT / "docs/bibliography.md").read_text("utf-8")):
        for short in (authors, authors.split(",")[0] + " and others"):
            anchors[short, year] = _anchor(authors, year)
    names = sorted({authors for authors, _ in anchors}, key=len, reverse=True)
    names = "|".join(name.replace(" ", r"\s+") for name in names)
    skipped = r"<(a|code|pre|h\d)\b.*?</\1>|<[^>]+>"

    def link(match):
        anchor = match["names"] and anchors.get((" ".join(match["names"].split()), match["year"]))
        return f'<a href="{target}#{anchor}">{match[0]}</a>' if anchor else match[0]

    citation = rf"(?P<names>{names})(?:'s)?\s+(\()?(?P<year>\d{{4}})(?(3)\)?)"
    return re.sub(f"{skipped}|{citation}", link, content, flags=re.DOTALL)


def on_page_content(content, page, files, **_):
    marked = r'<(?P<tag>span|div) class="arithmatex">\\[(\[](?P<latex>.*?)\\[)\]]</(?P=tag)>'
    content = re.sub(marked, _mathml, content, flags=re.DOTALL)
    bibliography = files.get_file_from_path("bibliography.md")
    if page.file is bibliography:
        return content
    return _link_citations(content, get_relative_url(bibliography.url, page.url))
